"""Circuits for tests and benchmarks."""

import json

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import synth_qft_full
from qiskit.transpiler import CouplingMap

from cdrframework import Gate, Template
from tests.shared_data import DATA


def ising(qubits):
    fields = [("X", [site], -2.0) for site in range(qubits)]
    bonds = [("ZZ", [site, site + 1], -1.0) for site in range(qubits - 1)]
    return SparsePauliOp.from_sparse_list(fields + bonds, qubits)


def hardware_efficient(qubits, layers, rng, spread=np.pi):
    circuit = QuantumCircuit(qubits)
    for layer in range(layers + 1):
        for qubit in range(qubits):
            circuit.ry(rng.uniform(-spread, spread), qubit)
            circuit.rz(rng.uniform(-spread, spread), qubit)
        if layer < layers:
            for qubit in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
                circuit.cx(qubit, qubit + 1)
    return circuit


def trotter_ising(qubits, steps, rng):
    circuit = QuantumCircuit(qubits)
    coupling, field = rng.uniform(0.3, 0.7, 2)
    for _ in range(steps):
        circuit.rx(field, range(qubits))
        for qubit in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
            circuit.rzz(coupling, qubit, qubit + 1)
    return circuit


def free_ising(qubits, steps):
    """A chain of free fermions, which Pauli propagation follows at any size."""
    circuit = QuantumCircuit(qubits)
    for _ in range(steps):
        for qubit in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
            circuit.rxx(0.5, qubit, qubit + 1)
        circuit.rz(0.45, circuit.qubits)
    return circuit


def trotter_xxz(qubits, steps, rng):
    circuit = QuantumCircuit(qubits)
    circuit.x(range(0, qubits, 2))
    hopping, anisotropy = rng.uniform(0.15, 0.4, 2)
    for _ in range(steps):
        for qubit in [*range(0, qubits - 1, 2), *range(1, qubits - 1, 2)]:
            circuit.rxx(hopping, qubit, qubit + 1)
            circuit.ryy(hopping, qubit, qubit + 1)
            circuit.rzz(anisotropy, qubit, qubit + 1)
    return circuit


def ising_grid(side, steps, field, coupling):
    """At small angles the paths that a truncation drops all pull one way."""
    circuit = QuantumCircuit(side**2)
    for _ in range(steps):
        circuit.rx(field, circuit.qubits)
        for first, second in CouplingMap.from_grid(side, side, bidirectional=False):
            circuit.rzz(coupling, first, second)
    return circuit


def magnetisation(qubits):
    return SparsePauliOp.from_sparse_list([("Z", [site], 1 / qubits) for site in range(qubits)], qubits)


def random_template(qubits, length, rng):
    """With every gate that a device's template can have."""
    gates, slots = [], 0
    for name in rng.choice(["rz", "slot", "slot", "sx", "sx", "x", "cx", "cz", "ecr"], length).tolist():
        pair = tuple(rng.permutation(qubits)[:2].tolist())
        if name == "slot":
            gates.append(Gate("rz", pair[:1], slot=slots))
            slots += 1
        else:
            angle = int(rng.integers(1, 4)) * np.pi / 2 if name == "rz" else 0.0
            gates.append(Gate(name, pair if name in ("cx", "cz", "ecr") else pair[:1], angle))
    return Template(qubits, gates, rng.uniform(-4, 4, slots))


def fourier(qubits, rng):
    circuit = QuantumCircuit(qubits)
    for qubit in range(qubits):
        circuit.ry(rng.uniform(0, np.pi / 2), qubit)
    return circuit.compose(synth_qft_full(qubits, do_swaps=False))


def kicked_ising(angle):
    """The 127-qubit circuit of Kim et al., and its observables as text."""
    layout = json.loads((DATA / "eagle127" / "circuit.json").read_text())
    circuit = QuantumCircuit(layout["num_qubits"])
    for _ in range(layout["steps"]):
        circuit.rx(angle, circuit.qubits)
        for layer in layout["layers"]:
            for pair in layer:
                circuit.rzz(-np.pi / 2, *pair)
    magnetisation = " + ".join(f"{1 / 127!r} Z{qubit}" for qubit in range(127))
    return circuit, {**layout["observables"], "magnetisation": magnetisation}


def two_turns(second):
    """An rx by π/4 and one by `second`, with two CX between them that only bring their noise."""
    circuit = QuantumCircuit(2)
    circuit.rx(np.pi / 4, 0)
    circuit.cx(0, 1)
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.rx(second, 0)
    return circuit
