"""Tells whether a circuit is another one but for twirls, folds and final bases, and what it then measures.

Write each as U = A B, where A has the one-qubit gates after the last entangling ones. Then B' B^-1 must be a Clifford
gate on each qubit by itself. It is followed as a list of Pauli rotations, in which those of B' cancel those of B^-1.
"""

import cmath
import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from qiskit.synthesis import OneQubitEulerDecomposer

from cdrframework.circuits.angles import CLIFFORD_TOLERANCE, QUARTER_TURN
from cdrframework.circuits.rotations import BitPauli, from_stim, inverse_tableaus
from cdrframework.circuits.template import Template

_IDENTITY = np.eye(2, dtype=complex)
_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PULSES = {"x": _PAULIS[0], "sx": (_IDENTITY - 1j * _PAULIS[0]) / 2**0.5}
_TOLERANCE = 10 * CLIFFORD_TOLERANCE


class _Step(NamedTuple):
    """An entangling gate, or a rotation about X or Z."""

    name: str
    qubits: tuple[int, ...]
    angle: float = 0.0


class Split(NamedTuple):
    """B as `steps`, in which the gates between two entangling ones are three rotations; and A as a matrix by wire."""

    steps: tuple[_Step, ...]
    endings: Sequence[Any]

    @classmethod
    def of(cls, template: Template) -> Self:
        steps, pending = [], [_IDENTITY] * template.num_qubits
        angles_of = OneQubitEulerDecomposer("ZXZ").angles
        for gate in template.gates:
            wire = gate.qubits[0]
            if gate.name == "rz":
                phase = cmath.exp(1j * (gate.value if gate.slot < 0 else template.angles[gate.slot]))
                pending[wire] = np.array([[1], [phase]]) * pending[wire]
            elif gate.name in _PULSES:
                pending[wire] = _PULSES[gate.name] @ pending[wire]
            elif gate.is_entangling:
                for wire in (wire for wire in gate.qubits if pending[wire] is not _IDENTITY):
                    tilt, last, first = angles_of(pending[wire])
                    steps += [_Step("Z", (wire,), first), _Step("X", (wire,), tilt), _Step("Z", (wire,), last)]
                    pending[wire] = _IDENTITY
                steps.append(_Step(gate.name, gate.qubits))
        return cls(tuple(steps), pending)


class Original:
    """The circuit that others are compared with."""

    def __init__(self, split: Split) -> None:
        self._split = split

    def measured_by(self, variant: Split, wires: Iterable[int]) -> dict[int, tuple[str, bool]] | None:
        """For each wire, the Pauli after this circuit that Z is after the variant, and whether its sign is reversed.

        None if the two differ in more than twirls, folds and final bases.
        """
        is_alike = variant.steps == self._split.steps
        rest = _Product(len(variant.endings)) if is_alike else self._inverse.copy()
        for step in () if is_alike else variant.steps:
            rest.add(step)
        turns = [rest.turn_of(wire) for wire in range(len(variant.endings))]
        if rest.rotations or any(turn is None for turn in turns):
            return None
        measured = {}
        for wire in wires:
            axis = _on_the_sphere(self._split.endings[wire]) @ turns[wire] @ _on_the_sphere(variant.endings[wire])[2]
            letter = int(np.abs(axis).argmax())
            if np.abs(np.delete(axis, letter)).max() > _TOLERANCE:
                return None
            measured[wire] = "XYZ"[letter], bool(axis[letter] < 0)
        return measured

    @cached_property
    def _inverse(self) -> "_Product":
        product = _Product(len(self._split.endings))
        for step in reversed(self._split.steps):
            product.add(step._replace(angle=-step.angle))
        return product


class _Product:
    """Pauli rotations, each as its axis and angle, followed by a Clifford gate."""

    def __init__(self, width: int) -> None:
        import stim

        self.rotations: list[tuple[int, int, float]] = []
        self._undo, self._inverses = stim.Tableau(width), inverse_tableaus()

    def copy(self) -> "_Product":
        other = copy.copy(self)
        other.rotations, other._undo = list(self.rotations), self._undo.copy()
        return other

    def add(self, step: _Step) -> None:
        if step.name not in "XZ":
            self._undo.prepend(self._inverses[step.name], step.qubits)
            return
        angle = step.angle
        if _quarter_turns(angle) is None:
            axis = from_stim((self._undo.x_output if step.name == "X" else self._undo.z_output)(step.qubits[0]))
            sign = 1 - (axis.phase - (axis.x & axis.z).bit_count()) % 4
            angle += sign * self._taken(axis)
        if (turns := _quarter_turns(angle)) is None:
            self.rotations.append((axis.x, axis.z, sign * angle))
        for _ in range(turns or 0):
            self._undo.prepend(self._inverses["sx" if step.name == "X" else "rz1"], step.qubits)

    def turn_of(self, wire: int) -> Any:
        """How the Clifford gate's inverse turns this wire's Bloch sphere, or None if it reaches other wires."""
        turn = np.zeros((3, 3))
        for column, output in enumerate([self._undo.x_output, self._undo.y_output, self._undo.z_output]):
            if (image := output(wire)).weight != 1 or not image[wire]:
                return None
            turn[image[wire] - 1, column] = image.sign.real
        return turn

    def _taken(self, axis: BitPauli) -> float:
        """The angle of the latest rotation about this axis that can be moved to the end. It leaves the list."""
        for place in reversed(range(len(self.rotations))):
            x, z, angle = self.rotations[place]
            if x == axis.x and z == axis.z:
                del self.rotations[place]
                return angle
            if (x & axis.z ^ z & axis.x).bit_count() % 2:
                break
        return 0.0


def _quarter_turns(angle: float) -> int | None:
    turns = round(angle / QUARTER_TURN)
    return turns % 4 if abs(angle - turns * QUARTER_TURN) <= _TOLERANCE else None


def _on_the_sphere(unitary: Any) -> Any:
    """R[i, j] = Tr(P_i U P_j U') / 2"""
    return np.einsum("iab,jba->ij", _PAULIS, unitary @ _PAULIS @ unitary.conj().T).real / 2
