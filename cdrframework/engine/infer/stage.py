"""From what was measured to a result for each observable."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.design import NOTHING_SPENT
from cdrframework.engine.infer.error_parts import ErrorParts
from cdrframework.engine.infer.fitted import Fitted
from cdrframework.engine.measure.measured import Measured
from cdrframework.extension.ansatz import Ansatz, Assessment
from cdrframework.results.result import NORMAL_QUANTILE, Result, TermResult

_UNMEASURED = (
    "Much of the interval is the bound on terms that were too small for the first budget to measure. A new run of this "
    "size, without top_up, would measure them."
)
_KNOWN = f"No rotation can change this observable, {NOTHING_SPENT} on it. Its noisy value was not measured."


def infer(measured: Measured, ansatz: Ansatz) -> "Inferred":
    return Inferred(measured, [Fitted.of(epoch, ansatz) for epoch in epochs_to_fit(measured)])


def epochs_to_fit(measured: Measured) -> Sequence[Measured]:
    return (measured.epochs or [measured]) if len(measured.design.learnt) else []


@attrs.frozen(eq=False)
class Inferred:
    """Has a fit for each epoch of the device's noise: usually one, and none where all terms are known."""

    measured: Measured
    fits: list[Fitted]
    provenance: Mapping[str, Any] = attrs.field(factory=dict)

    @cached_property
    def results(self) -> list[Result]:
        design = self.measured.design
        values, noisy = design.fixed.copy(), design.fixed.copy()
        parameters: list[dict[str, float] | None] = [None] * len(values)
        if self.fits:
            values[design.learnt] = self._weights @ np.array([fit.summary.values for fit in self.fits])
            noisy[design.learnt] = self.measured.training.target[0]
            for term, own in zip(design.learnt, self.fits[-1].summary.parameters, strict=True):
                parameters[term] = own
        return [self._result(coefficients, values, noisy, parameters) for coefficients in design.terms.coefficients]

    def with_warning(self, warning: str | None) -> "Inferred":
        if warning is None:
            return self
        return Inferred(attrs.evolve(self.measured, warnings=(*self.measured.warnings, warning)), self.fits)

    @property
    def is_outdated(self) -> bool:
        """Whether training data from earlier calls no longer fit the device."""
        return any(fit.summary.is_outdated for fit in self.fits)

    def assess(self, coefficients: FloatArray) -> Assessment:
        """For coefficients of all terms. The epochs' shot noise is independent, and their bias is not."""
        learnt = coefficients[self.measured.design.learnt]
        if not learnt.any():
            return Assessment(variance=0.0, classical_value=0.0)
        each = [fit.assess(learnt) for fit in self.fits]
        if len(each) == 1:
            return each[0]
        variances, of_training, lasting = np.array([[one.variance, one.of_training, one.lasting] for one in each]).T
        shared = float(self._weights @ np.sqrt(lasting)) ** 2
        return attrs.evolve(
            each[-1],
            variance=float(self._weights**2 @ np.maximum(variances - lasting, 0)) + shared,
            of_training=float(self._weights**2 @ of_training),
            lasting=shared,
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
        if self.measured.design.shares_training and not self.measured.has_own_training:
            # Shared circuits get more shots in step with the targets.
            of_target, of_training = of_target * (1 + of_training / (of_target.sum() + 1e-300)), 0.0
        elif not self.measured.has_own_training:
            of_training, lasting = 0.0, lasting + of_training
        lasting = (math.sqrt(lasting) + self.bound(coefficients) / NORMAL_QUANTILE) ** 2
        if not (falling := of_target.sum() + of_training):
            return ErrorParts(of_target, 0.0, error**2)
        scale = max(error**2 - lasting, 0.0) / falling
        return ErrorParts(scale * of_target, scale * of_training, lasting)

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
        measured, design, assessment = self.measured, self.measured.design, self.assess(coefficients)
        value, half_width, learnt = (
            float(coefficients @ values),
            self.half_width(coefficients),
            coefficients[design.learnt],
        )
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
            shots=measured.shots if learnt.any() else 0,
            warnings=(*warnings, *(_UNMEASURED,) * (bound > 0.3 * half_width > 0)),
            terms=tuple(TermResult(*term) for term in terms if term[1]),
            training=measured.training,
            diagnostics=diagnostics,
            provenance=self._provenance,
        )
