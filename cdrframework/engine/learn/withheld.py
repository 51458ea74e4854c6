"""Reads the checks that ran beside a target as targets of their own, and keeps their exact values apart."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.data.checks import CheckShots, KnownRow
from cdrframework.data.recording import Recording, Training
from cdrframework.engine.learn.exact_values import ExactValues
from cdrframework.engine.learn.selection import Selection
from cdrframework.engine.prepare.question import Question
from cdrframework.measuring.observables import on_wires


class Withheld(NamedTuple):
    """A check of the circuit `host`. Its `recordings` hold no exact value."""

    host: int
    row: KnownRow
    recordings: list[Recording]

    def truths(self, question: Question, seconds: float) -> FloatArray | None:
        """Of the terms to learn. None unless all were measured, and can be found."""
        setup = self.recordings[0].setup
        selection = Selection.of(setup.qubits.placed(question.terms)[question.learnt], self.recordings[0])
        if len(selection.columns) < len(question.learnt):
            return None
        truths = self.row.exact[selection.places]
        if len(new := np.flatnonzero(selection.places < 0)):
            simulation = ExactValues(setup.compact_levels[0], on_wires(selection.paulis[new], setup.wires), seconds)
            if (found := simulation.of(self.row.angles, is_required=True)) is None:
                return None
            truths[new] = found
        return np.asarray(truths)


def withheld_beside(host: int, recordings: Sequence[Recording]) -> list[Withheld]:
    found: dict[Hashable, Withheld] = {}
    for recording in recordings:
        for check in recording.checks:
            key = recording.setup.template.digest, recording.setup.manner, check.row.angles.tobytes()
            found.setdefault(key, Withheld(host, check.row, [])).recordings.append(_as_a_target(check, recording))
    return list(found.values())


def _as_a_target(check: CheckShots, host: Recording) -> Recording:
    """In its host's part of the cohort, so that the same training circuits serve it."""
    setup = attrs.evolve(host.setup, template=host.setup.template.with_angles(check.row.angles))
    return attrs.evolve(
        host,
        setup=setup,
        outcomes=check.outcomes,
        training=Training.none_for(setup),
        times=check.times,
        twirl_block=check.twirl_block,
        angle_errors=None if host.angle_errors is None else host.angle_errors * ~is_clifford(check.row.angles),
        shots=check.shots,
        checks=(),
    )
