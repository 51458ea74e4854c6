"""Carries the twin's common miss from the training circuits to the target, as a Gaussian process of unknown size."""

from typing import NamedTuple

import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants

# The logarithms of a width over its usual value, of which the posterior is summed.
_STEPS = np.linspace(-5, 5, 101)
_LEAST_EXPOSURE = 1e-6


def learnt_variance(residuals: FloatArray, noise: FloatArray, counts: FloatArray, usual: float, doubt: float) -> float:
    """The posterior mean of w^2, where a residual has the variance w^2 + noise, and log w is log `usual` +- `doubt`."""
    squares = (usual * np.exp(_STEPS)) ** 2
    variances = squares[:, np.newaxis] + noise
    return float(_odds((residuals**2 / variances + np.log(variances)) @ counts, doubt) @ squares)


class Trend(NamedTuple):
    """The circuits' `misses`, and the variance of their `noise`. `exposures` are their typical paths' exponents."""

    exposures: FloatArray
    misses: FloatArray
    noise: FloatArray

    def at(self, exposures: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and covariance of the misses of one further circuit, at each of its levels."""
        known, x = len(self.misses), np.maximum(np.append(self.exposures, exposures), _LEAST_EXPOSURE)
        # r = a + b x + x c(x): a line, and a share c that drifts with log x and scatters between circuits. The twin
        # has been fitted around the mean x, which is m, so a slope brings an intercept of m times its size.
        # cov(r, r') = SLOPE_WIDTH^2 (m^2 + x x') + w^2 (m^2 + x x' (exp(-log(x / x')^2 / 2 REACH^2) + SCATTER^2 delta))
        intercept, slope = x[:known].mean() ** 2, np.outer(x, x)
        alike = np.exp(-((np.log(x[:, np.newaxis] / x) / constants.REACH) ** 2) / 2)
        shape = intercept + slope * (alike + constants.SCATTER**2 * np.eye(len(x)))
        priors = np.multiply.outer((constants.UNTWIRLED * np.exp(_STEPS)) ** 2, shape)
        priors += constants.SLOPE_WIDTH**2 * (intercept + slope)
        covariances = priors[:, :known, :known] + np.diag(self.noise)
        inverses = np.linalg.inv(covariances)
        odds = _odds(inverses @ self.misses @ self.misses + np.linalg.slogdet(covariances)[1], constants.LOG_DOUBT)
        weights = priors[:, known:, :known] @ inverses
        means, left = weights @ self.misses, priors[:, known:, known:] - weights @ priors[:, :known, known:]
        apart = means - odds @ means
        return odds @ means, np.tensordot(odds, left, 1) + (odds * apart.T) @ apart


def _odds(deviances: FloatArray, doubt: float) -> FloatArray:
    """Of each step, from -2 log of its likelihood."""
    belief = deviances + (_STEPS / doubt) ** 2
    odds = np.exp((belief.min() - belief) / 2)
    return np.asarray(odds / odds.sum())
