"""Places qubits in the plane, for pictures, so that their distances follow those on the coupling map."""

import numpy as np

from cdrframework.arrays import FloatArray, IntArray

_ROUNDS, _LONGEST_ROW = 150, 6


def positions_of(qubits: int, pairs: IntArray) -> FloatArray:
    """Classical scaling, refined by stress majorisation. A long chain winds back and forth instead."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path

    distances = shortest_path(csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(qubits, qubits)), directed=False)
    if qubits > _LONGEST_ROW and distances.max() == qubits - 1:
        return _snake(distances[distances.max(axis=1).argmax()].astype(int))
    distances = np.minimum(distances, distances[np.isfinite(distances)].max() + 1)
    centring = np.eye(qubits) - 1 / qubits
    sizes, directions = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    positions = np.zeros((qubits, 2))
    positions[:, : min(2, qubits)] = (directions * np.sqrt(np.maximum(sizes, 0)))[:, :-3:-1]
    # Qubits that hang on the same neighbour would start on top of each other.
    positions += np.random.default_rng(0).normal(0, 0.02, positions.shape)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_ROUNDS):
        pulls = weights * distances / (np.linalg.norm(positions[:, np.newaxis] - positions, axis=2) + 1e-9)
        positions = inverse @ (pulls.sum(axis=1, keepdims=True) * positions - pulls @ positions)
    return positions


def _snake(order: IntArray) -> FloatArray:
    width = int(np.ceil(np.sqrt(1.6 * len(order))))
    rows, columns = np.divmod(order, width)
    return np.column_stack([np.where(rows % 2, width - 1 - columns, columns), -rows]).astype(float)
