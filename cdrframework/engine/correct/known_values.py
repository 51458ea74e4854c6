"""Corrects and checks values by others that are known: references, conserved sums, and what simulation settles.

docs/guides/references.md has the formulas.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.correct.corrected import Corrected, Judged, apportioned
from cdrframework.engine.correct.estimate import Known
from cdrframework.engine.prepare.references import KnownValues
from cdrframework.extension.ansatz import Assessment
from cdrframework.results.error_budget import Covariance

# The logarithm of the ratio of two circuits' exponents at which their likeness has fallen by a factor of sqrt(e)
_LIKENESS_WIDTH = 0.15
_LEAST_DAMPING = 0.1
_SURE_MISS = 3.0


class _Beside(NamedTuple):
    """A reference, with the part of its shots that one target pays."""

    circuit: Corrected
    known: KnownValues
    shots: int


class _Value(NamedTuple):
    """One observable of a circuit."""

    circuit: Corrected
    observable: int

    @property
    def coefficients(self) -> FloatArray:
        return np.asarray(self.circuit.measured.question.learnt_coefficients[self.observable])

    @property
    def mitigated(self) -> float:
        return float(self.coefficients @ self.circuit.estimate.values)

    @property
    def bias(self) -> FloatArray:
        return np.asarray(self.circuit.budget.common_bias[self.observable])


def with_known_values(circuits: Mapping[int, Corrected], references: Sequence[KnownValues]) -> dict[int, Corrected]:
    """The last of the `circuits` are the `references`."""
    count, beside = len(circuits) - len(references), defaultdict(list)
    for reference, known in enumerate(references, count):
        payers = [int(bool(circuits[target].measured.stretches)) for target in known.targets]
        for target, shots in zip(known.targets, apportioned(circuits[reference].measured.shots, payers), strict=True):
            beside[target].append(_Beside(circuits[reference], known, shots))
    cohorts: dict[Hashable, list[Corrected]] = defaultdict(list)
    for circuit in list(circuits.values())[:count]:
        cohorts[circuit.measured.cohorts].append(circuit)
    excesses = {label: _Excess.among(members) for label, members in cohorts.items() if len(members) > 1}
    return {
        number: _judged(circuit, excesses.get(circuit.measured.cohorts), beside[number])
        for number, circuit in circuits.items()
    }


def widened(assessment: Assessment, variance: float, warning: str) -> Assessment:
    """By a bias that known values have shown. It lasts, so the error budget shares it out over the cohort."""
    return attrs.evolve(
        assessment,
        variance=assessment.variance + variance,
        lasting=assessment.lasting + variance,
        warnings=(*assessment.warnings, warning),
    )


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
                has_unsettled |= is_unsettled(found)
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
        assessment = attrs.evolve(assessment, diagnostics={**assessment.diagnostics, "check": self._asdict()})
        if abs(self.excess) <= _SURE_MISS * self.deviation:
            return assessment
        warning = (
            f"On the circuits whose values simulation settles, the correction was {abs(self.excess):.0%} too "
            f"{'large' if self.excess > 0 else 'small'}. It is likely off here too, and the interval allows for that."
        )
        return widened(assessment, (self.excess * value * _exponent(assessment)) ** 2, warning)


def is_unsettled(assessment: Assessment) -> bool:
    return (
        assessment.classical_converged is not None
        and not assessment.classical_converged
        and assessment.damping is not None
    )


def _exponent(assessment: Assessment) -> float:
    return -math.log(max(assessment.damping or 0.0, 1e-12))


def _judged(target: Corrected, excess: _Excess | None, references: Sequence[_Beside]) -> Corrected:
    """What was read from the target's own shots only checks it, lest it hide a fault of theirs."""
    if excess is None and target.estimate.conserved is None and not references:
        return target
    judged, shots = [], sum(reference.shots for reference in references)
    for observable, found in enumerate(target.estimate.assessments):
        value, shift = _Value(target, observable), 0.0
        if excess and is_unsettled(found):
            found = excess.applied(found, value.mitigated)
        if value.coefficients.any():
            found, shift = _referred(value, found, dict(_known_beside(observable, references)))
        judged.append(Judged(found, shift, shots))
    return Corrected(target.measured, target.estimate, judged)


def _known_beside(observable: int, references: Sequence[_Beside]) -> Iterator[tuple[_Value, Known]]:
    """Of each reference the same observable, or its only one."""
    for circuit, known, _ in references:
        value = _Value(circuit, column := observable % len(known.values))
        exact = known.values[column] - float(circuit.measured.question.offsets[column])
        variance = float(circuit.budget.variances[column])
        if value.coefficients.any():
            yield value, Known(f"reference {known.number}", exact, value.mitigated, variance, not known.is_derived)


def _referred(target: _Value, assessment: Assessment, references: Mapping[_Value, Known]) -> tuple[Assessment, float]:
    """With the shift of the value: the best linear estimate of its error, from those of the references."""
    known, weights, variance, shift = list(references.values()), np.zeros(0), assessment.variance, 0.0
    if known:
        values = [target, *references]
        covariance = np.array([[_covariance(first, second) for second in values] for first in values])
        # A reference that misses by far may have been given a wrong value, so it counts for less.
        doubted = [entry.variance * max(entry.may_be_wrong * entry.miss / _SURE_MISS, 1) ** 2 for entry in known]
        np.fill_diagonal(covariance, [assessment.variance, *doubted])
        weights = np.linalg.lstsq(covariance[1:, 1:], covariance[0, 1:])[0]
        of_shots = target.circuit.budget.of_shots(target.observable)
        variance = max(variance - float(weights @ covariance[0, 1:]), of_shots)
        shift = float(weights @ [reference.exact - reference.value for reference in known])
    if conserved := target.circuit.estimate.conserved:
        known, weights = [*known, conserved], np.append(weights, 0)
    return _in_the_light_of(known, weights, assessment, variance) if known else assessment, shift


def _covariance(first: _Value, second: _Value) -> float:
    """As the error budgets have it. But to move a value, the models' errors count only as far as the two are alike."""
    shared = [value.circuit.budget.shared[value.observable] for value in (first, second)]
    shares_noise = first.circuit.budget.cohort == second.circuit.budget.cohort and shared[0].shape == shared[1].shape
    of_noise = float(shared[0] @ shared[1]) if shares_noise else 0.0
    return of_noise + _likeness(first, second) * float(first.bias @ second.bias)


def _likeness(first: _Value, second: _Value) -> float:
    """From 0 to 1, by how alike the two are damped, and how alike the sizes of their models' errors are."""
    values = np.array([first.mitigated, second.mitigated])
    levels = [value.circuit.measured.training.target @ value.coefficients for value in (first, second)]
    if len(levels[0]) != len(levels[1]) or not values.all():
        return 0.0
    dampings = np.array(levels) / values[:, np.newaxis]
    # A level at which little is left shows mostly shot noise.
    dampings = dampings[:, : max(1, int((dampings > _LEAST_DAMPING).all(axis=0).sum()))]
    if not ((dampings > 0) & (dampings < 1)).all():
        return 0.0
    differences = np.diff(np.log(-np.log(dampings)), axis=0)
    biases = np.linalg.norm([first.bias, second.bias], axis=1) / np.abs(values)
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
