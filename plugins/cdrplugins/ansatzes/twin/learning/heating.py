"""Entangling gates that get worse along a circuit, as they do in an ion trap.

A gate's rates are multiplied by 1 + h (u - 1/2) + c (u log u + 1/4) / 2, where u is the count of gates before it over
that of the longest unfolded circuit. Both *shapes* average to 0 over that circuit, so the rates stay its mean ones.
The unknowns are the factors 1 + h and 1 + c.
"""

from typing import Any

import numpy as np

from cdrframework import FloatArray
from cdrplugins.kernels.noise_learning.error_model import ErrorModel

FACTORS = 2


def shapes_of(model: ErrorModel, longest: int) -> FloatArray:
    """By level, shape and code."""
    ages = model.ages / longest
    return np.stack([ages - 0.5, (ages * np.log(ages + 1e-300) + 0.25) / 2], axis=1).repeat(16, axis=2)


def of_entanglers(counts: Any, model: ErrorModel) -> Any:
    """A sparse matrix of counts, without those of other errors."""
    theirs = counts.copy()
    theirs.data *= model.is_of_entanglers[theirs.indices]
    theirs.eliminate_zeros()
    return theirs
