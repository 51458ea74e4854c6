"""A circuit with fewer entanglers that has the same values, and the angles that it needs."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression, ParameterVector

from cdrframework.arrays import checked_floats
from cdrframework.circuits.angles import CLIFFORD_TOLERANCE
from cdrframework.circuits.echoes import are_mirrored
from cdrframework.circuits.expressions import generic_values, value_or_nan
from cdrframework.circuits.shortening.blocks import Block, Gatherer, Item, Undoes, steps_in
from cdrframework.circuits.shortening.ladders import steps_of
from cdrframework.circuits.shortening.moving import brought_together
from cdrframework.circuits.shortening.pruning import from_zeros, in_light_cone
from cdrframework.circuits.shortening.steps import Rotation, Step, Writer
from cdrframework.circuits.shortening.synthesis import (
    Shape,
    fewest_entanglers,
    general_angles,
    general_block,
    searched_steps,
)
from cdrframework.circuits.zz_rotations import in_rzz

_DEVICE_GATES = {"rz", "sx", "x", "rx", "cx", "cz", "ecr", "rzz", "id", "delay", "barrier"}
# Over all passes. Most circuits need one or two, and a ladder of n qubits may need n.
_MOST_STEPS = 3_000_000


@attrs.frozen(eq=False)
class _Merged:
    """`general` has the other form of each block that needs it, whose slots follow the circuit's among the `angles`."""

    items: Sequence[Item]
    angles: Sequence[Any]
    general: Mapping[Block, Block]

    @classmethod
    def of(cls, items: Sequence[Item], given: Sequence[Any]) -> Self:
        angles, general = list(given), {}
        for block in items:
            if isinstance(block, Block) and fewest_entanglers(Shape.of(block))[1]:
                general[block] = general_block(block, len(angles) + 1)
                is_free = any(_is_free(given[slot]) for slot in _slots_in(block))
                angles += ParameterVector(f"merged {len(general)}", 15) if is_free else general_angles(block, given)
        return cls(items, angles, general)

    def steps(self, *, with_rzz: bool) -> Iterator[Step]:
        for item in self.items:
            if not isinstance(item, Block):
                yield item
            elif (shape := Shape.of(item)).entanglers(for_a_rotation=2 - with_rzz) <= fewest_entanglers(shape)[0]:
                yield from item.steps()
            else:
                yield from searched_steps(self.general.get(item, item))

    def derived(self, binding: Mapping[Any, float]) -> dict[Any, float]:
        derived: dict[Any, float] = {}
        angles = [0.0] * len(self.angles)
        for block, general in self.general.items():
            first = general.rotations[0].slots[0] - 1
            if _is_free(self.angles[first]):
                for slot in _slots_in(block):
                    angles[slot] = float(checked_floats(_bound(self.angles[slot], binding), (), "The circuit's angles"))
                derived |= dict(zip(self.angles[first : first + 15], general_angles(block, angles), strict=True))
        return derived


@attrs.frozen(eq=False, slots=False)
class ShortCircuit:
    """`wires` has the wire on which each qubit ends, or None if its value is no longer that of the original.

    `entanglers` counts cx, with two for an rzz.
    """

    wires: Sequence[int | None]
    entanglers: int
    _pruned: QuantumCircuit
    _merged: _Merged | None

    @classmethod
    def of(cls, flat: QuantumCircuit, qubits: Collection[int], *, shares_ladders: bool = True) -> Self | None:
        """For observables on these qubits. None if no entangler is saved, or the circuit is compiled already."""
        names = set(flat.count_ops())
        if flat.layout is not None or ("sx" in names and names <= _DEVICE_GATES):
            return None
        pruned, wires = in_light_cone(flat, qubits)
        steps, angles, unmerged = steps_of(pruned, shares_ladders=shares_ladders)
        items = _gathered(steps, _test_of_undoing(angles, pruned.parameters))
        fewest = sum(fewest_entanglers(Shape.of(item))[0] for item in items if isinstance(item, Block))
        if fewest < unmerged:
            return cls(wires, fewest, pruned, _Merged.of(items, angles))
        return cls(wires, unmerged, pruned, None) if pruned.num_nonlocal_gates() < flat.num_nonlocal_gates() else None

    @cached_property
    def circuit(self) -> QuantumCircuit:
        return self._written(with_rzz=False)

    def in_rzz(self) -> QuantumCircuit | None:
        """For a device on which a rotation of two qubits is one gate. None if it has no such rotation."""
        return in_rzz(self._written(with_rzz=True))

    @cached_property
    def entanglers_for_an_rzz(self) -> float:
        """How many cx each rzz of `in_rzz` stands for, on average: two, unless merging has saved some of them."""
        shapes = [Shape.of(item) for item in (self._merged.items if self._merged else ()) if isinstance(item, Block)]
        apart = [shape for shape in shapes if shape.entanglers(for_a_rotation=1) <= fewest_entanglers(shape)[0]]
        fixed = sum(len(shape.coupling.turns) for shape in apart)
        rotations = sum(shape.entanglers(for_a_rotation=1) for shape in apart) - fixed
        return (sum(fewest_entanglers(shape)[0] for shape in apart) - fixed) / rotations if rotations else 2

    def derived(self, binding: Mapping[Any, float]) -> dict[Any, float]:
        """The values of the parameters that merging has added, for these of the original's."""
        return self._merged.derived(binding) if self._merged else {}

    def _written(self, *, with_rzz: bool) -> QuantumCircuit:
        if self._merged is None:
            return self._pruned
        circuit = Writer(self._pruned, self._merged.angles).written(self._merged.steps(with_rzz=with_rzz))
        # It is in a device's gates, but its qubits are still to be chosen.
        circuit.metadata = circuit.metadata | {"is_logical": True}
        return circuit


def _gathered(steps: Sequence[Step], undoes: Undoes) -> list[Item]:
    items = Gatherer(undoes).gathered(steps)
    for _ in range(_MOST_STEPS // (len(steps) + 1)):
        moved = brought_together(items)
        before = list(steps_in(moved or items))
        pruned = list(from_zeros(before))
        if not moved and sum(len(step.wires) > 1 for step in pruned) == sum(len(step.wires) > 1 for step in before):
            break
        items = Gatherer(undoes).gathered(pruned)
    return items


def _test_of_undoing(angles: Sequence[Any], parameters: Sequence[Any]) -> Undoes:
    binding = dict(zip(parameters, generic_values(len(parameters)).tolist(), strict=True))
    trials = np.array([value_or_nan(_bound, angle, binding) for angle in angles], complex)
    # An angle may have no real value there, as a logarithm need not.
    values = np.where(trials.imag == 0, trials.real, np.nan).tolist()
    is_echo = are_mirrored(np.nan_to_num(values, posinf=0, neginf=0))

    def undoes(first: Rotation, second: Rotation) -> bool:
        is_alike = is_echo and abs(first.axis) == abs(second.axis) and bool(first.slots)
        return is_alike and abs(first.angle(values) + second.angle(values)) <= CLIFFORD_TOLERANCE

    return undoes


def _slots_in(block: Block) -> Iterator[int]:
    return (abs(slot) - 1 for rotation in block.rotations for slot in rotation.slots)


def _is_free(angle: Any) -> bool:
    return isinstance(angle, ParameterExpression) and bool(angle.parameters)


def _bound(angle: Any, binding: Mapping[Any, float]) -> Any:
    return angle.bind_all(binding) if _is_free(angle) else float(angle)
