"""Matrices of weights, a row for each sum. Thousands of sums of few terms must not cost the square of their number."""

from typing import Any, TypeAlias

import numpy as np

from cdrframework.arrays import FloatArray

Weights: TypeAlias = Any
"""A NumPy matrix, or a sparse array of SciPy's."""

_MOST_ENTRIES_ALWAYS_DENSE, _LEAST_DENSITY = 4096, 0.05


def compact(weights: Weights) -> Weights:
    """Dense or sparse, whichever is quicker to multiply with."""
    is_dense, entries = isinstance(weights, np.ndarray), weights.shape[0] * weights.shape[1]
    filled = np.count_nonzero(weights) if is_dense else weights.nnz
    if entries <= _MOST_ENTRIES_ALWAYS_DENSE or filled >= _LEAST_DENSITY * entries:
        return dense(weights)
    from scipy import sparse

    return sparse.csr_array(weights)


def dense(weights: Weights) -> FloatArray:
    return np.asarray(weights if isinstance(weights, np.ndarray) else weights.toarray())


def scaled(weights: Weights, factors: FloatArray) -> Weights:
    """Times the `factors`, which broadcast as in NumPy."""
    return weights * factors if isinstance(weights, np.ndarray) else weights.multiply(factors).tocsr()


def squared_norms(weights: Weights) -> FloatArray:
    """Of each row."""
    if isinstance(weights, np.ndarray):
        return np.asarray(np.einsum("ij,ij->i", weights, weights))
    return np.asarray(weights.multiply(weights).sum(axis=1))
