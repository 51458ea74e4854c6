"""Finds the terms that no rotation can change."""

import math

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.circuits.rotations import BitPauli, PauliRotations

# Bounds the search for proofs. A term without one is measured like any other, which only costs shots.
_SEARCH_STEPS = 200_000


def fixed_values(rotations: PauliRotations) -> FloatArray:
    """Each term's value if it is the same for all angles, and NaN if not."""
    steps = max(_SEARCH_STEPS // len(rotations.terms), 2 * len(rotations.axes))
    return np.array([_fixed_value(term, rotations, steps) for term in rotations.terms])


def _fixed_value(term: BitPauli | None, rotations: PauliRotations, steps: int) -> float:
    # The value is a sum over paths, each with its own product of sines and cosines, so none cancel.
    if term is None:
        return 0.0
    if term.x:
        return math.nan if _may_reach_the_diagonal(term, rotations, steps) else 0.0
    if any((axis.x & term.z).bit_count() % 2 for axis in rotations.axes):
        return math.nan
    return 1.0 - term.phase


def _may_reach_the_diagonal(term: BitPauli, rotations: PauliRotations, steps: int) -> bool:
    stack = [(len(rotations.axes), term.x, term.z)]
    seen = set()
    while stack:
        remaining, x, z = stack.pop()
        while x and not x >> rotations.reached[remaining]:
            remaining -= 1
            steps -= 1
            axis = rotations.axes[remaining]
            if ((axis.x & z) ^ (axis.z & x)).bit_count() % 2:
                branch = (remaining, x ^ axis.x, z ^ axis.z)
                if branch not in seen:
                    seen.add(branch)
                    stack.append(branch)
        if not x or steps < 0:
            return True
    return False
