"""Circuits that ran beside a target to test the method. Their exact values are withheld from every fit."""

from typing import NamedTuple

from cdrframework.arrays import FloatArray
from cdrframework.measuring.measurement import Outcomes


class KnownRow(NamedTuple):
    """Other `angles` for the target's gates, and the `exact` values there of the Paulis that it is measured for."""

    kind: str
    name: str
    angles: FloatArray
    exact: FloatArray


class CheckShots(NamedTuple):
    """One round of one check. The fields are those of a `Recording`."""

    row: KnownRow
    outcomes: Outcomes
    times: FloatArray
    twirl_block: int
    shots: int
