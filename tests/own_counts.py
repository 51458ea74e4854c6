"""Circuits as a user runs them without us: twirled and folded by hand, on Aer."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import pauli_twirl_2q_gates
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

BASIS = ["rz", "sx", "x", "cx"]


def device(error=0.02, readout=0.0, seed=1):
    model = NoiseModel()
    if error:
        model.add_all_qubit_quantum_error(depolarizing_error(error, 2), ["cx"])
    if readout:
        model.add_all_qubit_readout_error(ReadoutError([[1 - readout, readout], [readout, 1 - readout]]))
    return AerSimulator(noise_model=model, seed_simulator=seed, method="density_matrix", max_parallel_threads=1)


def native(circuit, level=0):
    return transpile(circuit, basis_gates=BASIS, optimization_level=level, seed_transpiler=0)


def folded(circuit, scale):
    """Of a native circuit: each CX as `scale` of them."""
    longer = circuit.copy_empty_like()
    for step in circuit.data:
        for _ in range(scale if step.name == "cx" else 1):
            longer.append(step)
    return longer


def twirled(circuit, rng):
    return pauli_twirl_2q_gates(circuit, seed=int(rng.integers(2**31)))


def measured(circuit, basis=None, flips=()):
    """`basis` has qubit 0 on the right. The `flips` get an X before they are measured."""
    whole = circuit.copy()
    for qubit, letter in enumerate(reversed(basis or "")):
        if letter == "Y":
            whole.sdg(qubit)
        if letter in "XY":
            whole.h(qubit)
    for qubit in flips:
        whole.x(qubit)
    return whole.measure_all(inplace=False)


def pair(circuit, backend, shots=20_000):
    """Measured in Z, unless it has its measurements."""
    circuit = native(circuit if circuit.num_clbits else measured(circuit))
    return circuit, backend.run(circuit, shots=shots).result().get_counts()


def random_circuit(qubits, gates, rng):
    circuit = QuantumCircuit(qubits)
    for name in rng.choice(["rx", "ry", "rz", "h", "t", "cx", "cz", "rzz", "rxx"], gates):
        wires = rng.permutation(qubits)[: 2 if name in ("cx", "cz", "rzz", "rxx") else 1].tolist()
        getattr(circuit, name)(*[rng.uniform(-np.pi, np.pi)] * name.startswith("r"), *wires)
    return circuit
