"""A circuit as rotations about Paulis on one or two wires, and the way back to gates."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple, TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import CXGate, RZGate, RZZGate, SXGate, XGate

from cdrframework.circuits.angles import QUARTER_TURN
from cdrframework.circuits.shortening.cliffords import (
    ONE_QUBIT_IDENTITY,
    Clifford,
    X,
    Y,
    Z,
    after,
    composed,
    image,
    inverse,
    letters_of,
    of_turns,
    signed_like,
    turns_of,
)

CX_TURNS = (4 * Z, X, -(4 * Z + X))
_CX = of_turns(CX_TURNS, 2)
# By the letter that a wire has, and the one that a gate needs.
_TURNS_TO = {(X, Z): (Z, X), (Y, Z): (X,), (Y, X): (Z,), (Z, X): (X, Z), (X, X): (), (Z, Z): ()}
_FIXED = {"sx": SXGate(), "x": XGate(), "cx": CXGate()} | {str(k): RZGate(k * QUARTER_TURN) for k in (1, 2, 3)}


class Rotation(NamedTuple):
    """exp(-i a axis / 2). The angle a is a sum over `slots`, which count from 1 and have signs; or else pi/2."""

    wires: tuple[int, ...]
    axis: int
    slots: tuple[int, ...] = ()

    def narrowed(self) -> "Rotation":
        """Without a wire on which it has no letter."""
        first, second = letters_of(self.axis)
        if len(self.wires) == 1 or (first and second):
            return self
        return Rotation((self.wires[not first],), signed_like(self.axis, first or second), self.slots)

    def turned_round(self) -> "Rotation":
        """The same, with its two wires in the other order."""
        first, second = letters_of(self.axis)
        return Rotation(self.wires[::-1], signed_like(self.axis, 4 * second + first), self.slots)

    def angle(self, angles: Sequence[Any]) -> Any:
        """About the axis without its sign."""
        parts = (angles[abs(slot) - 1] if slot * self.axis > 0 else -angles[abs(slot) - 1] for slot in self.slots)
        return reduce(add, parts)


class Fence(NamedTuple):
    """A barrier or a delay. No gate moves across it."""

    wires: tuple[int, ...]
    operation: Any


Step: TypeAlias = Rotation | Fence


class Frames:
    """The Clifford gate that is still to come on each wire. Rotations move to before it."""

    def __init__(self) -> None:
        self.pending: dict[int, Clifford] = defaultdict(lambda: ONE_QUBIT_IDENTITY)

    def append(self, turn: Rotation) -> None:
        (wire,) = turn.wires
        self.pending[wire] = composed(self.pending[wire], of_turns((turn.axis,), 1))

    def prepend(self, wires: Sequence[int], cliffords: Sequence[Clifford]) -> None:
        for wire, clifford in zip(wires, cliffords, strict=True):
            self.pending[wire] = composed(clifford, self.pending[wire])

    def axis_of(self, rotation: Rotation) -> int:
        if len(rotation.wires) == 1:
            return image(self.pending[rotation.wires[0]], rotation.axis)
        first, second = letters_of(rotation.axis)
        first, second = self.pending[rotation.wires[0]][first], self.pending[rotation.wires[1]][second]
        return signed_like(rotation.axis * first * second, 4 * abs(first) + abs(second))

    def before(self, rotation: Rotation) -> Rotation:
        return Rotation(rotation.wires, self.axis_of(rotation), rotation.slots)

    def settled(self, wires: Iterable[int]) -> list[Rotation]:
        return [Rotation((wire,), axis) for wire in wires for axis in self.taken(wire)]

    def taken(self, wire: int) -> tuple[int, ...]:
        """The wire's gate as quarter turns. It is then no longer to come."""
        return turns_of(self.pending.pop(wire, ONE_QUBIT_IDENTITY))


class Writer:
    """Writes steps in rz, sx, x, cx and rzz. A wire gets a pulse only where its letter changes."""

    def __init__(self, like: QuantumCircuit, angles: Sequence[Any]) -> None:
        self._circuit, self._qubits, self._angles, self._frames = like.copy_empty_like(), like.qubits, angles, Frames()
        # Qiskit is slow to make an instruction, so equal gates share one.
        self._made: dict[tuple[str, tuple[int, ...]], CircuitInstruction] = {}

    def written(self, steps: Iterable[Step]) -> QuantumCircuit:
        for step in steps:
            if isinstance(step, Fence):
                self._settle(step.wires)
                self._circuit._append(self._instruction(step.operation, step.wires))
            elif step.slots:
                axis = self._aligned(step, (Z, Z))
                angle = Rotation(step.wires, axis, step.slots).angle(self._angles)
                self._circuit._append(self._instruction((RZZGate if step.wires[1:] else RZGate)(angle), step.wires))
            elif len(step.wires) == 1:
                self._frames.append(step)
            else:
                axis = self._aligned(step, (Z, X))
                self._add_fixed("cx", step.wires)
                self._frames.prepend(step.wires, after(_CX, of_turns((axis,), 2)))
        self._settle(sorted(self._frames.pending))
        return self._circuit

    def _aligned(self, rotation: Rotation, wanted: tuple[int, int]) -> int:
        """Turns the wires until the rotation has the `wanted` letters, and gives its axis then."""
        letters = letters_of(self._frames.axis_of(rotation))[-len(rotation.wires) :]
        for wire, letter, target in zip(rotation.wires, letters, wanted, strict=False):
            if turns := _TURNS_TO[letter, target]:
                self._add_turns(turns, wire)
                self._frames.prepend((wire,), (inverse(of_turns(turns, 1)),))
        return self._frames.axis_of(rotation)

    def _settle(self, wires: Iterable[int]) -> None:
        for wire in wires:
            self._add_turns(self._frames.taken(wire), wire)

    def _add_turns(self, turns: tuple[int, ...], wire: int) -> None:
        pulses = turns.count(X)
        early = turns.index(X) if pulses else len(turns)
        for name in (str(early), ("", "sx", "x")[pulses], str(len(turns) - early - pulses)):
            if name in _FIXED:
                self._add_fixed(name, (wire,))

    def _add_fixed(self, name: str, wires: tuple[int, ...]) -> None:
        if (name, wires) not in self._made:
            self._made[name, wires] = self._instruction(_FIXED[name], wires)
        self._circuit._append(self._made[name, wires])

    def _instruction(self, operation: Any, wires: tuple[int, ...]) -> CircuitInstruction:
        return CircuitInstruction(operation, [self._qubits[wire] for wire in wires])
