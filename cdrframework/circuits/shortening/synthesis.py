"""The fewest entanglers for a block.

A rotation is free of cost wherever the entanglers so far have taken its axis to one wire. So a search among at most
three of them keeps every rotation and its angle. Any other block takes the general form, with 15 new angles.
"""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Pauli

from cdrframework.circuits.angles import QUARTER_TURN
from cdrframework.circuits.expressions import generic_values
from cdrframework.circuits.shortening.blocks import Block
from cdrframework.circuits.shortening.cliffords import (
    ON_BOTH,
    TWO_QUBIT_IDENTITY,
    Clifford,
    Coupling,
    X,
    Y,
    Z,
    after,
    anticommute,
    composed,
    coupling_of,
    image,
    inverse,
    letters_of,
    of_turns,
    turns_of,
)
from cdrframework.circuits.shortening.steps import Rotation
from cdrframework.errors import CDRError

_EULER = (4 * Z, 4 * Y, 4 * Z, Z, Y, Z)
_GENERAL = (*_EULER, 5 * X, 5 * Y, 5 * Z, *_EULER)
_ROUNDING = 1e-9
# Three entanglers leave four places, and those hold more rotations only if they have much in common.
_MOST_SEARCHED = 64


class _Move(NamedTuple):
    """The block's rotation of this `number`, about `axis` as it now stands; or without one, a quarter turn."""

    axis: int
    number: int | None = None


class Shape(NamedTuple):
    """A block without its wires and angles."""

    axes: tuple[int, ...]
    coupling: Coupling

    @classmethod
    def of(cls, block: Block) -> "Shape":
        return cls(tuple([rotation.axis for rotation in block.rotations]), block.coupling)

    def entanglers(self, *, for_a_rotation: int) -> int:
        """If each rotation stands by itself."""
        return for_a_rotation * sum(abs(axis) in ON_BOTH for axis in self.axes) + len(self.coupling.turns)


@lru_cache(maxsize=4096)
def fewest_entanglers(shape: Shape) -> tuple[int, bool]:
    """And whether it takes the general form to reach them."""
    moves = _search(shape)
    found = 4 if moves is None else sum(move.number is None and abs(move.axis) in ON_BOTH for move in moves)
    if found < 3 or (found == 3 and not _takes_two(shape)):
        return found, False
    return 3 - _takes_two(shape), True


def searched_steps(block: Block) -> list[Rotation]:
    return [
        Rotation(block.wires, axis, () if number is None else block.rotations[number].slots).narrowed()
        for axis, number in _search(Shape.of(block)) or ()
    ]


def general_block(block: Block, first_slot: int) -> Block:
    """Its slots count from `first_slot`, and are those of `general_angles`."""
    unused = 5 * Z if _takes_two(Shape.of(block)) else None
    slots = enumerate(_GENERAL, first_slot)
    return Block(block.wires, [Rotation(block.wires, axis, (slot,)) for slot, axis in slots if axis != unused])


def general_angles(block: Block, angles: Sequence[float]) -> list[float]:
    """By Qiskit's KAK decomposition: Euler angles on each qubit, XX, YY and ZZ, and Euler angles again."""
    from qiskit.synthesis import OneQubitEulerDecomposer, TwoQubitWeylDecomposition

    shape, in_zyz = Shape.of(block), OneQubitEulerDecomposer("ZYZ").angles
    unitary = _unitary(shape, [rotation._replace(axis=1).angle(angles) for rotation in block.rotations])
    kak = TwoQubitWeylDecomposition(unitary, fidelity=None)
    sides = [(lam, theta, phi) for theta, phi, lam in map(in_zyz, (kak.K2l, kak.K2r, kak.K1l, kak.K1r))]
    middle = (-2 * kak.a, -2 * kak.b, 0.0 if _takes_two(shape) else -2 * kak.c)
    found = [float(angle) for angle in (*sides[0], *sides[1], *middle, *sides[2], *sides[3])]
    if not abs(np.vdot(unitary, _unitary(Shape(_GENERAL, coupling_of(TWO_QUBIT_IDENTITY)), found))) > 4 - _ROUNDING:
        raise CDRError(f"Merging the gates on qubits {list(block.wires)} would change them. Give shorten=False.")
    return found


@lru_cache(maxsize=4096)
def _takes_two(shape: Shape) -> bool:
    """At any angles. The trace of U YY U^T YY is then real, for a U of determinant 1."""
    unitary, flip = _unitary(shape, (2 * generic_values(len(shape.axes))).tolist()), _matrix(5 * Y)
    return bool(abs((np.trace(unitary @ flip @ unitary.T @ flip) / np.sqrt(np.linalg.det(unitary))).imag) < _ROUNDING)


def _unitary(shape: Shape, angles: Sequence[float]) -> NDArray[np.complex128]:
    turns = (*zip(shape.axes, angles, strict=True), *((axis, QUARTER_TURN) for axis in shape.coupling.turns))
    factors = (np.cos(angle / 2) * _matrix(0) - 1j * np.sin(angle / 2) * _matrix(axis) for axis, angle in turns)
    return reduce(lambda earlier, factor: factor @ earlier, factors, _matrix(0))


@cache
def _matrix(pauli: int) -> NDArray[np.complex128]:
    return np.asarray(Pauli("-" * (pauli < 0) + "".join("IXYZ"[letter] for letter in letters_of(pauli))).to_matrix())


@lru_cache(maxsize=4096)
def _search(shape: Shape) -> tuple[_Move, ...] | None:
    """Among the ways with the fewest entanglers, the one with the fewest pulses."""
    for count in range(len(shape.coupling.turns), 4 if len(shape.axes) <= _MOST_SEARCHED else 0):
        if ways := list(_ways(shape, TWO_QUBIT_IDENTITY, tuple(range(len(shape.axes))), count)):
            return min(ways, key=_pulses)
    return None


def _ways(shape: Shape, so_far: Clifford, waiting: tuple[int, ...], count: int) -> Iterator[tuple[_Move, ...]]:
    """Those that do the `waiting` rotations and reach the block's coupling, with `count` more entanglers."""
    back = inverse(so_far)
    if len(coupling_of(composed(back, shape.coupling.clifford)).turns) > count:
        return
    moves, left = list[_Move](), list[int]()
    for number in waiting:
        axis = image(back, shape.axes[number])
        if abs(axis) in ON_BOTH or any(anticommute(shape.axes[other], shape.axes[number]) for other in left):
            left.append(number)
        else:
            moves.append(_Move(axis, number))
    for axis in ON_BOTH if count else ():
        for rest in _ways(shape, composed(so_far, of_turns((axis,), 2)), tuple(left), count - 1):
            yield (*moves, _Move(axis), *rest)
    if not count and not left:
        first, second = map(turns_of, after(so_far, shape.coupling.clifford))
        yield (*moves, *(_Move(4 * axis) for axis in first), *map(_Move, second))


def _pulses(moves: Sequence[_Move]) -> int:
    """One for each change of letter on a wire."""
    letters = [letters_of(move.axis) for move in moves if move.number is not None or abs(move.axis) in ON_BOTH]
    on_wires = (filter(None, on_wire) for on_wire in zip(*letters, strict=True))
    return sum(before != letter for on_wire in on_wires for before, letter in pairwise(on_wire))
