"""The products of the normal equations, against NumPy's dense ones, at sizes for both ways of making them."""

import numpy as np
import pytest
from scipy import sparse

from cdrplugins.kernels.noise_learning.gram import congruent, congruent_diagonal, gram_matrix


def scattered(rows, columns):
    """As products leave them: with empty rows, and columns in no order."""
    rng = np.random.default_rng(rows)
    ordered = sparse.random_array((rows, columns), density=3 / columns, format="csr", rng=rng)
    return sparse.csr_array((ordered.data, rng.permutation(columns)[ordered.indices], ordered.indptr), ordered.shape)


@pytest.mark.parametrize("size", [20, 701])
def test_a_gram_matrix_replaces_what_its_array_held(size):
    design, out = scattered(2 * size, size), np.full((size, size), np.nan)
    gram_matrix(design, out)
    np.testing.assert_allclose(out, design.toarray().T @ design.toarray(), atol=1e-12)


@pytest.mark.parametrize("size", [20, 701])
def test_a_matrix_in_other_unknowns(size):
    rows, half = scattered(size - 3, size), np.random.default_rng(0).normal(size=(size, size))
    matrix = half + half.T
    expected = rows.toarray() @ matrix @ rows.toarray().T
    np.testing.assert_allclose(congruent_diagonal(rows, matrix), np.diag(expected), atol=1e-12)
    np.testing.assert_allclose(
        np.tril(congruent(rows, matrix, np.full(size**2, np.nan))), np.tril(expected), atol=1e-12
    )
