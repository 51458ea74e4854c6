"""What decoupling gains under slow dephasing: python -m tests.benchmarks.decoupling [ANSATZ]"""

import sys

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import mitigate
from cdrplugins.executors import NoisyMPS
from tests.references import exact

QUBITS, CIRCUITS = 5, 12
FIELD = SparsePauliOp.from_sparse_list([("X", [qubit], 1 / QUBITS) for qubit in range(QUBITS)], QUBITS)


def staircase(rng):
    """An Ising ring, one bond after another, so that most qubits wait most of the time."""
    circuit = QuantumCircuit(QUBITS)
    circuit.h(range(QUBITS))
    for _ in range(2):
        for qubit in range(QUBITS):
            circuit.rzz(rng.uniform(0.1, 0.6), qubit, (qubit + 1) % QUBITS)
        for qubit in range(QUBITS):
            circuit.rx(rng.uniform(0.2, 1.0), qubit)
    return circuit


def errors(executor, ansatz):
    """The root mean square of the raw and of the mitigated errors."""
    circuits = [staircase(np.random.default_rng(seed)) for seed in range(CIRCUITS)]
    results = [
        mitigate(circuit, FIELD, executor, ansatz=ansatz, seed=seed, shorten=False, copies=1)
        for seed, circuit in enumerate(circuits)
    ]
    truths = np.array([[exact(circuit, FIELD)] for circuit in circuits])
    return np.sqrt(np.mean(([(one.noisy, one.value) for one in results] - truths) ** 2, axis=0))


def main(ansatz=None):
    print("| device | detuning (kHz) | raw | raw, decoupled | mitigated | mitigated, decoupled |\n|" + " --- |" * 6)
    for device in ("fake_sherbrooke", "fake_torino"):
        for kilohertz in (0, 5, 20, 50):
            plain, decoupled = (
                errors(NoisyMPS(device, idle_noise=True, detuning=1e3 * kilohertz, decoupling=choice), ansatz)
                for choice in (False, True)
            )
            figures = " | ".join(f"{figure:.3f}" for figure in np.array([plain, decoupled]).T.flat)
            print(f"| `{device}` | {kilohertz} | {figures} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
