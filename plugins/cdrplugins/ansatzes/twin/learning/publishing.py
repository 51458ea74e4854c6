"""Turns a posterior into the plain value that users save."""

import numpy as np

from cdrframework import FloatArray, PauliNoise
from cdrplugins.ansatzes.twin.learning.observations import Observations
from cdrplugins.ansatzes.twin.learning.posterior import Posterior

# A sum is left out if it tells less than this share of what was known of a rate before any shot.
_LEAST_INFORMATION = 0.01
# Weights are rounded to this share of one over their rate's size, which leaves most of them 0 and packs the rest.
_STEP = 2.0**-8
_LARGEST_RATE = 10.0


def published(posterior: Posterior, seen: Observations) -> PauliNoise:
    model = posterior.model
    means, stds = posterior.rates[: model.size], posterior.stds_of_rates()
    sizes = np.hypot(means, stds)
    weights, residuals = _sums(*posterior.information_on_rates(seen), sizes)
    steps = _STEP * 2.0 ** -np.ceil(np.log2(sizes))
    weights = np.round(weights / steps) * steps + 0.0
    return PauliNoise(
        dict(zip(model.keys, np.clip(means, 0, _LARGEST_RATE).tolist(), strict=True)),
        dict(zip(model.keys, np.minimum(stds, _LARGEST_RATE).tolist(), strict=True)),
        sum_weights=weights,
        sum_values=weights.astype(np.float32) @ means + residuals,
        entangler=model.entangler,
        idle_seconds=model.idle_seconds,
        misfit=posterior.misfit,
    )


def _sums(matrix: FloatArray, gradient: FloatArray, sizes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """W and r with W' W = `matrix` and W' r = `gradient`, by a Cholesky decomposition with pivots."""
    from scipy.linalg import lapack, solve_triangular

    scaled = matrix * np.outer(sizes, sizes)
    # Exact means tell so much that the rounding of the matrix would pass for information.
    least = max(_LEAST_INFORMATION, 1e-11 * scaled.diagonal().max())
    if scaled.diagonal().max() <= least:
        return np.zeros((0, len(sizes))), np.zeros(0)
    root, pivots, rank, _ = lapack.dpstrf(scaled, tol=least, overwrite_a=True)
    root, order = np.triu(root[:rank]), pivots - 1
    residuals = solve_triangular(root[:, :rank], (sizes * gradient)[order[:rank]], trans="T")
    return root[:, np.argsort(order)] / sizes, residuals
