"""Estimates what a truncation costs."""

import math

import attrs
import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.propagation.sums.buckets import Propagation

_COARSER, _NEGLIGIBLE = 4, 1e-6
# Two truncations can agree by chance, so at least this share of the dropped norm is taken to reach the value.
UNTRIED_SHARE = 0.3


def value_and_error(fine: Propagation, piece: IntArray, refine_error: bool = True) -> tuple[float, float]:
    """The error comes from the norm of what was dropped. It is refined by the change to a coarser truncation."""
    value, dropped = fine.of(piece)
    # The terms of a sum drop different Paulis, but their errors may all have one sign.
    coefficients = piece[-1].view(float)
    error = math.sqrt(dropped) * float(np.abs(coefficients).sum() / np.linalg.norm(coefficients)) if dropped else 0.0
    if not refine_error or error <= _NEGLIGIBLE or not value:
        return value, error
    coarse = attrs.evolve(fine, cutoff=_COARSER * fine.cutoff, most=max(1, fine.most // _COARSER))
    change = abs(coarse.of(piece).value - value)
    return value, min(error, max(change, UNTRIED_SHARE * error)) if change else error
