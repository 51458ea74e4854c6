"""Writes circuits that differ only in their angles as one parametrised circuit, whose noise is then learnt once."""

from collections import OrderedDict
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from cdrframework import FloatArray, is_clifford
from cdrplugins.converters.checks import TranslatedGate

_REMEMBERED = 64


class _Step(NamedTuple):
    operation: Any
    wires: tuple[int, ...]

    @property
    def is_rotation(self) -> bool:
        return bool(self.operation.params) and self.operation.name != "unitary"

    @property
    def outline(self) -> Hashable:
        matrix = self.operation.params[0].tobytes() if self.operation.name == "unitary" else None
        return self.operation.name, self.wires, matrix


@attrs.define(eq=False)
class _Family:
    """A Clifford angle that has never changed stays a number, since its gate then needs fewer pulses."""

    steps: Sequence[_Step]
    first: FloatArray
    varies: np.typing.NDArray[np.bool_]

    def circuit(self) -> QuantumCircuit:
        circuit = QuantumCircuit(1 + max((max(step.wires) for step in self.steps), default=0))
        parameters, varies = iter(ParameterVector("angle", int(self.varies.sum()))), iter(self.varies)
        for step in self.steps:
            if step.is_rotation and next(varies):
                getattr(circuit, step.operation.name)(next(parameters), *step.wires)
            else:
                circuit.append(step.operation, step.wires)
        return circuit


@attrs.define
class Families:
    """Remembers which angles of each sequence of gates have varied, so that later batches get the same circuit."""

    _recent: OrderedDict[Hashable, _Family] = attrs.field(factory=OrderedDict)

    def parametrised(
        self, placed: Sequence[tuple[QuantumCircuit, Sequence[int]]]
    ) -> list[tuple[QuantumCircuit, FloatArray]]:
        """For each converted circuit and the wires that its qubits go to, a circuit and its parameters' values."""
        members = [self._join(list(_steps(circuit, wires))) for circuit, wires in placed]
        circuits = {family: family.circuit() for family in dict.fromkeys(family for family, _ in members)}
        while len(self._recent) > _REMEMBERED:
            self._recent.popitem(last=False)
        return [(circuits[family], angles[family.varies]) for family, angles in members]

    def _join(self, steps: Sequence[_Step]) -> tuple[_Family, FloatArray]:
        angles = np.array([step.operation.params[0] for step in steps if step.is_rotation], dtype=float)
        key = tuple(step.outline for step in steps)
        family = self._recent.setdefault(key, _Family(steps, angles, ~is_clifford(angles)))
        self._recent.move_to_end(key)
        family.varies |= angles != family.first
        return family, angles


def _steps(circuit: QuantumCircuit, wires: Sequence[int]) -> Iterator[_Step]:
    for one in circuit.data:
        own = tuple(wires[circuit.find_bit(qubit).index] for qubit in one.qubits)
        if isinstance(one.operation, TranslatedGate):
            yield from _steps(one.operation.definition, own)
        else:
            yield _Step(one.operation, own)
