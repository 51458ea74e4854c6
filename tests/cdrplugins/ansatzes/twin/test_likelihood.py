"""Paths that have faded into the shot noise, as most long ones have in a deep circuit."""

import numpy as np

from cdrplugins.ansatzes.twin.learning import likelihood
from cdrplugins.ansatzes.twin.learning.observations import Observations
from cdrplugins.kernels.noise_learning.whitening_kernel import whitening

SHOTS = 3000


def pulls(dampings, exponents):
    """The residuals of the exponents, and the same in standard deviations."""
    ones = np.ones(len(dampings))
    seen = Observations(**dict.fromkeys(Observations._fields) | {"dampings": dampings, "signals": ones})
    seen = seen._replace(shots=SHOTS * ones)
    near, residuals = likelihood._residuals(likelihood.Tangent(exponents * ones, None), seen)
    return residuals, residuals / np.sqrt(likelihood._of_shots(near, seen))


def test_pure_shot_noise_pulls_on_a_faded_path_by_its_own_size():
    scores = np.linspace(-3, 3, 13)
    assert np.allclose(pulls(scores / np.sqrt(SHOTS), 12)[1], -scores, atol=1e-3)


def test_a_clear_path_that_was_taken_for_faded_is_reached_in_one_step():
    residuals, _ = pulls(np.exp(-np.array([0.1, 0.5, 1.0])), 12)
    assert np.allclose(12 + residuals, [0.1, 0.5, 1.0], atol=0.06)


def test_no_combination_of_overlapping_faded_paths_counts_as_exact():
    """Each path has a Z on 12 neighbouring sites of 40, and every site damps by exp(-2)."""
    codes = np.concatenate([16 * np.arange(first, first + 12, dtype=np.int32) + 2 for first in range(28)])
    of_shots, arguments = np.full(28, np.exp(30) / SHOTS), (np.array([0, 28]), 12 * np.arange(29), codes)
    exponents = np.tile(2.0 * (np.arange(16) > 0), 40)
    _, entries = whitening(*arguments, exponents, np.full(28, float(SHOTS)), of_shots, np.zeros(28), 0.0, 0.05, True)
    assert np.abs(entries).max() * np.sqrt(of_shots[0]) < 0.05**-0.5
