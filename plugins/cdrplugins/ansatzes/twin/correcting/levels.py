"""Joins the noise levels. They agree where the twin is right, and their trend shows what it has missed.

At level s, the gap G between the device and the twin is (O - I) h(s) plus Gaussian errors, where O is the true value.
A *case* fixes h, and the size of the errors that lie outside the model. The data give each case its odds.
"""

from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants

_SCORES, _SIZES = np.linspace(-6, 6, 161), 3.0 ** np.arange(4)
_FAR_MORE_SHOTS = 0.01


class Missing(NamedTuple):
    """The signal that the twin lacks. It is `share` of the gap, which shows `seen` of it, but could be `likely`.

    `lost` is the share of the twin's damping that is borrowed from the training circuits, for want of paths.
    `dropped` is the norm that truncation has dropped.
    """

    share: float = 0.0
    seen: float = 0.0
    likely: float = 0.0
    lost: float = 0.0
    dropped: float = 0.0


@attrs.frozen(eq=False)
class Doubts:
    """`exponent` is that of the gates' damping in the twin, and `depth` the larger of it and the training circuits'.

    `signal` is the size of the value, `most` its bound, and `unseen` the share of `depth` that may lie outside the
    model. Arrays are by the score of D, and by level.
    """

    scales: FloatArray
    exponent: float
    depth: float
    signal: float
    most: float
    unseen: float
    missing: Missing

    @cached_property
    def shapes(self) -> FloatArray:
        # h = 1 - f + f exp(-D s + l q)
        losses = np.outer(self._excesses, self.scales) - self.missing.lost * self._bends
        return np.asarray(1 + self.missing.share * np.expm1(-np.clip(losses, -12, 25)))

    @cached_property
    def covariances(self) -> FloatArray:
        """Of the levels' errors from missing signal that does not follow its shape, and from outside the model."""
        missing, known = self.missing, np.sqrt(1 - self.missing.lost)
        amounts = np.maximum(self._seen, known * missing.likely)
        slopes = self.shapes * np.outer(constants.MISSING_WIDTH * amounts * (self.depth + self._excesses), self.scales)
        bends = self.shapes * self._bends * (constants.BEND_DOUBT * missing.lost * self._seen)[:, np.newaxis]
        # Dropped paths are long, and have either sign. So there can be signal that fades before the first level.
        sizes = np.maximum(self._seen, missing.likely)
        as_in_training = np.outer(known * sizes, np.expm1((self.exponent - self.depth) * self.scales))
        chance = known * min(constants.CHANCE_SHARE * missing.dropped, missing.likely)
        by_chance = np.broadcast_to(chance * np.expm1(-self.depth * self.scales), slopes.shape)
        ways = np.stack([slopes, constants.ROUGHNESS * self.scales * slopes, bends, as_in_training, by_chance], axis=2)
        of_missing = ways @ ways.swapaxes(1, 2) * (1 + constants.ROUGHNESS**2 * np.eye(len(self.scales)))
        line = np.outer(self.scales, self.scales) + np.diag(constants.STRAY * self.scales) ** 2
        return np.asarray(of_missing + (self.unseen * self.depth * self.signal) ** 2 * line)

    @property
    def usual_covariance(self) -> FloatArray:
        return np.asarray(self.covariances[len(_SCORES) // 2])

    @cached_property
    def _excesses(self) -> FloatArray:
        """D, by which the exponent of the missing signal exceeds the twin's."""
        width = constants.MISSING_WIDTH + self.missing.lost**2 * constants.LOST_WIDTH
        return np.asarray(np.maximum(self.depth * np.expm1(width * _SCORES), -self.exponent))

    @cached_property
    def _bends(self) -> FloatArray:
        """q = x - log(1 + b x) / b. Paths whose exponents scatter around x, with variance b x^2, leave exp(q - x)."""
        exponents = np.outer(self.exponent + self._excesses, self.scales)
        return np.asarray(exponents - np.log1p(constants.BEND * exponents) / constants.BEND)

    @cached_property
    def _seen(self) -> FloatArray:
        """Before any noise."""
        return np.asarray(np.minimum(self.missing.seen / (self.shapes[:, 0] + 1e-12), self.most))


class Cases(NamedTuple):
    """Each has `odds`, and `weights` that take the gaps to O - I. Arrays are by size, then as those of `Doubts`."""

    odds: FloatArray
    weights: FloatArray
    shapes: FloatArray

    def values(self, gaps: FloatArray) -> FloatArray:
        return np.asarray((self.weights * gaps).sum(axis=-1))

    def variance(self, covariances: FloatArray) -> float:
        return max(0.0, float((self.odds * self.values((covariances @ self.weights[..., np.newaxis])[..., 0])).sum()))

    def scatter(self, gaps: FloatArray) -> tuple[float, float]:
        """The mean of the cases' values, and the variance between them."""
        mean = float((self.odds * self.values(gaps)).sum())
        return mean, float((self.odds * (self.values(gaps) - mean) ** 2).sum())

    def luck(self, gaps: FloatArray, noise: FloatArray, others: FloatArray) -> FloatArray:
        """What the `noise` has added to the gaps: noise V^-1 r, for the residuals r of each case."""
        residuals = gaps - self.values(gaps)[..., np.newaxis] * self.shapes
        return np.asarray(noise @ np.tensordot(self.odds, _solved(noise + others, residuals)))

    def at_best(self, noise: FloatArray, doubts: FloatArray) -> float:
        """The variance with far more shots, when the levels could be joined so as to cancel more of the doubts."""
        solved = _solved(_FAR_MORE_SHOTS * noise + doubts, self.shapes)
        return float((self.odds / (solved * self.shapes).sum(axis=-1)).sum())


def at_each_size(covariances: FloatArray) -> FloatArray:
    return np.multiply.outer(_SIZES**2, covariances)


def cases_of(gaps: FloatArray, noise: FloatArray, doubts: Doubts, ideal: float) -> Cases:
    """`noise` is the covariance within the model, and `ideal` is I."""
    from scipy import special

    # V = noise + size^2 doubts, where a size has the odds size^-3.
    covariances = noise + at_each_size(doubts.covariances)
    shapes = np.broadcast_to(doubts.shapes, covariances.shape[:-1])
    # With a flat prior on O, its estimate has the weights V^-1 h / (h' V^-1 h).
    solved = _solved(covariances, shapes)
    precisions = (solved * shapes).sum(axis=-1)
    weights = solved / precisions[..., np.newaxis]
    residuals = gaps - (values := (weights * gaps).sum(axis=-1))[..., np.newaxis] * shapes
    # -2 log evidence = r' V^-1 r + log det V + log (h' V^-1 h / h(1)^2)
    belief = (residuals * _solved(covariances, residuals)).sum(axis=-1) + np.log(precisions / shapes[..., 0] ** 2)
    belief += np.linalg.slogdet(_ridged(covariances))[1] + np.add.outer(6 * np.log(_SIZES), _SCORES**2)
    beyond = (np.abs(ideal + values) - doubts.most) * np.sqrt(precisions)
    belief -= 2 * special.log_ndtr(-beyond) * (doubts.missing.share > 0)
    odds = np.exp((belief.min() - belief) / 2)
    return Cases(odds / odds.sum(), weights, shapes)


def _ridged(covariances: FloatArray) -> FloatArray:
    return np.asarray(covariances * (1 + 1e-10 * np.eye(covariances.shape[-1])) + 1e-30 * np.eye(covariances.shape[-1]))


def _solved(covariances: FloatArray, rights: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.solve(_ridged(covariances), rights[..., np.newaxis])[..., 0])
