"""What the errors that tuning has left in the target's angles do to its terms."""

import numpy as np

from cdrframework import Experiment, FloatArray, IntArray
from cdrplugins.kernels.propagation.circuit.program import Program
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.kernels.target_paths import Truncation

# The step is long enough for the change to stand out from that of the truncation.
_MOST_DIRECTIONS, _STEP = 8, 0.03
_QUICK_SECONDS, _COARSER = 0.1, 16


def effects_of_angles(experiment: Experiment, letters: IntArray, finest: Truncation) -> FloatArray:
    """Rows of changes in the terms' exact values. Their outer products add up to the covariance, on average."""
    if experiment.angle_errors is None:
        return np.zeros((0, len(letters)))
    errors, template = experiment.angle_errors[experiment.angle_errors.any(axis=1)], experiment.templates[0]
    if len(errors) > _MOST_DIRECTIONS:
        errors = (
            np.random.default_rng(0).choice([-1, 1], (_MOST_DIRECTIONS, len(errors))) @ errors / _MOST_DIRECTIONS**0.5
        )
    most = finest.paulis if finest.paths.seconds.sum() < _QUICK_SECONDS else -(-finest.paulis // _COARSER)
    program, lengths = Program.noiseless(template), _STEP / np.abs(errors).max(axis=1, keepdims=True, initial=1e-300)
    rows = np.vstack([template.angles, template.angles + lengths * errors])
    values = np.array([Frame.of(program, row, letters).values(0.1 / max(most, 16), most)[0] for row in rows])
    return np.asarray((values[1:] - values[0]) / lengths)
