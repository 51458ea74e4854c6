"""From what was measured to a result for each observable."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.design import NOTHING_SPENT
from cdrframework.engine.infer.covariance import PointErrors
from cdrframework.engine.infer.error_parts import ErrorParts, Shortfall
from cdrframework.engine.infer.fitted import Fitted
from cdrframework.engine.infer.known_values import Estimate, Known, in_the_light_of
from cdrframework.engine.measure.measured import Measured
from cdrframework.extension.ansatz import Ansatz, Assessment
from cdrframework.results.result import NORMAL_QUANTILE, Result, TermResult

_UNMEASURED = (
    "Much of the interval is the bound on terms that were too small for the first budget to measure. A new run of this "
    "size, without top_up, would measure them."
)
_KNOWN = f"No rotation can change this observable, {NOTHING_SPENT} on it. Its noisy value was not measured."
_SURE_EXCESS = 3.0


def infer(measured: Measured, ansatz: Ansatz, pool: Executor | None = None) -> "Inferred":
    return Inferred(measured, [Fitted.of(epoch, ansatz, pool) for epoch in epochs_to_fit(measured)])


def epochs_to_fit(measured: Measured) -> Sequence[Measured]:
    return (measured.epochs or [measured]) if len(measured.design.learnt) else []


class Check(NamedTuple):
    """By what share the correction overshoots, where some `circuits` of a cohort have values that are known."""

    excess: float
    deviation: float
    circuits: int

    @staticmethod
    def exponent_of(assessment: Assessment) -> float:
        return -math.log(max(assessment.diagnostics["damping"], 1e-12))

    def applied(self, assessment: Assessment, value: float) -> Assessment:
        """To a value that simulation has not settled."""
        if assessment.diagnostics.get("classical_converged", True) or "damping" not in assessment.diagnostics:
            return assessment
        assessment = attrs.evolve(assessment, diagnostics={**assessment.diagnostics, "check": self._asdict()})
        if abs(self.excess) <= _SURE_EXCESS * self.deviation:
            return assessment
        more = (self.excess * value * self.exponent_of(assessment)) ** 2
        warning = (
            f"On the circuits whose values simulation settles, the correction was {abs(self.excess):.0%} too "
            f"{'large' if self.excess > 0 else 'small'}. It is likely off here too, and the interval allows for that."
        )
        return attrs.evolve(
            assessment,
            variance=assessment.variance + more,
            lasting=assessment.lasting + more,
            warnings=(*assessment.warnings, warning),
        )


@attrs.frozen(eq=False)
class Inferred:
    """Has a fit for each epoch of the device's noise: usually one, and none where all terms are known."""

    measured: Measured
    fits: list[Fitted]
    provenance: Mapping[str, Any] = attrs.field(factory=dict)
    check: Check | None = None
    known: Sequence[Known] = ()

    @cached_property
    def values(self) -> FloatArray:
        """Of the learnt terms."""
        return self._weights @ np.array([fit.summary.values for fit in self.fits]) if self.fits else np.zeros(0)

    @property
    def errors(self) -> PointErrors:
        observables = self.measured.design.terms.coefficients
        variances = np.array([self.half_width(one) / NORMAL_QUANTILE for one in observables]) ** 2
        found = [self.assess(one) for one in observables]
        unknowns = max((len(one.shared_errors) for one in found if one.shared_errors is not None), default=0)
        shared: Any = np.zeros((len(found), unknowns), np.float32)
        for row, one in zip(shared, found, strict=True):
            if (errors := one.shared_errors) is not None and errors.any():
                row[: len(errors)] = errors * min(1, math.sqrt(one.variance / (errors @ errors)))
        falling = np.maximum([one.variance - one.lasting for one in found], np.square(shared, dtype=float).sum(axis=1))
        slopes = np.array([weight * fit.slopes for weight, fit in zip(self._weights, self.fits, strict=False)])
        return PointErrors(self.measured, variances, (variances - falling).clip(0), shared, self.values, slopes)

    @cached_property
    def results(self) -> list[Result]:
        design = self.measured.design
        values, noisy = design.fixed.copy(), design.fixed.copy()
        parameters: list[dict[str, float] | None] = [None] * len(values)
        if self.fits:
            values[design.learnt] = self.values
            noisy[design.learnt] = self.measured.training.target[0]
            for term, own in zip(design.learnt, self.fits[-1].summary.parameters, strict=True):
                parameters[term] = own
        return [self._result(coefficients, values, noisy, parameters) for coefficients in design.terms.coefficients]

    def with_warning(self, warning: str | None) -> "Inferred":
        if warning is None:
            return self
        return attrs.evolve(self, measured=attrs.evolve(self.measured, warnings=(*self.measured.warnings, warning)))

    @property
    def is_outdated(self) -> bool:
        """Whether training data from earlier calls no longer fit the device."""
        return any(fit.summary.is_outdated for fit in self.fits)

    def assess(self, coefficients: FloatArray) -> Assessment:
        """For coefficients of all terms."""
        return self._judged(coefficients[self.measured.design.learnt])[1]

    def estimate(self, learnt: FloatArray) -> Estimate:
        """For coefficients of the learnt terms, and without what other values add."""
        found, fits = self._of_all_epochs(learnt), zip(self._weights, self.fits, strict=True)
        of_shots = min(sum(weight**2 * fit.shot_variance(learnt) for weight, fit in fits), found.variance)
        shared = np.zeros(0) if found.shared_errors is None or self.measured.cohort is None else found.shared_errors
        shared = shared * min(1, math.sqrt((found.variance - of_shots) / (shared @ shared + 1e-300)))
        levels = self.measured.training.target @ learnt
        return Estimate(float(learnt @ self.values), found.variance, of_shots, shared, levels)

    def _judged(self, learnt: FloatArray) -> tuple[float, Assessment]:
        """What known values add to the sum, and its assessment."""
        if not learnt.any():
            return 0.0, Assessment(variance=0.0, classical_value=0.0)
        found = self._of_all_epochs(learnt)
        found = self.check.applied(found, float(learnt @ self.values)) if self.check else found
        if not self.known:
            return 0.0, found
        return in_the_light_of(self.known, self.estimate(learnt)._replace(variance=found.variance), found)

    def _of_all_epochs(self, learnt: FloatArray) -> Assessment:
        """Their shot noise is independent, and their bias is not."""
        each = [fit.assess(learnt) for fit in self.fits]
        if len(each) == 1:
            return each[0]
        variances, of_training, lasting = np.array([[one.variance, one.of_training, one.lasting] for one in each]).T
        shared = float(self._weights @ np.sqrt(lasting)) ** 2
        weighted = zip(self._weights, each, strict=True)
        errors = [weight * one.shared_errors for weight, one in weighted if one.shared_errors is not None]
        return attrs.evolve(
            each[-1],
            variance=float(self._weights**2 @ np.maximum(variances - lasting, 0)) + shared,
            of_training=float(self._weights**2 @ of_training),
            lasting=shared,
            shared_errors=None if len(errors) < len(each) else np.concatenate(errors),
            warnings=tuple(dict.fromkeys(warning for one in each for warning in one.warnings)),
        )

    def error_parts(self, coefficients: FloatArray) -> ErrorParts:
        """They add up to the square of the interval's half-width over 1.96."""
        design, whole = self.measured.design, self.assess(coefficients)
        learnt, error = coefficients[design.learnt], self.half_width(coefficients) / NORMAL_QUANTILE
        if not learnt.any():
            return ErrorParts(np.zeros((len(self.measured.training.target), len(design.groups))), 0.0, error**2)
        target = sum(weight**2 * fit.of_target(learnt) for weight, fit in zip(self._weights, self.fits, strict=True))
        of_target, of_training, lasting = np.asarray(target), whole.of_training, whole.lasting
        if not self.measured.can_train:
            of_training, lasting = 0.0, lasting + of_training
        lasting = (math.sqrt(lasting) + self.bound(coefficients) / NORMAL_QUANTILE) ** 2
        if not (falling := of_target.sum() + of_training):
            return ErrorParts(of_target, 0.0, error**2)
        scale = max(error**2 - lasting, 0.0) / falling
        return ErrorParts(scale * of_target, scale * of_training, lasting)

    def shortfall(self, precision: float) -> Shortfall | None:
        errors = [self.error_parts(one) for one in self.measured.design.terms.coefficients]
        unmet = [one for one in errors if one.total > precision**2]
        return Shortfall(unmet, math.sqrt(max(one.total for one in unmet)), precision) if unmet else None

    def half_width(self, coefficients: FloatArray) -> float:
        return NORMAL_QUANTILE * math.sqrt(self.assess(coefficients).variance) + self.bound(coefficients)

    def bound(self, coefficients: FloatArray) -> float:
        """The most that the terms which were too small to measure can add up to."""
        return float(np.abs(coefficients[list(self.measured.design.neglected)]).sum())

    @cached_property
    def _provenance(self) -> Mapping[str, Any]:
        return {**self.provenance, "ansatz": type(self.fits[-1].ansatz).__name__ if self.fits else None}

    @cached_property
    def _weights(self) -> FloatArray:
        if len(self.fits) == 1:
            return np.ones(1)
        precisions = np.array(
            [1 / (fit.assess(self.measured.training.coefficients).variance + 1e-300) for fit in self.fits]
        )
        return np.asarray(precisions / precisions.sum())

    def _result(
        self, coefficients: FloatArray, values: FloatArray, noisy: FloatArray, parameters: list[dict[str, float] | None]
    ) -> Result:
        measured, design, half_width = self.measured, self.measured.design, self.half_width(coefficients)
        shift, assessment = self._judged(learnt := coefficients[design.learnt])
        if shift:
            values, parts = values.copy(), (learnt * self.values) ** 2 + 1e-30 * learnt**2
            values[design.learnt] += shift * parts / parts.sum() / np.where(learnt, learnt, 1)
        value = float(coefficients @ values)
        diagnostics = {**measured.diagnostics, **assessment.diagnostics}
        if assessment.classical_value is not None:
            diagnostics["classical_value"] = assessment.classical_value + float(np.nansum(coefficients * design.fixed))
        if learnt.any():
            lasting = min(assessment.lasting, assessment.variance)
            training = min(assessment.of_training, assessment.variance - lasting)
            target = max(assessment.variance - lasting - training, 0.0)
            diagnostics["variance"] = {"target": float(target), "training": float(training), "lasting": float(lasting)}
        if bound := self.bound(coefficients):
            diagnostics["unmeasured_bound"] = bound
        warnings = (*measured.warnings, *assessment.warnings) if learnt.any() else design.warnings
        if self.fits and not learnt.any() and not bound:
            warnings += (_KNOWN,)
        error_bar = self.fits[-1].error_bar(learnt) if learnt.any() else 0.0
        if error_bar is None:
            diagnostics["is_self_assessed"], error_bar = True, 3 * half_width / NORMAL_QUANTILE
        terms = zip(
            design.terms.labels, coefficients.tolist(), values.tolist(), noisy.tolist(), parameters, strict=True
        )
        return Result(
            value=value,
            noisy=float(coefficients @ noisy),
            error_bar=error_bar,
            interval=(value - half_width, value + half_width),
            shots=measured.shots + sum(one.shots for one in self.known) if learnt.any() else 0,
            warnings=(*warnings, *(_UNMEASURED,) * (bound > 0.3 * half_width > 0)),
            terms=tuple(TermResult(*term) for term in terms if term[1]),
            training=measured.training,
            diagnostics=diagnostics,
            provenance=self._provenance,
        )
