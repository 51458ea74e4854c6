"""Circuits whose Pauli paths a truncation loses. Each function gives a circuit and its terms."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import adder_ripple_c04, synth_qft_full

from tests.benchmarks.wide_cases import edges_of


def on_qubits(circuit, letter, qubits):
    """The circuit, and the mean of one letter over these qubits."""
    terms = [(letter, [qubit], 1 / len(qubits)) for qubit in qubits]
    return circuit, SparsePauliOp.from_sparse_list(terms, circuit.num_qubits)


def swap_test(pairs, rng, apart=0.3):
    """Of two product states. Its value is cos(apart / 2) ** (2 * pairs)."""
    circuit = QuantumCircuit(2 * pairs + 1)
    circuit.h(0)
    for pair, angle in enumerate(rng.uniform(0.3, 2.5, pairs)):
        circuit.ry(angle, 1 + 2 * pair)
        circuit.ry(angle + apart, 2 + 2 * pair)
    for pair in range(pairs):
        circuit.cswap(0, 1 + 2 * pair, 2 + 2 * pair)
    circuit.h(0)
    return on_qubits(circuit, "Z", [0])


def hadamard_test(qubits, steps, rng):
    """Of an Ising chain's evolution, from a GHZ state."""
    circuit, (field, coupling) = QuantumCircuit(1 + qubits), rng.uniform(0.1, 0.5, 2)
    circuit.h([0, 1])
    circuit.cx(range(1, qubits), range(2, qubits + 1))
    for _ in range(steps):
        for qubit in range(1, 1 + qubits):
            circuit.crx(field, 0, qubit)
        for first, second in edges_of("line", qubits):
            circuit.cx(1 + first, 1 + second)
            circuit.crz(coupling, 0, 1 + second)
            circuit.cx(1 + first, 1 + second)
    return on_qubits(circuit, "X", [0])


def adder(bits, rng):
    """Fixed gates make its inputs, and half of their bits are in superposition."""
    circuit = QuantumCircuit(2 * bits + 2)
    for qubit in range(2 * bits):
        (circuit.h, circuit.h, circuit.x, circuit.id)[rng.integers(4)](qubit)
    circuit.compose(adder_ripple_c04(bits), inplace=True)
    return on_qubits(circuit, "Z", range(bits, 2 * bits + 1))


def quench(lattice, size, steps, rng, first=None):
    """Ising steps in a tilted field. `first` names a state that fixed gates make before any rotation."""
    edges, (field, tilt, coupling) = edges_of(lattice, size), rng.uniform(0.5, 1.0, 3)
    circuit = QuantumCircuit(width := 1 + max(map(max, edges)))
    if first == "ghz":
        circuit.h(0)
        circuit.cx(range(width - 1), range(1, width))
    elif first == "cluster":
        circuit.h(range(width))
        circuit.cz(*zip(*edges, strict=True))
    for _ in range(steps):
        circuit.rx(field, range(width))
        circuit.rz(tilt, range(width))
        for edge in edges:
            circuit.rzz(coupling, *edge)
    return on_qubits(circuit, "X" if first else "Z", rng.choice(width, 4, replace=False).tolist())


def scrambler(lattice, size, layers, rng):
    edges = edges_of(lattice, size)
    circuit = QuantumCircuit(width := 1 + max(map(max, edges)))
    for _ in range(layers):
        for qubit in range(width):
            circuit.u(*rng.uniform(-np.pi, np.pi, 3), qubit)
        circuit.cz(*zip(*edges, strict=True))
    return on_qubits(circuit, "Z", rng.choice(width, 4, replace=False).tolist())


def fixed_scrambler(qubits, layers, rng):
    circuit = QuantumCircuit(qubits)
    for _ in range(layers):
        for qubit in range(qubits):
            (circuit.h, circuit.sx)[rng.integers(2)](qubit)
        for pair in rng.permutation(qubits).reshape(-1, 2).tolist():
            circuit.cx(*pair)
    return circuit


def encoded(qubits, layers, rng, spread=0.1):
    """Small rotations between a fixed scrambler and its inverse, so that few paths reach the diagonal."""
    encoder = fixed_scrambler(qubits, 8, rng)
    circuit = encoder.copy()
    for _ in range(layers):
        for qubit in range(qubits):
            circuit.rx(spread * rng.normal(), qubit)
        for edge in edges_of("line", qubits):
            circuit.rzz(spread * rng.normal(), *edge)
    return on_qubits(circuit.compose(encoder.inverse()), "Z", range(4))


def echo(qubits, layers, rng):
    """From a cluster state through a scrambler, a kick, and back."""
    forth = quench("line", qubits, 0, rng, "cluster")[0].compose(scrambler("line", qubits, layers, rng)[0])
    circuit = forth.copy()
    circuit.rx(0.4, qubits // 2)
    return on_qubits(circuit.compose(forth.inverse()), "Z", range(qubits // 2 - 2, qubits // 2 + 2))


def fourier_readout(qubits, rng):
    """The last step of phase estimation."""
    circuit, phase = QuantumCircuit(qubits), rng.uniform(0, 2 * np.pi)
    circuit.h(range(qubits))
    for qubit in range(qubits):
        circuit.p(phase * 2**qubit % (2 * np.pi), qubit)
    circuit.compose(synth_qft_full(qubits, approximation_degree=max(0, qubits - 8), inverse=True), inplace=True)
    return on_qubits(circuit, "Z", range(qubits - 4, qubits))
