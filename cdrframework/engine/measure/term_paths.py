"""Follows each term back through each training circuit, as one Pauli, with every angle at its nearest Clifford."""

from collections import deque
from typing import NamedTuple, Self

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray, FloatArray, IntArray
from cdrframework.circuits.angles import QUARTER_TURN
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import packed_columns, step_frame, unpacked_columns

# A path is known by the remainder of its turns, as a polynomial over x^31 + x^3 + 1.
_HASH_BITS, _TAP = 31, 3


class TermPaths(NamedTuple):
    """By circuit and term. A *block* is a run of gates on one pair, which an optimiser would write anew.

    Attributes:
        starts: Whether the Pauli is on each wire at the start.
        hashes: Equal where a term has the same letters at every gate, and so meets the same noise.
        passed: How many entangling gates it passes.
        entangled: How many of the blocks that it passes cannot do without an entangling gate.
    """

    starts: BoolArray
    hashes: IntArray
    passed: IntArray
    entangled: IntArray

    @classmethod
    def of(cls, template: Template, paulis: PauliList, rows: FloatArray) -> Self:
        frames = _Frames(paulis, len(rows))
        quarters, turns = packed_columns(np.round(rows / QUARTER_TURN) % 2 == 1), deque([0] * _HASH_BITS)
        # Without their signs, Paulis pass each gate backwards as they do forwards.
        for gate in reversed(template.expanded().gates):
            wire = gate.qubits[0]
            if gate.slot >= 0:
                frames.z[wire] ^= (turned := frames.x[wire] & quarters[gate.slot] * frames.for_each_pauli)
                turns.appendleft(feedback := turns.pop() ^ turned)
                turns[_TAP] ^= feedback
            elif gate.name == "rz":
                frames.z[wire] ^= frames.x[wire] * (round(gate.value / QUARTER_TURN) % 2)
            else:
                if gate.is_entangling:
                    frames.pass_gate(*gate.qubits)
                step_frame(gate, frames.x, frames.z)
        for wire in range(template.num_qubits):
            frames.leave_block(wire)
        starts = frames.unpacked([x | z for x, z in zip(frames.x, frames.z, strict=True)])
        numbers = list(turns), frames.passed, frames.entangled
        return cls(starts, *(frames.unpacked(digits) @ 2 ** np.arange(len(digits)) for digits in numbers))


class _Frames:
    """A bit for each Pauli and row, with the rows side by side. Two more Paulis show whether a block entangles."""

    def __init__(self, paulis: PauliList, rows: int) -> None:
        self._rows, self._terms, self._every_row = rows, len(paulis), (1 << rows) - 1
        self.x, self.z = (packed_columns(np.repeat(bits, rows, axis=0)) for bits in (paulis.x, paulis.z))
        self.for_each_pauli = sum(1 << pauli * rows for pauli in range(len(paulis) + 2))
        # Counts, as their binary digits.
        self.passed, self.entangled = [0], [0]
        self._blocks: dict[int, tuple[int, int, int]] = {}

    def pass_gate(self, first: int, second: int) -> None:
        _count(self.passed, passing := self.x[first] | self.z[first] | self.x[second] | self.z[second])
        if first in self._blocks and second in self._blocks[first][:2]:
            return
        size = self._rows * self._terms
        for wire in (first, second):
            self.leave_block(wire)
            self.x[wire] &= (1 << size) - 1
            self.z[wire] &= (1 << size) - 1
        self._blocks[first] = self._blocks[second] = first, second, passing
        self.x[first] |= self._every_row << size
        self.z[first] |= self._every_row << size + self._rows

    def leave_block(self, wire: int) -> None:
        """It entangles where the X or the Z of its first qubit has reached the second."""
        if wire not in self._blocks:
            return
        first, second, passing = self._blocks[wire]
        del self._blocks[first], self._blocks[second]
        reached = (self.x[second] | self.z[second]) >> self._rows * self._terms
        _count(self.entangled, passing & ((reached | reached >> self._rows) & self._every_row) * self.for_each_pauli)

    def unpacked(self, masks: list[int]) -> BoolArray:
        """By row, term and mask."""
        bits = unpacked_columns(masks, self._rows * (self._terms + 2)).reshape(-1, self._rows, len(masks))
        return bits[: self._terms].swapaxes(0, 1)


def _count(digits: list[int], carry: int) -> None:
    """Adds one where the mask has a bit."""
    for place, digit in enumerate(digits):
        digits[place], carry = digit ^ carry, digit & carry
    digits += [carry] * bool(carry)
