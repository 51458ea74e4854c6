"""Somma's binned spectrum from a time series."""

import math
from functools import lru_cache

import numpy as np

from cdrframework import FloatArray


def bin_centres(bins: int) -> FloatArray:
    return np.linspace(-0.5, 0.5, bins)


def binned_spectrum(real: FloatArray, imaginary: FloatArray, bins: int) -> FloatArray:
    """The q_j, from the parts of <exp(-iHt)> at t = 1, 2, ..., for a spectrum within -1/2 and 1/2."""
    of_real, of_imaginary = _weights(len(real), bins)
    return 1 / (bins - 1) / (2 * math.pi) + of_real @ real + of_imaginary @ imaginary


@lru_cache(maxsize=8)
def _weights(count: int, bins: int) -> tuple[FloatArray, FloatArray]:
    times, width = np.arange(1, count + 1), 1 / (bins - 1)
    points, quadrature = np.polynomial.legendre.leggauss(200 + int(count * width))
    bump = quadrature * np.exp(-1 / (1 - points**2))
    smoothing = np.cos(np.outer(times * width / 2, points)) @ bump / bump.sum()
    window = 2 / math.pi * smoothing * np.sin(times * width / 2) / times
    phases = np.outer(bin_centres(bins), times)
    return window * np.cos(phases), -window * np.sin(phases)
