"""What the training circuits near the target say about its distance from a line.

Coherent errors change smoothly with the angles, so circuits with like angles miss a line alike. The miss at the target
is found by kernel ridge regression over the angles, if that predicts the misses of held-out training circuits.
"""

import numpy as np

from cdrframework import FloatArray

# The kernel's squared widths, as shares of the mean squared distance between two training circuits.
_WIDTHS = np.array([0.03, 0.1, 0.3])
_RIDGES = np.array([0.01, 0.1, 1.0])
# The least K log(squared misses / squared held-out errors) of K circuits. Chance reaches it in about 1 set of 100.
_SURE_GAIN = 12.0


def without_drift(misses: FloatArray, exact: FloatArray) -> FloatArray:
    """Less a damping that changes steadily from the first circuit to the last. Both arrays are by circuit first.

    Circuits run in their order, and like ones often follow each other, so drift would pass for an effect of the angles.
    """
    drift = np.linspace(-1, 1, len(exact))[:, np.newaxis] * exact
    rates = np.einsum("kt,klt->l", drift, misses) / (np.square(drift).sum() + 1e-300)
    return np.asarray(misses - rates[:, np.newaxis] * drift[:, np.newaxis])


def weights_of_near_circuits(angles: FloatArray, target_angles: FloatArray, misses: FloatArray) -> FloatArray:
    """Weights (K,) of the training circuits' `misses` (K, T) that predict the target's. Zero unless that pays."""
    weights = np.zeros(len(angles))
    # A slot in which all training circuits agree makes none of them nearer than another.
    varies = np.ptp(angles, axis=0) > 1e-9
    rows = np.vstack([angles, target_angles])[:, varies]
    points = np.hstack([np.cos(rows), np.sin(rows)])
    distances = 2 * (varies.sum() - points @ points[:-1].T)
    typical, least_error = distances[:-1].mean(), np.square(misses).sum() * np.exp(-_SURE_GAIN / len(angles))
    if typical < 1e-9:
        return weights
    for width in _WIDTHS:
        kernel = np.exp(-distances / (2 * width * typical))
        eigenvalues, vectors = np.linalg.eigh(kernel[:-1])
        for ridge in _RIDGES:
            inverse = (vectors / (eigenvalues + ridge)) @ vectors.T
            # With G the inverse, circuit k's error when it is held out is (G r)_k / G_kk.
            error = np.square(inverse @ misses / np.diag(inverse)[:, np.newaxis]).sum()
            if error < least_error:
                least_error, weights = error, inverse @ kernel[-1]
    return weights
