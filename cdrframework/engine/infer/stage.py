"""From what was measured to a result for each observable."""

import math

from cdrframework.arrays import checked_floats
from cdrframework.engine.infer.cross_validation import CrossValidation
from cdrframework.engine.infer.diagnosis import diagnose
from cdrframework.engine.measure.measured import Measured
from cdrframework.extension.ansatz import Ansatz
from cdrframework.results.result import NORMAL_QUANTILE, Result, TermResult


def infer(measured: Measured, ansatz: Ansatz) -> list[Result]:
    design, training = measured.design, measured.training
    values, noisy = design.fixed.copy(), design.fixed.copy()
    fits: list[dict[str, float] | None] = [None] * len(values)
    validation = CrossValidation(ansatz, training) if len(design.learnt) else None
    if validation:
        values[design.learnt], noisy[design.learnt] = validation.values, training.target[0]
        parameters = {
            name: checked_floats(array, design.learnt.shape, f"{type(ansatz).__name__}'s parameter {name}")
            for name, array in validation.fit.parameters.items()
        }
        for column, term in enumerate(design.learnt):
            fits[term] = {name: float(array[column]) for name, array in parameters.items()}

    results = []
    for coefficients in design.terms.coefficients:
        value, raw = float(coefficients @ values), float(coefficients @ noisy)
        error_bar, half_width, warnings = 0.0, 0.0, list(measured.warnings)
        if validation and (learnt := coefficients[design.learnt]).any():
            variances = validation.variances(learnt, measured)
            error_bar, half_width = validation.error_bar(learnt), NORMAL_QUANTILE * math.sqrt(sum(variances))
            warnings += [*validation.fit.warnings, *diagnose(training, learnt, value - raw, variances)]
        terms = tuple(
            TermResult(label, coefficient, own_value, own_noisy, fit)
            for label, coefficient, own_value, own_noisy, fit in zip(
                design.terms.labels, coefficients.tolist(), values.tolist(), noisy.tolist(), fits, strict=True
            )
            if coefficient
        )
        results.append(
            Result(
                value=value,
                noisy=raw,
                error_bar=error_bar,
                interval=(value - half_width, value + half_width),
                shots=measured.shots,
                warnings=tuple(warnings),
                terms=terms,
                training=training,
                diagnostics=measured.diagnostics,
            )
        )
    return results
