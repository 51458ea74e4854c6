"""Corrects each term at each noise level by itself, with a line through the twin's values with and without noise."""

from typing import NamedTuple

import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.predicting.prediction import Prediction


class Lines(NamedTuple):
    """z = intercept + k y, by level and term. `factors` are k, and `gaps` are z - I: what the device adds to I."""

    factors: FloatArray
    intercepts: FloatArray
    gaps: FloatArray


def lines_of(prediction: Prediction) -> Lines:
    """z = I + k (y - N)"""
    ideal, noisy, dampings = prediction.ideal, prediction.noisy, prediction.dampings
    # k = (I N + U^2 d) / (N^2 + U^2 d^2). It is I / N, unless U, the doubt of I, y and N, could zero that divisor.
    of_data = prediction.of_shots + constants.CLEARANCE**2 * prediction.of_rates
    blur = prediction.ideal_errors**2 + of_data / dampings**2 + 1e-18
    factors = (ideal * noisy + blur * dampings) / (noisy**2 + blur * dampings**2)
    return Lines(factors, ideal - factors * noisy, factors * (prediction.measured - noisy))


def in_proportion(prediction: Prediction, gains: FloatArray) -> Lines:
    """For a blurred twin, whose intercepts are not small. They shrink with the signal, and all is times the `gains`."""
    factors, intercepts, _ = lines_of(prediction)
    # z = gain (k y + a (I - k N)), with the amplitude a = sum of w k y / sum of w k N
    measured, expected = (
        np.maximum((factors * values) @ prediction.weights, 0) + prediction.backing
        for values in (prediction.measured, prediction.noisy)
    )
    factors, intercepts = gains[:, np.newaxis] * factors, (gains * measured / expected)[:, np.newaxis] * intercepts
    return Lines(factors, intercepts, intercepts + factors * prediction.measured - prediction.ideal)
