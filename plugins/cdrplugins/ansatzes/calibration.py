"""The line that is fitted where the twin is not."""

from typing import ClassVar

import attrs
import numpy as np

from cdrframework import Ansatz, Fit, FloatArray, TrainingSet
from cdrplugins.ansatzes.near_circuits import weights_of_near_circuits, without_drift
from cdrplugins.ansatzes.pooled_lines import fit_lines, shot_variances

_WEAKEST_DAMPING = 0.02
# What calibrating one level leaves, as a share of its correction, on the yardstick's development set.
_USUAL_BIAS = 0.04


@attrs.frozen
class Calibration(Ansatz):
    """Fits noisy against exact values and inverts the line, with slopes pooled across terms.

    Shot noise is in the noisy values, so this way round it does not flatten the slope. A term without
    training signal takes the slope of the others. Values are kept between -1 and 1. With several noise
    levels each is calibrated by itself, and what still changes from one to the next is extrapolated away, as
    far as it stands out from shot noise. The lines are moved towards the training circuits whose angles are nearest
    to the target's, where held-out circuits show that this pays.
    """

    weighs_noise_levels: ClassVar[bool] = True

    def fit(self, training: TrainingSet) -> Fit:
        pauli_weights = np.array([len(label) - label.count("I") for label in training.labels], dtype=float)
        lines = [
            fit_lines(training.exact, training.levels[:, level], training.shots[:, level], pauli_weights)
            for level in range(len(training.noise_scales))
        ]
        dampings, offsets, errors = np.array(lines).transpose(1, 0, 2)
        if training.experiment is not None:
            misses = without_drift(training.levels - dampings * training.exact[:, np.newaxis] - offsets, training.exact)
            target_angles = training.experiment.templates[0].angles
            weights = weights_of_near_circuits(training.angles, target_angles, misses[:, 0] * training.coefficients)
            offsets = offsets + np.tensordot(weights, misses, axes=1)
        has_signal = bool((np.abs(training.exact) > 1e-6).any())
        # Dividing by a damping that may well be zero would only blow up the noise.
        divisors = np.maximum(dampings, np.maximum(errors * has_signal, _WEAKEST_DAMPING))
        shares = _shares_of_levels(training, divisors, offsets) if len(lines) > 1 else np.ones((1, 1))

        def predict(levels: FloatArray) -> FloatArray:
            return np.asarray(np.clip((shares * (levels - offsets) / divisors).sum(axis=1), -1, 1))

        parameters = {
            "slope": 1 / divisors[0],
            "intercept": -offsets[0] / divisors[0],
            "damping": dampings[0],
        }
        if len(lines) > 1:
            parameters["extrapolation"] = np.broadcast_to(shares[0] - 1, pauli_weights.shape)
        nothing = "Every training value is zero, so the fit has nothing to go on. The value is not mitigated."
        return Fit(predict, parameters, () if has_signal else (nothing,))


def _shares_of_levels(training: TrainingSet, dampings: FloatArray, offsets: FloatArray) -> FloatArray:
    """Weights (L, 1) that add up to 1: between the first level alone and the straight line to zero noise."""
    first = np.eye(len(dampings))[0]
    step = np.linalg.pinv(np.vander(training.noise_scales, 2))[1] - first
    coefficients = training.coefficients
    shift = step @ ((training.target - offsets) / dampings) @ coefficients
    of_target = shot_variances(training.target, training.target_shots)
    of_training = shot_variances(training.levels, training.shots).mean(axis=0) / len(training.exact)
    variances = ((of_target + 2 * of_training) / dampings**2) @ coefficients**2
    of_shift = step**2 @ variances
    correction = np.abs(coefficients * ((training.target[0] - offsets[0]) / dampings[0] - training.target[0]))
    squared_bias = (_USUAL_BIAS * correction.sum()) ** 2 + max(0.0, shift**2 - of_shift) / 2
    # The least mean squared error. Where there is no bias to speak of, it averages the levels instead.
    trust = (squared_bias - step[0] * variances[0]) / (squared_bias + of_shift + 1e-30)
    return np.asarray(first + trust * step)[:, np.newaxis]
