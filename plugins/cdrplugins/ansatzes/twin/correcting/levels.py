"""Joins the noise levels: the posterior of the gap at no noise, from the gaps that were measured."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin.correcting.curves import Cases

_FAR_MORE_SHOTS = 0.01


@attrs.frozen(eq=False)
class Joined:
    """`gaps` are by level, and have the covariance `noise` from shots and rates. Other arrays are by case first.

    In each case, the gap at no noise is `weights` times the gaps, and is left with one of the `variances`.
    """

    cases: Cases
    noise: FloatArray
    gaps: FloatArray
    inverses: FloatArray
    weights: FloatArray
    variances: FloatArray
    log_evidence: FloatArray

    @classmethod
    def of(cls, cases: Cases, noise: FloatArray, gaps: FloatArray, draws: float = 1.0) -> Self:
        """For several `draws` from one case, the outer products of the rows of `gaps` add up to their mean square."""
        rows, covariances = np.atleast_2d(gaps), _ridged(cases.covariances[..., 1:, 1:] + noise)
        inverses = np.asarray(np.linalg.inv(covariances), float)
        # w = K(0, s) V^-1, and -2 log evidence = G' V^-1 G + log det V
        weights = np.asarray(np.linalg.solve(covariances, cases.covariances[..., 1:, :1])[..., 0], float)
        deviances = draws * ((inverses * (rows.T @ rows)).sum(axis=(-2, -1)) + np.linalg.slogdet(covariances)[1])
        variances = error_of(weights, cases.covariances) + ((weights @ noise) * weights).sum(axis=-1)
        return cls(cases, noise, gaps, inverses, weights, variances, cases.log_odds - deviances / 2)

    def within(self, lowest: float, highest: float) -> Self:
        """With less weight on the cases that put the gap at no noise outside these bounds."""
        from scipy import special

        beyond = np.maximum(lowest - self._values, self._values - highest) / np.sqrt(self.variances + 1e-300)
        return attrs.evolve(self, log_evidence=self.log_evidence + special.log_ndtr(-beyond))

    @cached_property
    def odds(self) -> FloatArray:
        odds = np.exp(self.log_evidence - self.log_evidence.max())
        return np.asarray(odds / odds.sum())

    def mean(self, by_case: FloatArray) -> FloatArray:
        return np.tensordot(self.odds, by_case, self.odds.ndim)

    def usual(self, by_case: FloatArray) -> float:
        """The geometric mean of something that the cases differ in."""
        return float(np.exp((self.odds * np.log(by_case)).sum()))

    @cached_property
    def value(self) -> float:
        return float(self.mean(self._values))

    @cached_property
    def slopes(self) -> FloatArray:
        """Of the value in the gaps: they act through each case's weights, and through the odds."""
        through_odds = (self.value - self._values)[..., np.newaxis] * (self.inverses @ self.gaps)
        return self.mean(self.weights + through_odds)

    @cached_property
    def of_model(self) -> float:
        """The posterior variance, less what the noise of the gaps explains."""
        variance = float(self.mean(self.variances + (self._values - self.value) ** 2))
        return max(variance - float(self.slopes @ self.noise @ self.slopes), self.lasting)

    @cached_property
    def covariance(self) -> FloatArray:
        """That of the gap before it was measured, in the cases that have turned out likely."""
        return self.mean(self.cases.covariances)

    @cached_property
    def lasting(self) -> float:
        return lasting_of(self.covariance, self.noise)

    @cached_property
    def _values(self) -> FloatArray:
        return np.asarray(self.weights @ self.gaps)


def error_of(weights: FloatArray, covariances: FloatArray) -> FloatArray:
    """The mean square by which weighted gaps without noise miss the gap at no noise."""
    signed = np.concatenate([np.full((*weights.shape[:-1], 1), -1.0), weights], axis=-1)
    return np.asarray(np.maximum(((covariances @ signed[..., np.newaxis])[..., 0] * signed).sum(axis=-1), 0))


def best_weights(covariance: FloatArray, noise: FloatArray) -> FloatArray:
    return np.asarray(np.linalg.solve(_ridged(covariance[1:, 1:] + noise), covariance[1:, 0]))


def lasting_of(covariance: FloatArray, noise: FloatArray) -> float:
    """The model's error with far more shots, when the levels could be joined so as to cancel more of it."""
    return float(error_of(best_weights(covariance, _FAR_MORE_SHOTS * noise), covariance))


def without_luck(gaps: FloatArray, covariance: FloatArray, noise: FloatArray) -> FloatArray:
    """The curve that is fitted to the gaps: G - noise V^-1 G."""
    return np.asarray(gaps - noise @ np.linalg.solve(_ridged(covariance[1:, 1:] + noise), gaps))


def _ridged(covariances: FloatArray) -> FloatArray:
    identity = np.eye(covariances.shape[-1])
    # Relative, since the observable may be in any unit.
    least = 1e-26 * np.abs(covariances).max(axis=(-2, -1), keepdims=True)
    return np.asarray(covariances * (1 + 1e-13 * identity) + (least + 1e-290) * identity)
