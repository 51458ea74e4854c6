"""Corrects and checks a value by others whose exact values are known. docs/guides/references.md has the formulas."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.extension.ansatz import Assessment

# The share of the model's variance that two circuits have in common at best, and the logarithm of the ratio of their
# exponents at which that has fallen by a factor of sqrt(e).
_MOST_IN_COMMON, _LIKENESS_WIDTH = 0.7, 0.15
_SURE_MISS = 3.0


class Estimate(NamedTuple):
    """A mitigated sum of terms. Its `variance` has `of_shots`, the `shared` errors of the noise, and the model's.

    `levels` has what was measured at each noise level.
    """

    value: float
    variance: float
    of_shots: float
    shared: FloatArray
    levels: FloatArray

    @property
    def bias(self) -> float:
        """The model's standard deviation, as a share of the value."""
        of_model = max(self.variance - self.of_shots - float(self.shared @ self.shared), 0.0)
        return math.sqrt(of_model / (self.value**2 + self.variance + 1e-300))

    def likeness(self, other: "Estimate") -> float:
        """From 0 to 1, by how alike the two are damped."""
        if len(self.levels) != len(other.levels) or not self.value * other.value:
            return 0.0
        dampings = np.array([self.levels / self.value, other.levels / other.value])
        if not ((dampings > 0) & (dampings < 1)).all():
            return 0.0
        differences = np.diff(np.log(-np.log(dampings)), axis=0)
        return float(np.exp(-np.mean(differences**2) / (2 * _LIKENESS_WIDTH**2)))

    def covariance(self, other: "Estimate") -> float:
        of_noise = float(self.shared @ other.shared) if len(self.shared) == len(other.shared) else 0.0
        in_common = _MOST_IN_COMMON * self.likeness(other) * min(self.bias, other.bias) ** 2
        return of_noise + in_common * self.value * other.value


class Known(NamedTuple):
    """One that was read from the target's own shots has no `shots`. It only checks, lest it hide a fault of theirs."""

    name: str
    estimate: Estimate
    exact: float
    shots: int = 0

    @property
    def miss(self) -> float:
        """In standard deviations."""
        return float(abs(self.estimate.value - self.exact) / math.sqrt(self.estimate.variance + 1e-24))


def in_the_light_of(known: Sequence[Known], own: Estimate, assessment: Assessment) -> tuple[float, Assessment]:
    """The change of the value, and the assessment after it."""
    weights, variance = np.zeros(len(known)), assessment.variance
    if used := [number for number, one in enumerate(known) if one.shots]:
        estimates = [own, *(known[number].estimate for number in used)]
        covariance = np.array([[one.covariance(other) for other in estimates] for one in estimates])
        # A reference that misses by far may have been given a wrong value, so it counts for less.
        doubts = [1, *(max(known[number].miss / _SURE_MISS, 1) ** 2 for number in used)]
        np.fill_diagonal(covariance, np.multiply(doubts, [one.variance for one in estimates]))
        # The best linear estimate of the target's error from those of the references
        weights[used] = np.linalg.lstsq(covariance[1:, 1:], covariance[0, 1:])[0]
        variance = max(variance - float(weights[used] @ covariance[0, 1:]), own.of_shots)
    warnings, worst = assessment.warnings, max(known, key=lambda one: one.miss)
    if worst.miss > _SURE_MISS:
        variance *= worst.miss**2
        warnings += (
            f"Mitigation gave {worst.estimate.value:.4g} for {worst.name}, whose value is {worst.exact:.4g}. That is "
            f"{worst.miss:.0f} standard deviations off, so the interval has been made that many times as wide. Check "
            "that value, and look for noise that the training circuits do not show.",
        )
    changes = weights * [one.exact - one.estimate.value for one in known]
    listed = [
        {"name": one.name, "exact": one.exact, "mitigated": one.estimate.value, "miss": one.miss}
        | {"weight": weight, "change": change}
        for one, weight, change in zip(known, weights.tolist(), changes.tolist(), strict=True)
    ]
    # Shots of the target can reduce no more of it than before.
    falling, training = assessment.variance - assessment.lasting, assessment.of_training
    lasting = max(variance - falling, assessment.lasting * min(variance / (assessment.variance + 1e-300), 1))
    return float(changes.sum()), attrs.evolve(
        assessment,
        variance=variance,
        lasting=lasting,
        of_training=training * (variance - lasting) / (falling + 1e-300),
        warnings=warnings,
        diagnostics={**assessment.diagnostics, "references": listed},
    )
