"""Circuits that differ only in their rz, as rows of one template."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.circuits.angles import QUARTER_TURN, is_clifford, snapped
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template


class Skeleton(NamedTuple):
    """`gates` are all but the rz. `angles` has the whole rz before each on each of its wires, and then at the end."""

    num_qubits: int
    gates: tuple[Gate, ...]
    angles: FloatArray

    @classmethod
    def of(cls, template: Template) -> Self:
        gates, angles, pending = [], [], [0.0] * template.num_qubits
        for gate in template.gates:
            if gate.name == "rz":
                pending[gate.qubits[0]] += gate.value if gate.slot < 0 else template.angles[gate.slot]
                continue
            gates.append(gate)
            for wire in gate.qubits:
                angles.append(pending[wire])
                pending[wire] = 0.0
        return cls(template.num_qubits, tuple(gates), snapped(np.array([*angles, *pending])))


def on_one_template(skeletons: Sequence[Skeleton]) -> list[Template]:
    """For skeletons with the same gates. An rz is a slot unless it is the same Clifford gate in all."""
    first, rows = skeletons[0], np.array([skeleton.angles for skeleton in skeletons])
    turns = np.round(rows / QUARTER_TURN).astype(int) % 4
    is_slot = ~is_clifford(rows).all(axis=0) | (turns != turns[0]).any(axis=0)
    rotations = zip(is_slot.tolist(), (np.cumsum(is_slot) - 1).tolist(), turns[0].tolist(), strict=True)
    gates = []

    def add_rotations(wires: Sequence[int]) -> None:
        for wire, (has_slot, slot, fixed_turns) in zip(wires, rotations, strict=False):
            if has_slot or fixed_turns:
                gates.append(
                    Gate("rz", (wire,), slot=slot) if has_slot else Gate("rz", (wire,), fixed_turns * math.pi / 2)
                )

    for gate in first.gates:
        add_rotations(gate.qubits)
        gates.append(gate)
    add_rotations(range(first.num_qubits))
    template = Template(first.num_qubits, gates, rows[0, is_slot])
    return [template.with_angles(row) for row in rows[:, is_slot]]
