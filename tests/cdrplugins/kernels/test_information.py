import numpy as np
import pytest
from scipy import sparse

from cdrplugins.kernels.noise_learning.information import Information


@pytest.mark.parametrize("rows", [3, 40])
def test_the_regression_is_solved_with_few_rows_and_with_many(rows):
    rng = np.random.default_rng(0)
    design, weights, right = rng.uniform(1, 2, (rows, 12)), rng.uniform(1, 9, rows), rng.normal(size=12)
    expected = np.linalg.solve(np.eye(12) + design.T * weights @ design, right)
    np.testing.assert_allclose(Information(sparse.csr_array(design), weights).solve(right), expected, atol=1e-8)
