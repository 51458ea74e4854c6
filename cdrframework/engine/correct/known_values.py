"""Corrects and checks values by others that are known: references, conserved sums, and what simulation settles.

docs/guides/references.md has the formulas.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.correct.corrected import Corrected, Judged
from cdrframework.engine.correct.estimate import Known
from cdrframework.extension.ansatz import Assessment
from cdrframework.results.error_budget import Covariance

# The logarithm of the ratio of two circuits' exponents at which their likeness has fallen by a factor of sqrt(e)
_LIKENESS_WIDTH = 0.15
_SURE_MISS = 3.0


def with_known_values(targets: Mapping[int, Corrected], references: Sequence[float]) -> dict[int, Corrected]:
    """`references` are the exact values of the circuits after the first, if they have any."""
    if references and targets[0].measured.stretches:
        beside = [(targets[number], exact) for number, exact in enumerate(references, 1)]
        judged = {circuit: _checked(target, None) for circuit, target in targets.items() if circuit}
        return {0: Corrected(targets[0].measured, targets[0].estimate, [_referred(targets[0], beside)]), **judged}
    cohorts: dict[Hashable, list[Corrected]] = defaultdict(list)
    for target in targets.values():
        cohorts[target.measured.cohorts].append(target)
    excesses = {label: _Excess.among(members) for label, members in cohorts.items() if len(members) > 1}
    return {circuit: _checked(target, excesses.get(target.measured.cohorts)) for circuit, target in targets.items()}


class _Excess(NamedTuple):
    """By what share the correction overshoots, on the `circuits` of a cohort whose values simulation settles.

    A value whose signal S was damped by exp(-E) is off by e S E, if the noise is misjudged by the share e. The
    settled values give e by weighted least squares.
    """

    excess: float
    deviation: float
    circuits: int

    @classmethod
    def among(cls, cohort: Sequence[Corrected]) -> "_Excess | None":
        places, figures, has_unsettled = [], [], False
        for circuit, target in enumerate(cohort):
            values = target.measured.question.learnt_coefficients @ target.estimate.values
            for observable, found in enumerate(target.estimate.assessments):
                has_unsettled |= _is_unsettled(found)
                if (
                    found.classical_converged
                    and found.classical_value is not None
                    and found.damping is not None
                    and found.variance
                ):
                    places.append((circuit, observable))
                    gap, lever = values[observable] - found.classical_value, found.classical_value * _exponent(found)
                    figures.append((gap, lever, found.variance, found.classical_error))
        gaps, levers, variances, doubts = np.reshape(figures, (-1, 4)).T
        if not has_unsettled or not levers.any():
            return None
        weights = levers / variances / (levers**2 / variances).sum()
        (variance,) = Covariance([target.budget for target in cohort], places).variances_of(weights[np.newaxis])
        deviation = math.sqrt(variance + float(np.abs(weights) @ doubts) ** 2)
        return cls(float(weights @ gaps), deviation, len({circuit for circuit, _ in places}))

    def applied(self, assessment: Assessment, value: float) -> Assessment:
        diagnostics = {**assessment.diagnostics, "check": self._asdict()}
        is_sure = abs(self.excess) > _SURE_MISS * self.deviation
        more = (self.excess * value * _exponent(assessment)) ** 2 * is_sure
        warning = (
            f"On the circuits whose values simulation settles, the correction was {abs(self.excess):.0%} too "
            f"{'large' if self.excess > 0 else 'small'}. It is likely off here too, and the interval allows for that."
        )
        return attrs.evolve(
            assessment,
            variance=assessment.variance + more,
            lasting=assessment.lasting + more,
            warnings=(*assessment.warnings, *(warning,) * is_sure),
            diagnostics=diagnostics,
        )


def _is_unsettled(assessment: Assessment) -> bool:
    return (
        assessment.classical_converged is not None
        and not assessment.classical_converged
        and assessment.damping is not None
    )


def _exponent(assessment: Assessment) -> float:
    return -math.log(max(assessment.damping or 0.0, 1e-12))


def _checked(target: Corrected, excess: _Excess | None) -> Corrected:
    """What was read from the target's own shots only checks it, lest it hide a fault of theirs."""
    if excess is None and target.estimate.conserved is None:
        return target
    judged = []
    for found, coefficients in zip(
        target.estimate.assessments, target.measured.question.learnt_coefficients, strict=True
    ):
        if excess and _is_unsettled(found):
            found = excess.applied(found, float(coefficients @ target.estimate.values))
        if target.estimate.conserved and coefficients.any():
            found = _in_the_light_of([target.estimate.conserved], np.zeros(1), found, found.variance)
        judged.append(Judged(found))
    return Corrected(target.measured, target.estimate, judged)


def _referred(target: Corrected, references: Sequence[tuple[Corrected, float]]) -> Judged:
    """The target's one observable, moved by the best linear estimate of its error from those of the references."""
    known = [
        Known(
            f"reference {number}",
            exact - float(reference.measured.question.offsets[0]),
            _value(reference),
            float(reference.budget.variances[0]),
        )
        for number, (reference, exact) in enumerate(references)
    ]
    circuits, (assessment,) = [target, *(reference for reference, _ in references)], target.estimate.assessments
    covariance = np.array([[_covariance(first, second) for second in circuits] for first in circuits])
    # A reference that misses by far may have been given a wrong value, so it counts for less.
    doubted = [reference.variance * max(reference.miss / _SURE_MISS, 1) ** 2 for reference in known]
    np.fill_diagonal(covariance, [assessment.variance, *doubted])
    weights = np.linalg.lstsq(covariance[1:, 1:], covariance[0, 1:])[0]
    variance = max(assessment.variance - float(weights @ covariance[0, 1:]), target.budget.of_shots(0))
    shift = float(weights @ [reference.exact - reference.value for reference in known])
    if target.estimate.conserved:
        known, weights = [*known, target.estimate.conserved], np.append(weights, 0)
    shots = sum(reference.measured.shots for reference, _ in references)
    return Judged(_in_the_light_of(known, weights, assessment, variance), shift, shots)


def _value(target: Corrected) -> float:
    return float(target.measured.question.learnt_coefficients[0] @ target.estimate.values)


def _covariance(first: Corrected, second: Corrected) -> float:
    """As the error budgets have it. But to move a value, the models' errors count only as far as the two are alike."""
    budgets = first.budget, second.budget
    shares_noise = budgets[0].cohort == budgets[1].cohort and budgets[0].shared.shape == budgets[1].shared.shape
    of_noise = float(budgets[0].shared[0] @ budgets[1].shared[0]) if shares_noise else 0.0
    return of_noise + _likeness(first, second) * float(budgets[0].common_bias[0] @ budgets[1].common_bias[0])


def _likeness(first: Corrected, second: Corrected) -> float:
    """From 0 to 1, by how alike the two are damped, and how alike the sizes of their models' errors are."""
    values = np.array([_value(first), _value(second)])
    levels = [pair.measured.training.target @ pair.measured.question.learnt_coefficients[0] for pair in (first, second)]
    if len(levels[0]) != len(levels[1]) or not values.all():
        return 0.0
    dampings = np.array(levels) / values[:, np.newaxis]
    if not ((dampings > 0) & (dampings < 1)).all():
        return 0.0
    differences = np.diff(np.log(-np.log(dampings)), axis=0)
    biases = np.array([np.linalg.norm(circuit.budget.common_bias[0]) for circuit in (first, second)]) / np.abs(values)
    return float(np.exp(-np.mean(differences**2) / (2 * _LIKENESS_WIDTH**2)) * biases.min() / (biases.max() + 1e-300))


def _in_the_light_of(
    known: Sequence[Known], weights: FloatArray, assessment: Assessment, variance: float
) -> Assessment:
    """With the `variance` that is left, or more where a known value was missed."""
    warnings, worst = assessment.warnings, max(known, key=lambda entry: entry.miss)
    if worst.miss > _SURE_MISS:
        variance *= worst.miss**2
        warnings += (
            f"Mitigation gave {worst.value:.4g} for {worst.name}, whose value is {worst.exact:.4g}. That is "
            f"{worst.miss:.0f} standard deviations off, so the interval has been made that many times as wide. Check "
            "that value, and look for noise that the training circuits do not show.",
        )
    listed = [
        {"name": entry.name, "exact": entry.exact, "mitigated": entry.value, "miss": entry.miss}
        | {"weight": weight, "change": weight * (entry.exact - entry.value)}
        for entry, weight in zip(known, weights.tolist(), strict=True)
    ]
    # Shots of the target can reduce no more of it than before.
    falling = assessment.variance - assessment.lasting
    lasting = max(variance - falling, assessment.lasting * min(variance / (assessment.variance + 1e-300), 1))
    return attrs.evolve(
        assessment,
        variance=variance,
        lasting=lasting,
        of_training=assessment.of_training * (variance - lasting) / (falling + 1e-300),
        warnings=warnings,
        diagnostics={**assessment.diagnostics, "references": listed},
    )
