"""Lines noisy = damping * exact + offset for all terms at once, each pulled towards what the others show.

A Gaussian mixed model: dampings scatter around a line in the term's Pauli weight, and offsets around a common
one. How widely they scatter is not known, so the fits for a grid of widths are averaged by their evidence.
"""

from typing import NamedTuple

import numpy as np

from cdrframework import FloatArray

_SMALLEST_VARIANCE = 1e-15
# The scatter of dampings as shares of the signal lost, and that of offsets.
_DAMPING_WIDTHS = np.array([0.1, 0.2, 0.4, 0.8])
_OFFSET_WIDTHS = np.array([3e-4, 2e-3, 8e-3, 3e-2, 0.1])


class Lines(NamedTuple):
    dampings: FloatArray
    offsets: FloatArray
    damping_errors: FloatArray


def fit_lines(exact: FloatArray, noisy: FloatArray, shots: FloatArray, pauli_weights: FloatArray) -> Lines:
    """From values of shape (K, T)."""
    # The tiny term stands for no damping where no exact value differs from zero.
    pooled = ((exact * noisy).sum() + 1e-20) / ((exact**2).sum() + 1e-20)
    precisions = 1 / _variances(exact, noisy, shots, pooled)
    residuals = noisy - pooled * exact
    xx, x1, ones = ((precisions * factor).sum(axis=0) for factor in (exact**2, exact, 1))
    xr, r1 = (precisions * exact * residuals).sum(axis=0), (precisions * residuals).sum(axis=0)

    loss = max(abs(pooled * np.log(max(abs(pooled), 1e-3))), 1e-3)
    of_damping = np.repeat((loss * _DAMPING_WIDTHS) ** 2, len(_OFFSET_WIDTHS))[:, np.newaxis]
    of_offset = np.tile(_OFFSET_WIDTHS**2, len(_DAMPING_WIDTHS))[:, np.newaxis]

    # What each term says about the means that it scatters around, with its own deviation integrated out.
    minor = np.maximum(xx * ones - x1**2, 0)
    determinant = 1 + xx * of_damping + ones * of_offset + minor * of_damping * of_offset
    aa, ab, bb = (
        (xx + minor * of_offset) / determinant,
        x1 / determinant,
        (ones + minor * of_damping) / determinant,
    )
    pull_a = (xr + of_offset * (ones * xr - x1 * r1)) / determinant
    pull_b = (r1 + of_damping * (xx * r1 - x1 * xr)) / determinant

    trend = (pauli_weights - np.average(pauli_weights, weights=xx + 1e-12)) / pauli_weights.mean()
    for_damping = np.column_stack([np.ones_like(trend), trend, np.zeros_like(trend)])
    for_offset = np.tile([0.0, 0.0, 1.0], (len(trend), 1))
    priors = np.column_stack([np.full(len(of_offset), 0.25), np.full(len(of_offset), (loss / 2) ** 2), of_offset])
    mixed = np.einsum("gt,ti,tj->gij", ab, for_damping, for_offset)
    information = (
        np.einsum("gt,ti,tj->gij", aa, for_damping, for_damping)
        + np.einsum("gt,ti,tj->gij", bb, for_offset, for_offset)
        + mixed
        + mixed.transpose(0, 2, 1)
        + np.eye(3) / priors[:, np.newaxis]
    )
    pull = pull_a @ for_damping + pull_b @ for_offset
    covariance = np.linalg.inv(information)
    shared = np.einsum("gij,gj->gi", covariance, pull)

    explained = (of_damping * xr * pull_a + of_offset * r1 * pull_b).sum(axis=1) + (pull * shared).sum(axis=1)
    volume = np.log(determinant).sum(axis=1) + np.linalg.slogdet(information)[1] + np.log(priors).sum(axis=1)
    log_evidence = (explained - volume) / 2
    evidence = np.exp(log_evidence - log_evidence.max())
    evidence /= evidence.sum()

    mean_a, mean_b = shared @ for_damping.T, shared @ for_offset.T
    dampings = pooled + mean_a + of_damping * (pull_a - aa * mean_a - ab * mean_b)
    offsets = mean_b + of_offset * (pull_b - ab * mean_a - bb * mean_b)
    pulled = 1 - of_damping * aa
    variances = of_damping * pulled + pulled**2 * np.einsum("ti,gij,tj->gt", for_damping, covariance, for_damping)
    return Lines(evidence @ dampings, evidence @ offsets, np.sqrt(np.maximum(evidence @ variances, 0)))


def shot_variances(expected: FloatArray, shots: FloatArray) -> FloatArray:
    return np.asarray(np.maximum(1 - expected**2, 0.05) / shots)


def _variances(exact: FloatArray, noisy: FloatArray, shots: FloatArray, pooled: float) -> FloatArray:
    """Shot noise, and the scatter of circuits around their line, which grows with the signal.

    Shot noise comes from the expected value: weights that followed the measured one would bias the slope.
    """
    of_shots = shot_variances(pooled * exact, shots)
    centred_exact, centred_noisy = exact - exact.mean(axis=0), noisy - noisy.mean(axis=0)
    spread = (centred_exact**2).sum(axis=0)
    slopes = np.divide(
        (centred_exact * centred_noisy).sum(axis=0), spread, out=np.zeros_like(spread), where=spread > 1e-18
    )
    freedom = exact.size - exact.shape[1] - (spread > 1e-18).sum()
    if freedom < 2:
        return of_shots + _SMALLEST_VARIANCE
    observed = ((centred_noisy - slopes * centred_exact) ** 2).sum() / freedom
    if observed < 1e-3 * of_shots.mean():
        # An executor that ignores its shots and gives exact means.
        of_shots = np.zeros_like(of_shots)
    shape = exact**2 + 0.1
    return np.asarray(of_shots + max(observed - of_shots.mean(), 0) * shape / shape.mean() + _SMALLEST_VARIANCE)
