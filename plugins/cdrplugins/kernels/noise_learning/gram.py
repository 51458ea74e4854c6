"""The matrix of the normal equations of a sparse regression."""

from typing import Any

import numpy as np

from cdrframework import FloatArray

# Multiplications: so few that they take a few milliseconds, and how many BLAS does while the kernel does one.
_FEW, _GAIN_OF_BLAS = 1e8, 16


def gram_matrix(design: Any) -> FloatArray:
    """A' A, for A in sparse rows."""
    rows, columns = design.shape
    if rows * columns**2 < max(_FEW, _GAIN_OF_BLAS * np.square(np.diff(design.indptr), dtype=float).sum()):
        dense = design.toarray()
        return np.asarray(dense.T @ dense)
    from cdrplugins.kernels.noise_learning.gram_kernel import add_gram_matrix

    design, matrix = design.tocsc().tocsr(), np.zeros((columns, columns))
    add_gram_matrix(design.indptr.astype(np.int64), design.indices.astype(np.int64), design.data, matrix)
    return matrix
