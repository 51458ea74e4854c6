"""From what was measured to a result for each observable."""

import math
from functools import cached_property

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.engine.infer.cross_validation import CrossValidation, checked_fit, checked_predictions
from cdrframework.engine.infer.diagnosis import diagnose
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.train.generating import as_json
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Ansatz, Assessment, Fit
from cdrframework.results.result import NORMAL_QUANTILE, Result, TermResult


def infer(measured: Measured, ansatz: Ansatz) -> list[Result]:
    design, training = measured.design, measured.training
    values, noisy = design.fixed.copy(), design.fixed.copy()
    fits: list[dict[str, float] | None] = [None] * len(values)
    fitted = _Fitted(measured, ansatz, checked_fit(ansatz, training)) if len(design.learnt) else None
    if fitted:
        values[design.learnt], noisy[design.learnt] = fitted.values, training.target[0]
        for term, parameters in zip(design.learnt, fitted.parameters(), strict=True):
            fits[term] = parameters

    results = []
    for coefficients in design.terms.coefficients:
        value, learnt = float(coefficients @ values), coefficients[design.learnt]
        error_bar, assessment = 0.0, Assessment(variance=0.0, classical_value=0.0)
        if fitted and learnt.any():
            error_bar, assessment = fitted.error_bar(learnt), fitted.assess(learnt)
        diagnostics = {**measured.diagnostics, **assessment.diagnostics}
        if assessment.classical_value is not None:
            diagnostics["classical_value"] = assessment.classical_value + float(np.nansum(coefficients * design.fixed))
        terms = zip(design.terms.labels, coefficients.tolist(), values.tolist(), noisy.tolist(), fits, strict=True)
        half_width = NORMAL_QUANTILE * math.sqrt(assessment.variance)
        results.append(
            Result(
                value=value,
                noisy=float(coefficients @ noisy),
                error_bar=error_bar,
                interval=(value - half_width, value + half_width),
                shots=measured.shots,
                warnings=(*measured.warnings, *assessment.warnings),
                terms=tuple(TermResult(*term) for term in terms if term[1]),
                training=training,
                diagnostics=diagnostics,
            )
        )
    return results


@attrs.frozen(eq=False)
class _Fitted:
    measured: Measured
    ansatz: Ansatz
    fit: Fit

    @cached_property
    def values(self) -> FloatArray:
        return checked_predictions(self.ansatz, self.fit, self.measured.training.target[np.newaxis]).ravel()

    def parameters(self) -> list[dict[str, float]]:
        arrays = {
            name: checked_floats(array, self.values.shape, f"{type(self.ansatz).__name__}'s parameter {name}")
            for name, array in self.fit.parameters.items()
        }
        return [{name: float(array[term]) for name, array in arrays.items()} for term in range(len(self.values))]

    def error_bar(self, coefficients: FloatArray) -> float:
        """The paper's 3 sqrt(C / (L - 1)), from the residuals of the whole sum."""
        residuals = self._residuals @ coefficients
        return 3 * math.sqrt(residuals @ residuals / (len(residuals) - 1))

    def assess(self, coefficients: FloatArray) -> Assessment:
        name, training, target = type(self.ansatz).__name__, self.measured.training, self.measured.target
        assert target is not None
        if self.fit.assess is None:
            variances = self._validation.variances(coefficients, target, self.measured.twirl_noise)
            correction = float(coefficients @ (self.values - training.target[0]))
            doubts = diagnose(training, coefficients, correction, variances)
            assessment = Assessment(variance=sum(variances), warnings=tuple(doubts))
        elif not isinstance(assessment := self.fit.assess(coefficients), Assessment):
            raise CDRError(f"{name}'s assess must return an Assessment, not {type(assessment).__name__}.")
        warnings, diagnostics = (*self.fit.warnings, *assessment.warnings), as_json(dict(assessment.diagnostics), name)
        if drift := target.drift(np.outer(np.eye(len(training.target))[0], coefficients)):
            diagnostics["drift"] = drift
            warnings += (
                f"The noise drifted: the measured value changed by {drift:.2g} over the run. Steady drift cancels, "
                "because all circuits took turns, and the interval allows for the rest.",
            )
        return attrs.evolve(assessment, warnings=warnings, diagnostics=diagnostics)

    @cached_property
    def _residuals(self) -> FloatArray:
        training = self.measured.training
        return training.exact - checked_predictions(self.ansatz, self.fit, training.levels)

    @cached_property
    def _validation(self) -> CrossValidation:
        return CrossValidation(self.ansatz, self.measured.training, self.fit)
