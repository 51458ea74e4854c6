import numpy as np
import pytest
from scipy import sparse

from cdrplugins.kernels.noise_learning.information import times_covariance


@pytest.mark.parametrize("rows", [3, 40])
def test_the_regression_is_solved_with_few_rows_and_with_many(rows):
    rng = np.random.default_rng(0)
    design, weights, right = rng.uniform(1, 2, (rows, 12)), rng.uniform(1, 9, rows), rng.normal(size=12)
    expected = np.linalg.solve(np.eye(12) + design.T * weights @ design, right)
    np.testing.assert_allclose(times_covariance(sparse.csr_array(design), weights, right), expected, atol=1e-8)


def test_so_it_is_with_many_unknowns_of_which_some_are_not_seen():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(700, 1200)) * (rng.random((700, 1200)) < 0.05) * (np.arange(1200) > 5)
    weights, right = rng.uniform(1, 100, 700), rng.normal(size=1200)
    expected = np.linalg.solve(np.eye(1200) + design.T * weights @ design, right)
    found = times_covariance(sparse.csr_array(design), weights, right)
    assert np.linalg.norm(found - expected) < 1e-3 * np.linalg.norm(right)
