"""Checks a cohort's mitigation on the values that simulation alone has settled, for the sake of the others.

A value whose signal S was damped by exp(-E) is off by e S E, if the noise is misjudged by the share e. The settled
values give e by weighted least squares.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import attrs
import numpy as np

from cdrframework.engine.infer.covariance import Covariance
from cdrframework.engine.infer.stage import Check, Inferred


def checked(points: Sequence[Inferred]) -> list[Inferred]:
    cohorts = defaultdict(list)
    for index, one in enumerate(points):
        if one.measured.cohort is not None:
            cohorts[one.measured.cohort].append(index)
    checks = {cohort: _check([points[index] for index in own]) for cohort, own in cohorts.items() if len(own) > 1}
    return [attrs.evolve(one, check=checks.get(one.measured.cohort)) for one in points]  # type: ignore[arg-type]


def _check(points: Sequence[Inferred]) -> Check | None:
    places, figures, has_unsettled = [], [], False
    for index, one in enumerate(points):
        for number, coefficients in enumerate(one.measured.design.terms.coefficients):
            found = one.assess(coefficients)
            if found.classical_value is None or not {"classical_converged", "damping"} <= found.diagnostics.keys():
                continue
            has_unsettled |= not found.diagnostics["classical_converged"]
            if found.diagnostics["classical_converged"] and found.variance:
                places.append((index, number))
                gap = coefficients[one.measured.design.learnt] @ one.values - found.classical_value
                lever = found.classical_value * Check.exponent_of(found)
                figures.append((gap, lever, found.variance, found.diagnostics.get("classical_error", 0.0)))
    if not has_unsettled or not figures:
        return None
    gaps, levers, variances, doubts = np.array(figures).T
    if not levers.any():
        return None
    weights = levers / variances / (levers**2 / variances).sum()
    (variance,) = Covariance([one.errors for one in points], places).variances_of(weights[np.newaxis])
    deviation = math.sqrt(variance + float(np.abs(weights) @ doubts) ** 2)
    return Check(float(weights @ gaps), deviation, len({point for point, _ in places}))
