"""From evidence to a result for each observable."""

import math

from cdrframework.ansatz import Ansatz
from cdrframework.arrays import checked_floats
from cdrframework.engine.diagnosis import diagnose
from cdrframework.engine.evidence import Evidence
from cdrframework.engine.uncertainty import Inference
from cdrframework.result import NORMAL_QUANTILE, Result, TermResult


def conclude(evidence: Evidence, ansatz: Ansatz) -> list[Result]:
    design, training = evidence.design, evidence.training
    values, noisy = design.fixed.copy(), design.fixed.copy()
    fits: list[dict[str, float] | None] = [None] * len(values)
    inference = Inference(ansatz, training) if len(design.learnt) else None
    if inference:
        values[design.learnt], noisy[design.learnt] = inference.values, training.target[0]
        parameters = {
            name: checked_floats(array, design.learnt.shape, f"{type(ansatz).__name__}'s parameter {name}")
            for name, array in inference.fit.parameters.items()
        }
        for column, term in enumerate(design.learnt):
            fits[term] = {name: float(array[column]) for name, array in parameters.items()}

    results = []
    for coefficients in design.terms.coefficients:
        value, raw = float(coefficients @ values), float(coefficients @ noisy)
        error_bar, half_width, warnings = 0.0, 0.0, list(evidence.warnings)
        if inference and (learnt := coefficients[design.learnt]).any():
            variances = inference.variances(learnt, evidence)
            error_bar, half_width = inference.error_bar(learnt), NORMAL_QUANTILE * math.sqrt(sum(variances))
            warnings += [*inference.fit.warnings, *diagnose(training, learnt, value - raw, variances)]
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
                shots=evidence.shots,
                warnings=tuple(warnings),
                terms=terms,
                training=training,
                diagnostics=evidence.diagnostics,
            )
        )
    return results
