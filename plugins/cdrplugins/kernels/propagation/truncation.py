"""Estimates what a truncation costs."""

import math

import attrs
import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.propagation.buckets import Propagation

_COARSER, _NEGLIGIBLE = 4, 1e-6


def value_and_error(fine: Propagation, piece: IntArray, refine_error: bool = True) -> tuple[float, float]:
    """The error is the norm of what was dropped. It is refined by the change to a coarser truncation."""
    value, dropped = fine.of(piece)
    error = dropped**0.5
    if not refine_error or error <= _NEGLIGIBLE or not value:
        return value, error
    coarse = attrs.evolve(fine, cutoff=_COARSER * fine.cutoff, most=max(1, fine.most // _COARSER))
    change = coarse.of(piece).value - value
    # Two truncations can agree by chance, and what is dropped tends to pull the value towards zero.
    weights = piece[-1].view(float)
    pull = 0.2 * dropped * np.abs(weights).sum() / (weights @ weights)
    return value, min(error, math.hypot(change, pull)) if change else error
