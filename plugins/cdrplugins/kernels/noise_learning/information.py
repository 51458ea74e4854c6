"""Solves the regression of rates: (1 + A' W A) v = g, for a sparse A on standard normal unknowns."""

from typing import Any

import numpy as np

from cdrframework import FloatArray
from cdrplugins.kernels.noise_learning.gram import gram_matrix

_LEAST_INFORMATION = 0.02
# For a larger matrix, conjugate gradients are quicker. They leave errors of a few percent, which do for a ranking.
_LARGEST_MATRIX, _TOLERANCE, _MOST_ITERATIONS = 800, 1e-3, 500


def times_covariance(design: Any, weights: FloatArray, gradient: FloatArray) -> FloatArray:
    """v, which is the posterior covariance times g. Unknowns on which the data say next to nothing keep their prior."""
    diagonal = np.bincount(design.indices, design.data**2 * np.repeat(weights, np.diff(design.indptr)), len(gradient))
    learnt = np.sort(np.argsort(-diagonal, kind="stable")[: max(1, int((diagonal > _LEAST_INFORMATION).sum()))])
    own, solution = design[:, learnt], gradient.copy()
    own.data *= np.repeat(np.sqrt(weights), np.diff(own.indptr))
    solution[learnt] = _solved(own, gradient[learnt])
    return solution


def _solved(design: Any, right: FloatArray) -> FloatArray:
    """(1 + B' B)^-1 times `right`."""
    rows, columns = design.shape
    if 0 < 2 * rows < columns and rows <= _LARGEST_MATRIX:
        # With few rows, the smaller matrix does: (1 + B' B)^-1 = 1 - B' (1 + B B')^-1 B.
        dense = design.toarray()
        return np.asarray(right - _by_cholesky(dense @ dense.T, dense @ right) @ dense)
    if columns <= _LARGEST_MATRIX:
        return _by_cholesky(gram_matrix(design), right)
    from scipy.sparse.linalg import LinearOperator, cg

    precision = LinearOperator((columns, columns), lambda v: v + (design @ v) @ design, dtype=float)
    return np.asarray(cg(precision, right, rtol=_TOLERANCE, maxiter=_MOST_ITERATIONS)[0])


def _by_cholesky(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """(1 + `matrix`)^-1 times `right`. The matrix is written over."""
    from scipy.linalg import cho_factor, cho_solve

    matrix[np.diag_indices(len(matrix))] += 1 + 1e-13 * matrix.diagonal()
    return np.asarray(cho_solve(cho_factor(matrix.T, overwrite_a=True, check_finite=False), right, check_finite=False))
