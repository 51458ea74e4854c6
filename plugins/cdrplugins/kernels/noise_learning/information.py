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
        matrix = gram_matrix(own)
        matrix[np.diag_indices(len(matrix))] += 1 + 1e-13 * diagonal[self.learnt]
        self._factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)

    def solve(self, right: FloatArray) -> FloatArray:
        """The solution for the unknowns that are learnt, and zero for the others."""
        from scipy.linalg import cho_solve

        solution = np.zeros_like(right)
        solution[self.learnt] = cho_solve(self._factor, right[self.learnt], check_finite=False)
        return solution
