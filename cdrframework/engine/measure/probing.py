"""Measures what has to be known before the main run: the rows that generators ask for, and the gains of rzz."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.choose.design import Design
from cdrframework.engine.measure.delivery import PlaceOrder
from cdrframework.engine.measure.sweep import Sweep, interleaved
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.readings import read_terms


class Probed(NamedTuple):
    """The requests' keys, and what they showed."""

    keys: list[str]
    values: FloatArray


def probe(
    rows: Mapping[int, FloatArray], turn: int, designs: Mapping[int, Design], order: PlaceOrder, entropy: int
) -> dict[int, Probed]:
    """By point, the terms' means on its rows, from one order."""
    sweeps = {point: Sweep.of_probes(point, turn, designs[point], rows[point]) for point in sorted(rows)}
    measurements = order(interleaved(list(sweeps.values()), entropy))
    return {point: Probed(sweep.keys(), _means_of(sweep, measurements)) for point, sweep in sweeps.items()}


def tune(designs: Mapping[int, Design], order: PlaceOrder, entropy: int) -> dict[int, Probed]:
    """By point, the gain of each copy and slot, from one order."""
    tunings = {point: Tuning.before(point, designs[point]) for point in sorted(designs)}
    measurements = order(interleaved(list(tunings.values()), entropy))
    return {point: Probed(tuning.keys(), tuning.gains(measurements)) for point, tuning in tunings.items()}


def _means_of(probes: Sweep, measurements: Mapping[str, Measurement]) -> FloatArray:
    settings, groups = probes.design.settings, probes.design.groups
    return np.array([read_terms(outcomes, settings, groups).means[0] for outcomes in probes.read(measurements)])
