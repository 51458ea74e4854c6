"""The error of a sum of tasks that share shots, or the noise that they learnt."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.infer.stage import Inferred
from cdrframework.engine.point import Place
from cdrframework.results.result import NORMAL_QUANTILE


def by_point(
    weights: FloatArray, places: Sequence[Place], points: Sequence[Inferred]
) -> Iterator[tuple[int, float, FloatArray]]:
    """A sum of the tasks at these places: each point that is in it, with a factor and its terms' coefficients."""
    tasks: dict[int, list[tuple[float, FloatArray]]] = defaultdict(list)
    for weight, (point, observable) in zip(weights, places, strict=True):
        if weight:
            tasks[point].append((weight, points[point].measured.design.terms.coefficients[observable]))
    for point, own in tasks.items():
        # A task that is alone at its point has been assessed already.
        scale, coefficients = own[0] if len(own) == 1 else (1.0, np.sum([weight * one for weight, one in own], axis=0))
        yield point, scale, coefficients


def half_width_of(weights: FloatArray, places: Sequence[Place], points: Sequence[Inferred]) -> float:
    """Of the tasks at these places, with these weights."""
    variance = bound = 0.0
    shared: dict[int, FloatArray | float] = defaultdict(float)
    for point, scale, coefficients in by_point(weights, places, points):
        inferred = points[point]
        assessment, cohort = inferred.assess(coefficients), inferred.measured.cohort
        variance, bound = variance + scale**2 * assessment.variance, bound + abs(scale) * inferred.bound(coefficients)
        if cohort is not None and assessment.shared_errors is not None:
            errors = scale * assessment.shared_errors
            variance -= float(errors @ errors)
            shared[cohort] = shared[cohort] + errors
    variance += sum(float(np.sum(np.square(errors))) for errors in shared.values())
    return NORMAL_QUANTILE * math.sqrt(max(variance, 0.0)) + bound
