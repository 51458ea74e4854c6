"""Pauli twirling by angles alone.

A random half turn in an rz puts a Z into the circuit. It is never undone by a gate: it is followed through the
Clifford gates as a Pauli frame, reverses the rotations that it anticommutes with, and at the end only flips
the sign of some terms. So every gate, and the readout, sees a random Pauli frame, while all twirls run the
same physical gates and are rows of one template.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray, IntArray
from cdrframework.circuits.folding import inverse_of_sx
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

    def untwirled(self, rows: FloatArray) -> FloatArray:
        """Rows of the original as rows of `template`."""
        angles = np.tile(self.template.angles, (len(rows), 1))
        angles[:, self.original_slots] = rows
        return angles

    def twirl(self, rows: FloatArray, half_turns: BoolArray) -> FloatArray:
        """The same in random frames. `frames` tells which outcomes those reverse."""
        angles = self.untwirled(rows)
        for row, is_reversed, turns in zip(
            angles, _unpacked(self._follow(half_turns)[0], len(rows)), half_turns, strict=True
        ):
            row *= 1 - 2 * is_reversed.view(np.int8)
            row += math.pi * turns
        return angles

    def frames(self, half_turns: BoolArray) -> tuple[BoolArray, BoolArray]:
        """The X and the Z that are left on each qubit at the end, by twirl."""
        _, x, z = self._follow(half_turns)
        return _unpacked(x, len(half_turns)), _unpacked(z, len(half_turns))

    def _follow(self, half_turns: BoolArray) -> tuple[list[int], list[int], list[int]]:
        """The frame's X at each slot, and its X and Z at the end, with a bit for each twirl."""
        packed = np.packbits(np.ascontiguousarray(half_turns.T), axis=1, bitorder="little")
        data, size = packed.tobytes(), packed.shape[1]
        x, z = [0] * self.template.num_qubits, [0] * self.template.num_qubits
        reversed_slots = []
        for gate in self.template.gates:
            if gate.slot >= 0:
                reversed_slots.append(x[gate.qubits[0]])
                z[gate.qubits[0]] ^= int.from_bytes(data[gate.slot * size : (gate.slot + 1) * size], "little")
            else:
                step_frame(gate, x, z)
        return reversed_slots, x, z


def gates_for_readout(template: Template, qubits: Sequence[int]) -> tuple[Gate, ...]:
    """An identity to append, after which twirls reverse the Z outcomes of these qubits independently.

    Only an sx makes an X from a half turn. A qubit that meets none may never be reversed, or only with another.
    """
    twirler = Twirler.of(template)
    # With 64 twirls to spare, independent frames look dependent once in 2^64 times.
    size = (len(qubits) + 64, len(twirler.template.angles))
    _, frames, _ = twirler._follow(np.random.default_rng(0).integers(2, size=size, dtype=np.bool_))
    basis: dict[int, int] = {}
    gates: list[Gate] = []
    for qubit in qubits:
        frame = frames[qubit]
        while frame.bit_length() in basis:
            frame ^= basis[frame.bit_length()]
        if frame:
            basis[frame.bit_length()] = frame
        else:
            gates += [Gate("sx", (qubit,)), *inverse_of_sx(qubit)]
    return tuple(gates)


def step_frame(gate: Gate, x: list[int], z: list[int]) -> None:
    """Takes Pauli frames, one to a bit, through a gate other than rz."""
    first, last = gate.qubits[0], gate.qubits[-1]
    if gate.name == "sx":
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


def _unpacked(masks: list[int], twirls: int) -> BoolArray:
    size = -(-twirls // 8)
    packed = np.frombuffer(b"".join([mask.to_bytes(size, "little") for mask in masks]), np.uint8).reshape(-1, size)
    octets, numbers = np.ascontiguousarray(packed.T), np.arange(twirls)
    return np.asarray((octets[numbers >> 3] & (1 << (numbers & 7)).astype(np.uint8)[:, np.newaxis]) != 0)
