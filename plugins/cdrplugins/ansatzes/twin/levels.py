"""Joins the noise levels. They agree where the twin is right, and their trend shows what it has missed.

At level s, the gap G between the device and the twin is (O - I) h(s) plus Gaussian errors, where O is the true value.
A *case* fixes h, and the size of the errors that lie outside the model. The data give each case its odds.
"""

from typing import NamedTuple

import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants

_SCORES, _SIZES = np.linspace(-4, 4, 161), 3.0 ** np.arange(4)
_FAR_MORE_SHOTS = 0.01


class Doubts(NamedTuple):
    """`exponent` is that of the gates' damping in the twin, and `depth` the larger of it and the training circuits'.

    `signal` is the size of the value, `unseen` the share of `depth` that may lie outside the model, and `missing` the
    size of the signal that the twin lacks.
    """

    scales: FloatArray
    exponent: float
    depth: float
    signal: float
    unseen: float
    missing: float

    @property
    def fading(self) -> FloatArray:
        """exp(-D s) by score and level, where the missing signal has an exponent that is D more than the twin's."""
        extra = np.maximum(self.depth * np.expm1(constants.MISSING_WIDTH * _SCORES), -self.exponent)
        return np.asarray(np.exp(-np.clip(np.outer(extra, self.scales), -3, 30)))

    @property
    def covariance(self) -> FloatArray:
        """Of the levels' errors from noise outside the model, and from missing signal that fades at other rates."""
        odds, losses = np.exp(-(_SCORES**2) / 2), self.fading - 1
        mixed = losses.T @ (losses * odds[:, np.newaxis]) / odds.sum()
        line = np.outer(self.scales, self.scales) + np.diag(constants.STRAY * self.scales) ** 2
        outside = (self.unseen * self.depth * self.signal) ** 2 * line
        return np.asarray(outside + (constants.MIXED_SHARE * self.missing) ** 2 * mixed)


class Cases(NamedTuple):
    """Each has `odds`, and `weights` that take the gaps to O - I. `sizes` multiply the covariance of the `Doubts`."""

    odds: FloatArray
    weights: FloatArray
    sizes: FloatArray
    shapes: FloatArray

    def variance(self, covariance: FloatArray, by_case: FloatArray | float = 1.0) -> float:
        return max(0.0, float((self.odds * by_case) @ ((self.weights @ covariance) * self.weights).sum(axis=1)))

    def spread(self, gaps: FloatArray) -> float:
        """The variance between the cases' values."""
        values = self.weights @ gaps
        return float(self.odds @ (values - self.odds @ values) ** 2)

    def fitted(self, gaps: FloatArray, noise: FloatArray, truncation: FloatArray, doubts: FloatArray) -> FloatArray:
        """The gaps without what the `noise` has added: G - noise V^-1 r, for the residuals r of each case."""
        residuals = gaps - (self.weights @ gaps)[:, np.newaxis] * self.shapes
        covariances = noise + truncation + self.sizes[:, np.newaxis, np.newaxis] * doubts
        return np.asarray(gaps - noise @ (self.odds @ _solved(covariances, residuals)))

    def at_best(self, noise: FloatArray, doubts: FloatArray) -> float:
        """The variance with far more shots, when the levels could be joined so as to cancel more of the doubts."""
        covariances = _FAR_MORE_SHOTS * noise + self.sizes[:, np.newaxis, np.newaxis] * doubts
        return float(self.odds @ (1 / (_solved(covariances, self.shapes) * self.shapes).sum(axis=1)))


def cases_of(gaps: FloatArray, noise: FloatArray, doubts: Doubts, share: float, room: tuple[float, float]) -> Cases:
    """`noise` is the covariance within the model. A `share` of the gap is missing signal; O - I lies in `room`."""
    from scipy import special

    # h = 1 - share + share exp(-D s), and V = noise + size^2 doubts, where a size has the odds size^-3.
    shapes, sizes = np.tile(1 + share * (doubts.fading - 1), (len(_SIZES), 1)), np.repeat(_SIZES**2, len(_SCORES))
    covariances = noise + sizes[:, np.newaxis, np.newaxis] * doubts.covariance
    # With a flat prior on O, its estimate has the weights V^-1 h / (h' V^-1 h).
    solved = _solved(covariances, shapes)
    precisions = (solved * shapes).sum(axis=1)
    weights = solved / precisions[:, np.newaxis]
    residuals = gaps - (values := weights @ gaps)[:, np.newaxis] * shapes
    # -2 log evidence = r' V^-1 r + log det V + log (h' V^-1 h / h(1)^2)
    belief = (residuals * _solved(covariances, residuals)).sum(axis=1) + np.log(precisions / shapes[:, 0] ** 2)
    belief += np.linalg.slogdet(_ridged(covariances))[1] + np.tile(_SCORES**2, len(_SIZES)) + 3 * np.log(sizes)
    beyond = np.maximum(room[0] - values, values - room[1]) * np.sqrt(precisions)
    belief -= 2 * special.log_ndtr(-beyond) * (share > 0)
    odds = np.exp((belief.min() - belief) / 2)
    return Cases(odds / odds.sum(), weights, sizes, shapes)


def _ridged(covariances: FloatArray) -> FloatArray:
    return np.asarray(covariances * (1 + 1e-10 * np.eye(covariances.shape[-1])) + 1e-30 * np.eye(covariances.shape[-1]))


def _solved(covariances: FloatArray, rights: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.solve(_ridged(covariances), rights[..., np.newaxis])[..., 0])
