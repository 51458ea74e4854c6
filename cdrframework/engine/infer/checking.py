"""Gathers the values that are known, for the sake of the others: references, conserved sums, and simple circuits.

A value whose signal S was damped by exp(-E) is off by e S E, if the noise is misjudged by the share e. The values
that simulation has settled give e by weighted least squares.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import attrs
import numpy as np

from cdrframework.circuits.conservation import conserved_value
from cdrframework.circuits.rotations import PauliRotations
from cdrframework.engine.infer.covariance import Covariance
from cdrframework.engine.infer.known_values import Known
from cdrframework.engine.infer.stage import Check, Inferred


def checked(points: Sequence[Inferred], references: Sequence[float]) -> list[Inferred]:
    """`references` are the exact values of the points after the first, if they have any."""
    points = [attrs.evolve(one, known=_conserved(one)) for one in points]
    if references and points[0].fits:
        known = map(_reference, range(len(references)), points[1:], references)
        return [attrs.evolve(points[0], known=[*known, *points[0].known]), *points[1:]]
    cohorts = defaultdict(list)
    for index, one in enumerate(points):
        if one.measured.cohort is not None:
            cohorts[one.measured.cohort].append(index)
    checks = {cohort: _check([points[index] for index in own]) for cohort, own in cohorts.items() if len(own) > 1}
    return [attrs.evolve(one, check=checks.get(one.measured.cohort)) for one in points]  # type: ignore[arg-type]


def _reference(number: int, point: Inferred, exact: float) -> Known:
    design, (coefficients,) = point.measured.design, point.measured.design.terms.coefficients
    estimate = point.estimate(coefficients[design.learnt])
    estimate = estimate._replace(variance=estimate.variance + point.bound(coefficients) ** 2)
    return Known(
        f"reference {number}", estimate, exact - float(np.nansum(coefficients * design.fixed)), point.measured.shots
    )


def _conserved(point: Inferred) -> list[Known]:
    """The sum of the single Z that were measured, where the circuit conserves it and simulation has settled nothing."""
    if not point.fits:
        return []
    design, paulis = point.measured.design, point.measured.design.learnt_paulis
    is_single = ~paulis.x.any(axis=1) & (paulis.z.sum(axis=1) == 1)
    is_settled = (point.assess(one).diagnostics.get("classical_converged", True) for one in design.terms.coefficients)
    if is_single.sum() < 2 or all(is_settled):
        return []
    template, paulis = design.compact
    exact, count = conserved_value(PauliRotations.of(template, paulis[is_single]), template.angles), is_single.sum()
    return [] if exact is None else [Known("the mean of Z", point.estimate(is_single / count), float(exact / count))]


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
