"""Joins the noise levels. They agree where the twin is right, and their trend shows what it missed."""

from typing import NamedTuple

import numpy as np

from cdrframework import FloatArray

# The signal that the twin gets wrong is damped more or less than the rest. These are the differences of exponents
# that are allowed for, as shares of the exponent, with their odds.
_DIFFERENCES = np.array([-0.4, -0.2, 0.1, 0.25, 0.5, 1.0])
_ODDS = np.array([0.05, 0.15, 0.25, 0.25, 0.2, 0.1])
_STRANGE = 7.0
# How far the errors of the levels stray from a smooth curve, as shares of them.
_STRAY_MISSING, _STRAY_UNMODELLED = 0.01, 0.4


class Levels(NamedTuple):
    """One observable, corrected at each level by itself.

    `noise` is the covariance of `values` from shots and from the learnt rates, and `doubt` what is known of the twin's
    own. `missing` is the size of the signal that it may have wrong, `unmodelled` the effect of noise outside its model,
    and `exponent` that of the unfolded gates' damping. A loss of `fading` a level has already been taken out.
    `of_rates` is the rates' part of `noise`, and comes from the values' `gradients` in them.
    """

    scales: FloatArray
    values: FloatArray
    noise: FloatArray
    doubt: FloatArray
    missing: float
    unmodelled: float
    exponent: float
    fading: float
    of_rates: FloatArray
    gradients: FloatArray


def covariance_of(levels: Levels) -> tuple[FloatArray, FloatArray]:
    """Of the values' errors: all of it, and the twin's part. A trend beyond both enlarges the twin's part."""
    shapes = np.expm1(-np.outer(np.maximum(_DIFFERENCES * levels.exponent, -0.25), levels.scales))
    shape = shapes.T @ (_ODDS[:, np.newaxis] * shapes)
    shape += np.diag(_STRAY_MISSING**2 * np.diag(shape))
    line = np.outer(levels.scales, levels.scales) + np.diag((_STRAY_UNMODELLED * levels.scales) ** 2)
    of_model = levels.missing**2 * shape + levels.unmodelled**2 * line
    of_twin = levels.doubt + of_model
    if len(levels.scales) > 1:
        steps = np.eye(len(levels.scales))[1:] - np.eye(len(levels.scales))[0]
        expected, unit = (steps @ part @ steps.T for part in (levels.noise + of_twin, of_model))
        direction = np.linalg.pinv(expected) @ (steps @ levels.scales)
        trend = direction @ steps @ (levels.values - levels.fading * levels.scales)
        excess = max(0.0, trend**2 - _STRANGE * (direction @ expected @ direction))
        of_twin = of_twin + of_model * excess / (direction @ unit @ direction + 1e-300)
    return levels.noise + of_twin, of_twin


def shares_of(covariance: FloatArray) -> FloatArray:
    """The weights that add up to one and leave the least variance."""
    sizes = np.sqrt(np.diag(covariance)) + 1e-150
    shares = np.linalg.solve(covariance / np.outer(sizes, sizes) + 1e-10 * np.eye(len(sizes)), 1 / sizes) / sizes
    return np.asarray(shares / shares.sum())


def leftover_decay(
    scales: FloatArray, corrected: FloatArray, variances: FloatArray, weights: FloatArray, width: float
) -> float:
    """The rate at which the terms still fade from level to level, as far as it stands above their noise.

    `width` is that of the prior, which also bounds it.
    """
    if len(scales) == 1:
        return 0.0
    rates = width * np.linspace(-3, 4, 1401)
    reference = weights * corrected[0]
    overlaps = corrected[1:] @ reference / max(reference @ corrected[0] - weights @ variances[0], 1e-12)
    noises = variances[1:] + variances[0]
    if len(weights) > 2:
        # Terms that do not fade alike say little about a common rate.
        noises = np.maximum(noises, (corrected[1:] - np.outer(overlaps, corrected[0])) ** 2)
    noise = noises @ reference**2 / max(reference @ corrected[0] - weights @ variances[0], 1e-12) ** 2 + 1e-8
    misfits = ((overlaps - np.exp(-np.outer(rates, scales[1:] - 1))) ** 2 / noise).sum(axis=1) + (rates / width) ** 2
    gain = misfits[np.abs(rates).argmin()] - misfits.min()
    return float(rates[misfits.argmin()] * gain / (gain + 4))
