"""What the device gave for each term of a target, also for those whose values were known beforehand."""

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.learn.reading import Measured
from cdrframework.engine.learn.selection import Selection
from cdrframework.measuring.readings import read_terms

# Stands for the infinitely many shots of a simulation.
_MOST_SHOTS = 1e18


def raw_terms(measured: Measured) -> FloatArray:
    """Without folds, and NaN where no shots show a term. A known one has no setting, but its bits may be there."""
    question = measured.question
    is_identity = np.array([not label.strip("I") for label in question.terms.labels])
    known = np.flatnonzero(~np.isnan(question.fixed) & ~is_identity)
    totals, shots = np.zeros((2, len(is_identity)))
    for recording in (recording for recording in measured.recordings if recording.outcomes and len(known)):
        selection = Selection.of(recording.setup.qubits.placed(question.terms)[known], recording)
        if selection.groups:
            readings = read_terms(selection.narrowed(recording.outcomes[:1]), selection.settings, selection.groups)
            weights = np.minimum(readings.shots[0], _MOST_SHOTS)
            totals[known[selection.columns]] += weights * readings.means[0]
            shots[known[selection.columns]] += weights
    noisy = np.where(is_identity, 1.0, totals / np.where(shots > 0, shots, np.nan))
    noisy[question.learnt] = measured.noisy
    return noisy
