"""Clifford gates on one or two qubits, by what they do to the Paulis.

A Pauli is a signed number whose digits in base 4 are its letters, the first qubit's being the higher. A Clifford gate
C is the table of C' P C.
"""

from functools import cache
from itertools import product
from typing import NamedTuple, TypeAlias

Clifford: TypeAlias = tuple[int, ...]
X, Y, Z = 1, 2, 3
ONE_QUBIT_IDENTITY: Clifford = tuple(range(4))
TWO_QUBIT_IDENTITY: Clifford = tuple(range(16))
ON_BOTH = tuple(4 * first + second for first, second in product((X, Y, Z), repeat=2))


class Coupling(NamedTuple):
    """One of the 20 Clifford gates on two qubits, up to later gates on one. `turns` are its fewest quarter turns."""

    turns: tuple[int, ...]
    clifford: Clifford


def letters_of(pauli: int) -> tuple[int, int]:
    return divmod(abs(pauli), 4)


def signed_like(pauli: int, other: int) -> int:
    return other if pauli > 0 else -other


def image(clifford: Clifford, pauli: int) -> int:
    return clifford[pauli] if pauli >= 0 else -clifford[-pauli]


@cache
def _power_of_i(first: int, second: int) -> int:
    """In the product of the two, without their signs: XY = iZ."""
    pairs = zip(letters_of(first), letters_of(second), strict=True)
    return sum((0, 1, -1)[(right - left) % 3] for left, right in pairs if left and right)


def anticommute(first: int, second: int) -> bool:
    return _power_of_i(first, second) % 2 == 1


@cache
def quarter_turn(axis: int, qubits: int) -> Clifford:
    """exp(-i pi A / 4), which takes a P that anticommutes with A to i A P."""
    return tuple(
        signed_like(axis, abs(axis) ^ pauli) * (1 if _power_of_i(axis, pauli) % 4 == 3 else -1)
        if anticommute(axis, pauli)
        else pauli
        for pauli in range(4**qubits)
    )


@cache
def composed(first: Clifford, then: Clifford) -> Clifford:
    return tuple(image(first, pauli) for pauli in then)


@cache
def inverse(clifford: Clifford) -> Clifford:
    sources = {abs(result): signed_like(result, pauli) for pauli, result in enumerate(clifford)}
    return tuple(sources[pauli] for pauli in range(len(clifford)))


@cache
def of_turns(axes: tuple[int, ...], qubits: int) -> Clifford:
    """Quarter turns about these axes, in time order."""
    return composed(of_turns(axes[:-1], qubits), quarter_turn(axes[-1], qubits)) if axes else tuple(range(4**qubits))


@cache
def after(first: Clifford, whole: Clifford) -> tuple[Clifford, Clifford]:
    """The gate on each qubit that makes `first` into `whole`. The two must have the same coupling."""
    rest = composed(inverse(first), whole)
    return tuple(signed_like(pauli, abs(pauli) // 4) for pauli in rest[::4]), rest[:4]


@cache
def turns_of(clifford: Clifford) -> tuple[int, ...]:
    """For one qubit: quarter turns about Z and X, with the fewest about X."""
    counts = product(range(3), range(4), range(4))
    words = ((Z,) * early + (X,) * pulses + (Z,) * late for pulses, early, late in counts)
    return next(word for word in words if of_turns(word, 1) == clifford)


@cache
def coupling_of(clifford: Clifford) -> Coupling:
    words = (word for count in range(4) for word in product(ON_BOTH, repeat=count))
    turns = next(word for word in words if _on_the_first(of_turns(word, 2)) == _on_the_first(clifford))
    return Coupling(turns, of_turns(turns, 2))


@cache
def _on_the_first(clifford: Clifford) -> frozenset[int]:
    """The Paulis that the gate takes to the first qubit alone."""
    return frozenset(map(abs, clifford[::4]))


NO_COUPLING = Coupling((), TWO_QUBIT_IDENTITY)
