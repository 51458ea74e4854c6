"""Swap and Hadamard tests. Qubit 0 is the ancilla, and its Z is the observable. Their value is a sum of many paths."""

import numpy as np
from qiskit import QuantumCircuit

from tests.benchmarks.wide_cases import edges_of, mean_of, on_edges

TESTS = ("swap test", "hadamard test")


def small_test(family, width, rng):
    """Of entangled states: the overlap of two quenches, or an amplitude to return after a controlled one."""
    size = (width - 1) // 2 if family == "swap test" else width - 1
    circuit = QuantumCircuit(1 + size * (1 + (family == "swap test")))
    registers = [range(first, first + size) for first in range(1, circuit.num_qubits, size)]
    field, coupling, depth = rng.uniform(0.4, 0.9), rng.uniform(0.4, 1), rng.integers(2, 6)
    for register in registers:
        edges, factor = [(register[a], register[b]) for a, b in edges_of("line", size)], rng.lognormal(0, 0.25)
        for _ in range(depth):
            circuit.rx(factor * field, register)
            on_edges(circuit.rzz, coupling, edges)
    circuit.h(0)
    if family == "swap test":
        for qubits in zip(*registers, strict=True):
            circuit.cswap(0, *qubits)
    else:
        step = rng.uniform(0.05, 0.25)
        for _ in range(rng.integers(1, 3)):
            circuit.crx(step * field, 0, registers[0])
            for edge in edges:
                _controlled_rzz(circuit, step * coupling, *edge)
    circuit.h(0)
    return circuit, mean_of("Z", [0], circuit.num_qubits)


def wide_test(family, width, rng):
    """Of product states, with the exact value: their overlap, or the mean of a layer of RZZ along a chain."""
    size = (width - 1) // 2 if family == "swap test" else width - 1
    circuit = QuantumCircuit(1 + size * (1 + (family == "swap test")))
    tilts, phases = rng.uniform(0.3, np.pi - 0.3, size), rng.uniform(0, 2 * np.pi, size)
    # The value comes out near exp(-spread² size / 4).
    angles = rng.normal(0, 2 * np.sqrt(-np.log(rng.uniform(0.3, 0.9)) / size), size)
    circuit.h(0)
    for site in range(size):
        qubits = [1 + 2 * site, 2 + 2 * site] if family == "swap test" else [1 + site]
        for qubit, shift in zip(qubits, (0, angles[site]), strict=False):
            circuit.ry(tilts[site] + shift, qubit)
            circuit.rz(phases[site], qubit)
        if family == "swap test":
            circuit.cswap(0, *qubits)
        elif site:
            _controlled_rzz(circuit, angles[site], site, site + 1)
    circuit.h(0)
    value = np.prod(np.cos(angles / 2) ** 2) if family == "swap test" else _mean_of_rzz_chain(tilts, angles[1:])
    return circuit, mean_of("Z", [0], circuit.num_qubits), np.array([value])


def _controlled_rzz(circuit, angle, first, second):
    circuit.cx(first, second)
    circuit.crz(angle, 0, second)
    circuit.cx(first, second)


def _mean_of_rzz_chain(tilts, angles):
    """By the transfer matrices of a classical chain."""
    chances = np.column_stack([np.cos(tilts / 2), np.sin(tilts / 2)]) ** 2
    weights = chances[0]
    for angle, following in zip(angles, chances[1:], strict=True):
        weights = weights @ np.exp(-0.5j * angle * np.array([[1, -1], [-1, 1]])) * following
    return weights.sum().real
