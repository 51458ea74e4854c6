"""Finds the rotations that can change a circuit's terms, and how deep in the circuit each of them is."""

from collections.abc import Iterable

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray, IntArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.rotations import BitPauli, PauliRotations
from cdrframework.circuits.template import Template
from cdrframework.engine.prepare.fixed_terms import rotating_part


def acting_slots(template: Template, paulis: PauliList) -> BoolArray:
    """All but those that are Clifford, or commute their way to the terms, or back to the all-zero state."""
    rotations = PauliRotations.of(rotating_part(template), paulis)
    width, is_acting = rotations.reached[-1], np.zeros(len(template.angles), dtype=bool)
    stabilisers = [BitPauli(0, 1 << qubit, 0) for qubit in range(width)]
    from_the_end = _blocked(reversed(rotations.axes), filter(None, rotations.terms), width)[::-1]
    is_acting[~is_clifford(template.angles)] = _blocked(rotations.axes, stabilisers, width) & from_the_end
    return is_acting


def layers_of(template: Template, is_acting: BoolArray) -> IntArray:
    """For each slot, the most acting rotations on any way along the wires that ends in it."""
    depths, layers = [0] * template.num_qubits, np.zeros(len(is_acting), np.int64)
    for gate in template.gates:
        if gate.is_entangling:
            first, second = gate.qubits
            depths[first] = depths[second] = max(depths[first], depths[second])
        elif gate.slot >= 0 and is_acting[gate.slot]:
            layers[gate.slot] = depths[gate.qubits[0]] = depths[gate.qubits[0]] + 1
    return layers


def _blocked(axes: Iterable[BitPauli], ends: Iterable[BitPauli], width: int) -> BoolArray:
    """Whether each axis anticommutes with one of the `ends`, or with an axis before it that is blocked itself."""
    basis: dict[int, int] = {}

    def add(pauli: BitPauli) -> None:
        bits = pauli.x << width | pauli.z
        while bits.bit_length() in basis:
            bits ^= basis[bits.bit_length()]
        if bits:
            basis[bits.bit_length()] = bits

    for end in ends:
        add(end)
    answers = []
    for axis in axes:
        swapped = axis.z << width | axis.x
        answers.append(any((swapped & bits).bit_count() % 2 for bits in reversed(basis.values())))
        if answers[-1]:
            add(axis)
    return np.array(answers, dtype=bool)
