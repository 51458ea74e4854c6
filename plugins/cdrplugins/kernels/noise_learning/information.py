"""Solves the regression of rates: (1 + A' W A) v = g, for a sparse A on standard normal unknowns."""

from typing import Any

import numpy as np

from cdrframework import FloatArray
from cdrplugins.kernels.noise_learning.gram import gram_matrix

_MOST_UNKNOWNS, _LEAST_INFORMATION = 3500, 0.02


class Information:
    """Unknowns on which the data say next to nothing keep their prior, which bounds the size of the matrix."""

    def __init__(self, design: Any, weights: FloatArray) -> None:
        from scipy.linalg import cho_factor

        diagonal = np.bincount(
            design.indices, design.data**2 * np.repeat(weights, np.diff(design.indptr)), design.shape[1]
        )
        ranked = np.argsort(-diagonal, kind="stable")[:_MOST_UNKNOWNS]
        self.learnt = np.sort(ranked[: max(1, int((diagonal > _LEAST_INFORMATION).sum()))])
        own = design[:, self.learnt]
        own.data *= np.repeat(np.sqrt(weights), np.diff(own.indptr))
        # With few rows B, the smaller matrix does: (1 + B' B)^-1 = 1 - B' (1 + B B')^-1 B.
        self._rows = own.toarray() if 0 < 2 * own.shape[0] < own.shape[1] else None
        matrix = gram_matrix(own) if self._rows is None else self._rows @ self._rows.T
        matrix[np.diag_indices(len(matrix))] += 1 + 1e-13 * matrix.diagonal()
        self._factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)

    def solve(self, right: FloatArray) -> FloatArray:
        """The solution for the unknowns that are learnt, and zero for the others."""
        from scipy.linalg import cho_solve

        solution, own = np.zeros_like(right), right[self.learnt]
        if self._rows is None:
            solution[self.learnt] = cho_solve(self._factor, own, check_finite=False)
        else:
            solution[self.learnt] = own - cho_solve(self._factor, self._rows @ own, check_finite=False) @ self._rows
        return solution
