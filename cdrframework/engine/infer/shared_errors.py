"""The error of a sum of tasks that share shots, or the noise that they learnt."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.infer.stage import Inferred
from cdrframework.engine.point import Place
from cdrframework.results.result import NORMAL_QUANTILE


def half_width_of(weights: FloatArray, places: Sequence[Place], points: Sequence[Inferred]) -> float:
    """Of the tasks at these places, with these weights."""
    sums: dict[int, FloatArray] = {}
    for weight, (point, observable) in zip(weights, places, strict=True):
        if weight:
            sums[point] = sums.get(point, 0.0) + weight * points[point].measured.design.terms.coefficients[observable]
    variance = bound = 0.0
    shared: dict[int, FloatArray | float] = defaultdict(float)
    for point, coefficients in sums.items():
        inferred = points[point]
        assessment, pool = inferred.assess(coefficients), inferred.measured.pool
        variance, bound = variance + assessment.variance, bound + inferred.bound(coefficients)
        if pool is not None and assessment.shared_errors is not None:
            variance -= float(assessment.shared_errors @ assessment.shared_errors)
            shared[id(pool)] = shared[id(pool)] + assessment.shared_errors
    variance += sum(float(np.sum(np.square(errors))) for errors in shared.values())
    return NORMAL_QUANTILE * math.sqrt(max(variance, 0.0)) + bound
