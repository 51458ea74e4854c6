"""Which RZ angles are Clifford."""

import math

import numpy as np
from numpy.typing import ArrayLike

from cdrframework.arrays import BoolArray, FloatArray

QUARTER_TURN = math.pi / 2
# Wide enough for pi/2 printed to six decimals, and far below what any number of shots resolves.
CLIFFORD_TOLERANCE = 1e-6


def nearest_clifford(angles: ArrayLike) -> FloatArray:
    """The multiple of pi/2 nearest to each angle."""
    return np.asarray(np.round(np.asarray(angles, dtype=np.float64) / QUARTER_TURN) * QUARTER_TURN)


def is_clifford(angles: ArrayLike) -> BoolArray:
    """Whether each angle is within 1e-6 of a multiple of pi/2.

    >>> is_clifford([1.5707963, 5 * math.pi / 2, 0.05]).tolist()
    [True, True, False]
    """
    return np.asarray(np.abs(np.asarray(angles) - nearest_clifford(angles)) <= CLIFFORD_TOLERANCE)


def snapped(angles: FloatArray) -> FloatArray:
    """The angles, with those that count as Clifford made exactly so."""
    return np.where(is_clifford(angles), nearest_clifford(angles), angles)
