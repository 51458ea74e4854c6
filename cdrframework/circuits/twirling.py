"""Pauli twirling by angles alone.

A random half turn in an rz puts a Z into the circuit. It is never undone by a gate: it is followed through the
Clifford gates as a Pauli frame, reverses the rotations that it anticommutes with, and at the end only flips
the sign of some terms. So every gate, and the readout, sees a random Pauli frame, while all twirls run the
same physical gates and are rows of one template.

A device's rzz takes only angles from 0 to pi/2. So the frame is steered there: a half turn before the last sx on one
of its qubits makes the frame reverse just the negative angles. What stays random is the eight Paulis that commute
with ZZ.
"""

import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray, IntArray
from cdrframework.circuits.angles import QUARTER_TURN, is_clifford, snapped
from cdrframework.circuits.folding import sx_and_back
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

        def add_slot(gate: Gate) -> None:
            if gate.slot >= 0:
                original_slots.append(len(angles))
            gates.append(Gate(gate.name, gate.qubits, slot=len(angles)))
            angles.append(gate.value if gate.slot < 0 else original.angles[gate.slot])

        for gate in original.gates:
            if gate.name == "sx" or gate.is_entangling:
                for qubit in gate.qubits:
                    if qubit not in has_fresh_slot:
                        add_slot(Gate("rz", (qubit,)))
                    has_fresh_slot.discard(qubit)
            elif gate.name == "rz":
                has_fresh_slot.add(gate.qubits[0])
            if gate.name in ("rz", "rzz"):
                add_slot(gate)
            else:
                gates.append(gate)
        for qubit in original.active_qubits:
            if qubit not in has_fresh_slot:
                add_slot(Gate("rz", (qubit,)))
        return cls(Template(original.num_qubits, gates, angles), np.array(original_slots, dtype=np.int64))

    def untwirled(self, rows: FloatArray) -> FloatArray:
        """Rows of the original as rows of `template`."""
        angles = np.tile(self.template.angles, (len(rows), 1))
        angles[:, self.original_slots] = rows
        return angles

    def steered(self, rows: FloatArray, half_turns: BoolArray) -> BoolArray:
        """The half turns, changed so that every rzz of these rows gets an angle from 0 to pi/2.

        At a Clifford angle either sign will do, so there the frame stays wholly random.
        """
        if not (native := list(self.template.rzz_slots)):
            return half_turns
        angles = self.untwirled(rows)[:, native]
        halves = np.round(angles / math.pi)
        rest, is_free = angles - math.pi * halves, is_clifford(angles)
        kinds = (halves % 2 == 1, rest < 0, ~is_free, is_free & (np.abs(rest) > 1))
        needs, turns = zip(*map(packed_columns, kinds), strict=True), packed_columns(half_turns)
        x, z, last_slot = ([0] * self.template.num_qubits for _ in range(3))
        levers: dict[int, int] = {}
        for gate in self.template.gates:
            first, last = gate.qubits[0], gate.qubits[-1]
            if gate.name == "rz":
                last_slot[first] = gate.slot
            elif gate.name == "sx":
                levers[first] = last_slot[first]
            elif gate.name == "rzz":
                is_odd, is_negative, is_bound, is_quarter = next(needs)
                is_backwards, qubit = x[first] ^ x[last] ^ is_negative, last if last in levers else first
                for masks, at in ((turns, levers[qubit]), (x, qubit), (z, qubit)):
                    masks[at] ^= is_backwards & is_bound
                turns[gate.slot] = is_odd ^ (is_backwards & is_quarter)
            if gate.is_entangling:
                levers.pop(first, None), levers.pop(last, None)
            _step(gate, turns, x, z)
        return unpacked_columns(turns, len(rows))

    def twirl(self, rows: FloatArray, half_turns: BoolArray) -> FloatArray:
        """The same in random frames, from `steered` half turns. `frames` tells which outcomes those reverse."""
        angles = self.untwirled(rows)
        for row, is_reversed, turns in zip(
            angles, unpacked_columns(self._follow(half_turns)[0], len(rows)), half_turns, strict=True
        ):
            row *= 1 - 2 * is_reversed.view(np.int8)
            row += math.pi * turns
        native = list(self.template.rzz_slots)
        angles[:, native] = snapped((angles[:, native] + QUARTER_TURN) % math.tau - QUARTER_TURN) + 0.0
        return angles

    def frames(self, half_turns: BoolArray) -> tuple[BoolArray, BoolArray]:
        """The X and the Z that are left on each qubit at the end, by twirl."""
        _, x, z = self._follow(half_turns)
        return unpacked_columns(x, len(half_turns)), unpacked_columns(z, len(half_turns))

    def _follow(self, half_turns: BoolArray) -> tuple[list[int], list[int], list[int]]:
        """The frame's X at each slot, and its X and Z at the end, with a bit for each twirl."""
        turns = packed_columns(half_turns)
        x, z = [0] * self.template.num_qubits, [0] * self.template.num_qubits
        reversed_slots = []
        for gate in self.template.gates:
            if gate.slot >= 0:
                reversed_slots.append(x[gate.qubits[0]] ^ (x[gate.qubits[1]] if gate.name == "rzz" else 0))
            _step(gate, turns, x, z)
        return reversed_slots, x, z


def steerable(gates: Sequence[Gate]) -> tuple[Gate, ...]:
    """With an sx and its inverse wherever an rzz needs one to steer the frame, or to let go of it afterwards.

    Steering ties the frames of the two qubits together. While they stay so, a stray ZZ between them is not twirled.
    """
    result: list[Gate] = []
    has_lever: set[int] = set()
    tied_to: dict[int, int] = {}
    for gate in gates:
        if gate.is_entangling:
            loosened = [qubit for qubit in gate.qubits if tied_to.get(qubit, qubit) not in gate.qubits]
            if gate.name == "rzz" and not loosened and has_lever.isdisjoint(gate.qubits):
                loosened = [gate.qubits[1]]
            result += [step for qubit in loosened for step in sx_and_back(qubit)]
            has_lever.difference_update(gate.qubits)
            for qubit in loosened:
                tied_to.pop(qubit, None)
        if gate.name == "rzz":
            tied_to |= zip(gate.qubits, gate.qubits[::-1], strict=True)
        elif gate.name == "sx":
            has_lever.update(gate.qubits)
            tied_to.pop(gate.qubits[0], None)
        result.append(gate)
    left = [qubit for qubit, other in tied_to.items() if tied_to.get(other) == qubit > other]
    return (*result, *(step for qubit in left for step in sx_and_back(qubit)))


def gates_for_readout(template: Template, qubits: Sequence[int]) -> tuple[Gate, ...]:
    """An identity to append, after which twirls reverse the Z outcomes of these qubits independently.

    Only an sx makes an X from a half turn. A qubit that meets none may never be reversed, or only with another.
    """
    twirler = Twirler.of(template)
    # With 64 twirls to spare, independent frames look dependent once in 2^64 times.
    size = (len(qubits) + 64, len(twirler.template.angles))
    half_turns = np.random.default_rng(0).integers(2, size=size, dtype=np.bool_)
    # Any angle that is not Clifford ties the frames of an rzz's qubits together.
    _, frames, _ = twirler._follow(twirler.steered(np.ones((size[0], len(template.angles))), half_turns))
    basis: dict[int, int] = {}
    gates: list[Gate] = []
    for qubit in qubits:
        frame = frames[qubit]
        while frame.bit_length() in basis:
            frame ^= basis[frame.bit_length()]
        if frame:
            basis[frame.bit_length()] = frame
        else:
            gates += sx_and_back(qubit)
    return tuple(gates)


def step_frame(gate: Gate, x: list[int], z: list[int]) -> None:
    """Takes Pauli frames, one to a bit, through a gate that is no slot."""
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


def _step(gate: Gate, turns: list[int], x: list[int], z: list[int]) -> None:
    if gate.slot < 0:
        step_frame(gate, x, z)
        return
    for qubit in gate.qubits:
        z[qubit] ^= turns[gate.slot]


def packed_columns(bits: BoolArray) -> list[int]:
    """For each column, a number with a bit for each twirl."""
    packed = np.packbits(np.ascontiguousarray(bits.T), axis=1, bitorder="little")
    data, size = packed.tobytes(), packed.shape[1]
    return [int.from_bytes(data[start : start + size], "little") for start in range(0, len(data), size)]


def unpacked_columns(masks: list[int], twirls: int) -> BoolArray:
    size = -(-twirls // 8)
    packed = np.frombuffer(b"".join([mask.to_bytes(size, "little") for mask in masks]), np.uint8).reshape(-1, size)
    octets, numbers = np.ascontiguousarray(packed.T), np.arange(twirls)
    return np.asarray((octets[numbers >> 3] & (1 << (numbers & 7)).astype(np.uint8)[:, np.newaxis]) != 0)
