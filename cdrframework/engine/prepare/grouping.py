"""Chooses the measurement settings, how much each matters, and the terms that are too small for a setting."""

from typing import NamedTuple

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.measuring.setting import group_terms

# Terms are left out as long as their bound stays under this share of the shot noise.
_NEGLIGIBLE = 0.1
_ROUNDS = 40


class Grouping(NamedTuple):
    """`groups` index the terms that are not `is_neglected`. A term is in every setting that measures it."""

    is_neglected: BoolArray
    groups: tuple[tuple[int, ...], ...]
    weights: FloatArray


def group(paulis: PauliList, coefficients: FloatArray, shots: int | None, precision: float | None) -> Grouping:
    """`coefficients` are by observable and term. Without `shots` no term is left out."""
    sizes = np.abs(coefficients).max(axis=0)
    is_small = np.zeros(len(sizes), dtype=bool)
    if shots is not None:
        noise = np.maximum(np.linalg.norm(coefficients, axis=1) / np.sqrt(shots), precision or 0)
        rising = np.argsort(sizes, kind="stable")
        bounds = np.cumsum(np.abs(coefficients[:, rising]), axis=1)
        is_small[rising[:-1]] = (bounds <= _NEGLIGIBLE * noise[:, np.newaxis]).all(axis=0)[:-1]
    letters, large = paulis.x + 2 * paulis.z.astype(np.uint8), np.flatnonzero(~is_small)
    bases = [letters[large[list(members)]].max(axis=0) for members in group_terms(paulis[large], sizes[large])]
    measures = np.array([((letters == 0) | (letters == basis)).all(axis=1) for basis in bases])
    is_measured = np.asarray(measures.any(axis=0))
    measures = measures[:, is_measured]
    groups = tuple(tuple(np.flatnonzero(row).tolist()) for row in measures)
    return Grouping(~is_measured, groups, _weights(measures, sizes[is_measured]))


def _weights(measures: BoolArray, sizes: FloatArray) -> FloatArray:
    """In proportion to the shots that give the least variance, for terms that scatter alike and independently."""
    weights = np.sqrt(measures @ sizes**2)
    for _ in range(_ROUNDS if (measures.sum(axis=0) > 1).any() else 0):
        weights = weights * np.sqrt(measures @ (sizes / (weights @ measures)) ** 2)
    return np.asarray(weights)
