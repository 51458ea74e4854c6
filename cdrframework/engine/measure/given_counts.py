"""Checks a user's own counts, on those of their circuits whose exact values have been found."""

from collections.abc import Iterator, Sequence

import numpy as np

from cdrframework.data.recording import Recording
from cdrframework.engine.measure.known_answers import Answer
from cdrframework.engine.measure.watch import FALSE_WARNING
from cdrframework.engine.measure.wiring import miswiring
from cdrframework.measuring.measurement import joined

_CURE = (
    " Do not trust this value. Give Dataset.from_counts each circuit with its own counts, as Qiskit writes them: "
    "classical bit 0 on the right, and 1 for a qubit in |1>."
)


def faults_in_counts(recordings: Sequence[Recording]) -> tuple[str, ...]:
    """Their twirls have been undone already, so they are checked as if they had none."""
    answers = [answer for recording in recordings for answer in _answers(recording)]
    finding = miswiring(answers, FALSE_WARNING, is_twirled=False)
    return (finding.cause + _CURE,) if finding else ()


def _answers(recording: Recording) -> Iterator[Answer]:
    setup, training = recording.setup, recording.training
    for exact, outcomes in zip(training.exact, training.outcomes, strict=True):
        for number, (setting, terms) in enumerate(zip(setup.settings, setup.groups, strict=True)):
            flips, gates = np.zeros(len(setting.qubits), bool), (recording.part, number)
            yield Answer(setting, joined(outcomes[0][number]), exact[list(terms)], flips, gates, 0, 0)
