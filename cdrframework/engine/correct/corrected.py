"""A corrected target: its error budget, and a result for each of its observables."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.data.dataset import Dataset
from cdrframework.engine.choose.next_round import Shortfall
from cdrframework.engine.correct.estimate import Estimate
from cdrframework.engine.correct.raw_terms import raw_terms
from cdrframework.engine.learn.reading import Measured
from cdrframework.engine.prepare.question import NOTHING_SPENT
from cdrframework.extension.ansatz import Assessment
from cdrframework.measuring.weights import compact, scaled
from cdrframework.results.error_budget import ErrorBudget, ErrorParts, ShotSource
from cdrframework.results.result import NORMAL_QUANTILE, Result, TermResult, noisy_sum
from cdrframework.results.validation import Validation

_UNMEASURED = (
    "Much of the interval is the bound on terms that were too small for the first budget to measure. A new run of this "
    "size, without top_up, would measure them."
)
_KNOWN = f"No rotation can change this observable, {NOTHING_SPENT} on it."


class Judged(NamedTuple):
    """An observable's assessment once known values have had their say, and what they add to its value and shots."""

    assessment: Assessment
    shift: float = 0.0
    shots: int = 0


@attrs.frozen(eq=False)
class Corrected:
    """`judged` is by observable."""

    measured: Measured
    estimate: Estimate
    judged: Sequence[Judged]
    validation: Validation | None = None

    @property
    def shots(self) -> int:
        """With its part of those that references and checks took."""
        return self.measured.shots + max(judged.shots for judged in self.judged)

    @cached_property
    def half_widths(self) -> FloatArray:
        deviations = np.sqrt([judged.assessment.variance for judged in self.judged])
        return np.asarray(NORMAL_QUANTILE * deviations + self.measured.question.bounds)

    @cached_property
    def budget(self) -> ErrorBudget:
        assessments = [judged.assessment for judged in self.judged]
        variances, shared = (self.half_widths / NORMAL_QUANTILE) ** 2, _shared_errors(assessments)
        stated = np.array([found.variance - found.lasting for found in assessments])
        falling = np.maximum(stated, np.square(shared, dtype=float).sum(axis=1))
        of_training = np.array([found.of_training for found in assessments])
        of_model = np.array([found.variance for found in assessments]) - falling
        lasting = (np.sqrt(of_model.clip(0)) + self.measured.question.bounds / NORMAL_QUANTILE) ** 2
        figures = {"variances": variances, "lasting": lasting, "shared": shared}
        shares = (of_training / np.maximum(stated, 1e-300)).clip(0, 1)
        return budget_of(self.measured, figures, self.estimate.values, self.estimate.slopes, shares)

    def parts(self, weights: FloatArray) -> ErrorParts:
        """Of a sum of its observables. They add up to the square of the interval's half-width over 1.96."""
        return self.budget.parts(weights, can_train=self.measured.can_train)

    def shortfall(self, precision: float) -> Shortfall | None:
        is_unmet = self.half_widths / NORMAL_QUANTILE > precision
        unmet = [self.parts(weights) for weights in np.eye(len(self.judged))[is_unmet]]
        return Shortfall(unmet, math.sqrt(max(parts.total for parts in unmet)), precision) if unmet else None

    def results(self, data: Dataset, provenance: Mapping[str, Any], notices: tuple[str, ...] = ()) -> list[Result]:
        """`notices` are further warnings for those that were measured."""
        question = self.measured.question
        noisy = raw_terms(self.measured)
        parameters = dict(zip(question.learnt.tolist(), self.estimate.parameters, strict=True))
        provenance = {**provenance, "ansatz": self.estimate.ansatz}
        results = []
        for observable, coefficients in enumerate(question.terms.coefficients):
            values, half_width = self._values(observable), float(self.half_widths[observable])
            value, error_bar = float(coefficients @ values), self.estimate.error_bars[observable]
            is_measured = question.learnt_coefficients[observable].any()
            terms = tuple(
                TermResult(
                    question.terms.labels[term],
                    float(coefficients[term]),
                    float(values[term]),
                    float(noisy[term]),
                    parameters.get(term),
                )
                for term in np.flatnonzero(coefficients).tolist()
            )
            result = Result(
                value=value,
                noisy=noisy_sum(terms),
                error_bar=3 * half_width / NORMAL_QUANTILE if error_bar is None else error_bar,
                interval=(value - half_width, value + half_width),
                shots=self.measured.shots + self.judged[observable].shots if is_measured else 0,
                warnings=self._warnings(observable, notices),
                terms=terms,
                training=self.measured.training_for(question.learnt_coefficients[observable]),
                diagnostics=self._diagnostics(observable),
                provenance=provenance,
                validation=self.validation,
                data=data,
            )
            results.append(result)
        return results

    def _values(self, observable: int) -> FloatArray:
        """Of all terms. A shift is spread over them by the squares of their parts of the sum."""
        question, learnt = self.measured.question, self.estimate.values
        values, coefficients = question.fixed.copy(), question.learnt_coefficients[observable]
        values[question.learnt] = learnt
        if shift := self.judged[observable].shift:
            parts = (coefficients * learnt) ** 2 + 1e-30 * coefficients**2
            values[question.learnt] += shift * parts / parts.sum() / np.where(coefficients, coefficients, 1)
        return values

    def _warnings(self, observable: int, notices: tuple[str, ...]) -> tuple[str, ...]:
        question = self.measured.question
        if question.learnt_coefficients[observable].any():
            warnings = (*self.measured.warnings, *notices, *self.judged[observable].assessment.warnings)
        else:
            is_known = question.terms.coefficients[observable].any() and not question.bounds[observable]
            warnings = (*question.warnings, *(_KNOWN,) * bool(len(question.learnt) and is_known))
        return (*warnings, *(_UNMEASURED,) * bool(question.bounds[observable] > 0.3 * self.half_widths[observable] > 0))

    def _diagnostics(self, observable: int) -> dict[str, Any]:
        question, found = self.measured.question, self.judged[observable].assessment
        diagnostics = {**self.measured.diagnostics, **found.diagnostics}
        if found.classical_value is not None:
            diagnostics["classical_value"] = found.classical_value + float(question.offsets[observable])
            if found.classical_converged is not None:
                diagnostics["classical_converged"] = bool(found.classical_converged)
                diagnostics["classical_error"] = float(found.classical_error)
        if question.learnt_coefficients[observable].any():
            lasting = min(found.lasting, found.variance)
            training = min(found.of_training, found.variance - lasting)
            target = max(found.variance - lasting - training, 0.0)
            diagnostics["variance"] = {"target": float(target), "training": float(training), "lasting": float(lasting)}
        if "copies" in diagnostics:
            offset = float(question.offsets[observable])
            diagnostics["copies"] = [copy | {"value": copy["value"] + offset} for copy in diagnostics["copies"]]
        if bound := float(question.bounds[observable]):
            diagnostics["unmeasured_bound"] = bound
        if self.estimate.error_bars[observable] is None:
            diagnostics["is_self_assessed"] = True
        return diagnostics


def apportioned(shots: int, weights: Sequence[int]) -> list[int]:
    """Whole parts that add up to the `shots`, each within 1 of its share."""
    whole = max(sum(weights), 1)
    return [end - start for start, end in pairwise(shots * total // whole for total in accumulate(weights, initial=0))]


def budget_of(
    measured: Measured,
    figures: Mapping[str, FloatArray],
    values: FloatArray,
    slopes: Sequence[FloatArray],
    training_shares: FloatArray,
) -> ErrorBudget:
    """`figures` has the variances, their lasting parts and the shared errors. The others are as in `Estimate`."""
    coefficients = compact(measured.question.learnt_coefficients)
    return ErrorBudget(
        variances=figures["variances"],
        lasting=figures["lasting"],
        shared=figures["shared"],
        signals=scaled(coefficients, values),
        training_shares=training_shares,
        sources=[
            ShotSource(evidence.shots, by_level, coefficients[:, evidence.columns])
            for evidence, by_level in zip(measured.stretches, slopes, strict=False)
        ],
        cohort=measured.cohorts,
    )


def _shared_errors(assessments: Sequence[Assessment]) -> Any:
    """By observable and unknown. None of them makes up more than its whole variance."""
    unknowns = max((len(found.shared_errors) for found in assessments if found.shared_errors is not None), default=0)
    # Single precision halves a large table's memory, but does not reach every unit.
    is_ordinary = all(1e-40 < found.variance < 1e40 for found in assessments if found.variance)
    shared = np.zeros((len(assessments), unknowns), np.float32 if is_ordinary else float)
    for row, found in zip(shared, assessments, strict=True):
        if (errors := found.shared_errors) is not None and errors.any():
            row[: len(errors)] = errors * min(1, math.sqrt(found.variance / (errors @ errors + 1e-300)))
    return shared
