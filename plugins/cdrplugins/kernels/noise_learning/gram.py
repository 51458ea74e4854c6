"""The matrix of the normal equations of a sparse regression, and the same in other unknowns."""

from typing import Any

import numpy as np

from cdrframework import FloatArray

# Multiplications: so few that they take a few milliseconds, and how many BLAS does while the kernel does one.
_FEW, _GAIN_OF_BLAS = 1e8, 16
# From this size on, the copies that SciPy makes of a matrix cost more than the arithmetic.
_LARGE = 300


def gram_matrix(design: Any, out: FloatArray | None = None) -> FloatArray:
    """A' A, for A in sparse rows."""
    rows, columns = design.shape
    if rows * columns**2 < max(_FEW, _GAIN_OF_BLAS * np.square(np.diff(design.indptr), dtype=float).sum()):
        dense = design.toarray()
        return np.asarray(np.matmul(dense.T, dense, out=out))
    from cdrplugins.kernels.noise_learning.gram_kernel import fill_gram_matrix

    matrix = np.empty((columns, columns)) if out is None else out
    fill_gram_matrix(*_arrays(design), matrix)
    return matrix


def congruent_diagonal(rows: Any, matrix: FloatArray) -> FloatArray:
    """That of B G B', for B in sparse `rows` and a symmetric `matrix` G."""
    if len(matrix) < _LARGE:
        owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        return np.asarray(np.bincount(owners, rows.data * (rows @ matrix)[owners, rows.indices], rows.shape[0]), float)
    from cdrplugins.kernels.noise_learning.gram_kernel import diagonal_of_congruent

    return diagonal_of_congruent(*_arrays(rows), matrix)


def congruent(rows: Any, matrix: FloatArray, room: FloatArray) -> FloatArray:
    """B G B' itself, in the flat array `room`. Only its lower triangle may be read."""
    out = room[: rows.shape[0] ** 2].reshape(rows.shape[0], -1)
    if len(matrix) < _LARGE:
        out[:] = rows @ np.ascontiguousarray((rows @ matrix).T)
        return out
    from cdrplugins.kernels.noise_learning.gram_kernel import fill_congruent

    fill_congruent(*_arrays(rows), matrix, out)
    return out


def _arrays(rows: Any) -> tuple[Any, Any, FloatArray]:
    return rows.indptr.astype(np.int64, copy=False), rows.indices.astype(np.int32, copy=False), rows.data
