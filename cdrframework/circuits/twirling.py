"""Pauli twirling by angles alone.

A random half turn in an rz puts a Z into the circuit. It is never undone by a gate: it is followed through the
Clifford gates as a Pauli frame, reverses the rotations that it anticommutes with, and at the end only flips
the sign of some terms. So every gate, and the readout, sees a random Pauli frame, while all twirls run the
same physical gates and are rows of one template.
"""

import math
from typing import Self

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray, FloatArray, IntArray
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template


@attrs.frozen(eq=False)
class Twirler:
    """`template` has a slot before every gate that needs one; `original_slots` are the ones that it had."""

    template: Template
    original_slots: IntArray

    @classmethod
    def of(cls, original: Template) -> Self:
        gates: list[Gate] = []
        angles: list[float] = []
        original_slots = []
        has_fresh_slot: set[int] = set()

        def add_slot(qubit: int, angle: float) -> None:
            gates.append(Gate("rz", (qubit,), slot=len(angles)))
            angles.append(angle)
            has_fresh_slot.add(qubit)

        for gate in original.gates:
            if gate.name == "rz":
                if gate.slot >= 0:
                    original_slots.append(len(angles))
                add_slot(gate.qubits[0], gate.value if gate.slot < 0 else original.angles[gate.slot])
                continue
            if gate.name == "sx" or gate.is_entangling:
                for qubit in gate.qubits:
                    if qubit not in has_fresh_slot:
                        add_slot(qubit, 0.0)
                    has_fresh_slot.remove(qubit)
            gates.append(gate)
        for qubit in original.active_qubits:
            if qubit not in has_fresh_slot:
                add_slot(qubit, 0.0)
        return cls(Template(original.num_qubits, gates, angles), np.array(original_slots, dtype=np.int64))

    def twirl(self, rows: FloatArray, half_turns: BoolArray, paulis: PauliList) -> tuple[FloatArray, FloatArray]:
        """Rows for `template`, and the signs (R, T) that turn their values into those of the given rows."""
        x = np.zeros((self.template.num_qubits, len(rows)), dtype=bool)
        z = np.zeros_like(x)
        turns = np.ascontiguousarray(half_turns.T)
        is_reversed = np.zeros_like(turns)
        for gate in self.template.gates:
            first, last = gate.qubits[0], gate.qubits[-1]
            if gate.name == "rz":
                is_reversed[gate.slot] = x[first]
                z[first] ^= turns[gate.slot]
            elif gate.name == "sx":
                x[first] ^= z[first]
            elif gate.name == "cz":
                z[first] ^= x[last]
                z[last] ^= x[first]
            elif gate.name in ("cx", "ecr"):
                if gate.name == "ecr":
                    z[first] ^= x[first]
                    x[last] ^= z[last]
                x[last] ^= x[first]
                z[first] ^= z[last]
        angles = np.tile(self.template.angles, (len(rows), 1))
        angles[:, self.original_slots] = rows
        clashes = paulis.z.astype(np.float32) @ x + paulis.x.astype(np.float32) @ z
        return np.where(is_reversed.T, -angles, angles) + math.pi * half_turns, 1.0 - 2.0 * (clashes.T % 2)
