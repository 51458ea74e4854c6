"""Exact energies of the transverse Ising chain and its QAOA states, at any size.

With Majorana operators c_0 ... c_{2Q-1}, X_j is i c_{2j} c_{2j+1} and Z_j Z_{j+1} is i c_{2j+1} c_{2j+2}. Each gate
then rotates one neighbouring pair of rows and columns in the matrix of the values <i c_a c_b>.
"""

import numpy as np

from cdrframework import FloatArray


def ground_energy(qubits: int, g: float) -> float:
    from scipy.linalg import eigvalsh_tridiagonal

    return float(-np.abs(eigvalsh_tridiagonal(np.zeros(2 * qubits), _couplings(qubits, g))).sum() / 2)


def qaoa_energy(parameters: FloatArray, qubits: int, g: float) -> tuple[float, FloatArray]:
    """The energy and its gradient, for parameters gamma_1, beta_1, gamma_2, ..."""
    # Beyond the light cone, every further qubit adds the same.
    enough = len(parameters) + 3
    if qubits <= enough + 1:
        return _energy(parameters, qubits, g)
    (energy, gradient), (more, steeper) = _energy(parameters, enough, g), _energy(parameters, enough + 1, g)
    return energy + (qubits - enough) * (more - energy), gradient + (qubits - enough) * (steeper - gradient)


def _couplings(qubits: int, g: float) -> FloatArray:
    return np.tile([g, 1.0], qubits)[:-1]


def _energy(parameters: FloatArray, qubits: int, g: float) -> tuple[float, FloatArray]:
    def antisymmetric(above: FloatArray) -> FloatArray:
        return np.diag(above, 1) - np.diag(above, -1)

    on_sites, on_bonds = (antisymmetric(np.tile(pattern, qubits)[:-1]) for pattern in ([1.0, 0.0], [0.0, 1.0]))
    generators = np.array([on_bonds, on_sites] * (len(parameters) // 2))
    rates = np.tile([2.0, 2.0 * g], len(parameters) // 2)
    angles = (rates * parameters)[:, np.newaxis, np.newaxis]
    rotations = np.eye(2 * qubits) + np.sin(angles) * generators + (1 - np.cos(angles)) * (generators @ generators)
    states = [on_sites]
    for rotation in rotations:
        states.append(rotation @ states[-1] @ rotation.T)
    hamiltonian = -antisymmetric(_couplings(qubits, g)) / 2
    energy = float((hamiltonian * states[-1]).sum())
    gradient = np.empty(len(parameters))
    for step in reversed(range(len(parameters))):
        gradient[step] = 2 * rates[step] * (hamiltonian * (generators[step] @ states[step + 1])).sum()
        hamiltonian = rotations[step].T @ hamiltonian @ rotations[step]
    return energy, gradient
