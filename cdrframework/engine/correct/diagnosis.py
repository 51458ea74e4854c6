"""Plain words for the ways in which a training set fails its target."""

import math

import numpy as np

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.engine.correct.cross_validation import Variances
from cdrframework.extension.training_set import TrainingSet
from cdrframework.measuring.shot_noise import variance_of_mean

_SHARE_THAT_MATTERS = 0.1
_WEAKEST_SIGNAL = 0.1
_WIDEN = "Try more circuits, more kept rotations or a larger sigma, with the steered-swap generator."


def diagnose(training: TrainingSet, coefficients: FloatArray, correction: float, variances: Variances) -> list[str]:
    exact, noisy = training.exact, training.noisy
    weights = coefficients**2

    def affected(is_affected: BoolArray) -> str:
        if weights[is_affected].sum() <= _SHARE_THAT_MATTERS * weights.sum():
            return ""
        return f"{is_affected.sum()} of {len(weights)} terms"

    warnings = []
    has_no_spread = exact.std(axis=0) < np.minimum(2 / np.sqrt(training.shots[:, 0].max(axis=0)), 0.02) + 1e-6
    if terms := affected(has_no_spread):
        warnings.append(
            f"The training set has no spread in {terms}: all their exact values are alike, so the fit has "
            f"little or nothing to go on. {_WIDEN}"
        )

    centred = exact - exact.mean(axis=0)
    covariance, spread = (centred * noisy).sum(axis=0), (centred**2).sum(axis=0)
    # Scatter widens the range of the noisy values and says nothing of the slope, so the damped exact ones count.
    signal = noisy.mean(axis=0) + np.clip(covariance / (spread + 1e-30), 0, 1) * centred
    margin = 3 * np.sqrt(variance_of_mean(training.target[0], training.target_shots[0])) + 0.01
    is_outside = _beyond(training.target[0], noisy) > margin
    if terms := affected(is_outside & (_beyond(training.target[0], signal) > np.ptp(signal, axis=0) + margin)):
        warnings.append(
            f"The target lies far outside the training set in {terms}, so the fit is extrapolating. {_WIDEN}"
        )

    chance = (centred**2 * variance_of_mean(noisy, training.shots[:, 0])).sum(axis=0)
    is_faint = covariance + 2 * np.sqrt(chance) < _WEAKEST_SIGNAL * spread
    is_all_chance = weights @ covariance < 3 * math.sqrt(weights**2 @ chance)
    if terms := affected(~has_no_spread & (is_faint | is_all_chance)):
        warnings.append(
            f"Noise has erased the signal in {terms}: the measured values hardly follow the exact ones, so "
            "the value cannot be trusted. Use a shallower circuit, better qubits or more shots."
        )

    if variances.pull**2 > max(variances.statistical, variances.systematic / 2):
        warnings.append(
            f"The fit draws the value towards those of the training circuits, by {variances.pull:.2g} or more, though "
            "the target is unlike them. The interval allows for that. Use the calibration ansatz, or training circuits "
            "with more spread."
        )
    elif variances.systematic > variances.statistical / 4 and 4 * math.sqrt(variances.systematic) > abs(correction):
        warnings.append(
            "The correction is small beside the error of the model, so the mitigated value may be no better "
            "than the noisy one. Rely on the interval."
        )
    return warnings


def _beyond(target: FloatArray, values: FloatArray) -> FloatArray:
    """How far each term of the target is outside the range of `values` (K, T). Negative inside it."""
    return np.asarray(np.maximum(target - values.max(axis=0), values.min(axis=0) - target))
