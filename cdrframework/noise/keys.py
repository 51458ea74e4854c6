"""What a rate belongs to: a kind of error, its qubits, and a Pauli letter for each of them."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any, TypeAlias

from cdrframework.errors import CDRError, unknown_name

Key: TypeAlias = tuple[str, tuple[int, ...], str]

_ON_ONE = ("X", "Y", "Z")
_ON_TWO = tuple(map("".join, product("IXYZ", repeat=2)))[1:]
LETTERS = {
    "pair": _ON_TWO,
    "turn": _ON_TWO,
    "partial": _ON_TWO,
    "gate": _ON_ONE,
    "idle": _ON_ONE,
    "static": ("ZZ",),
    "driven": ("ZZ",),
    "preparation": ("X",),
    "readout": ("X",),
    "joint": ("XX",),
    "constant": ("",),
}
_UNORDERED = ("static", "driven", "joint")
# An error of this rate leaves exp(-40) of a Pauli. Anything larger is in other units, and would overflow.
_LARGEST, _MOST_QUBITS = 20, 10**6


def checked_key(key: Any) -> Key:
    if not (isinstance(key, tuple) and len(key) == 3 and isinstance(key[0], str) and isinstance(key[2], str)):
        raise CDRError(f'A rate\'s key is a kind, qubits and letters, like ("pair", (0, 1), "XZ"), not {key!r:.80}.')
    kind, qubits, letters = key
    if kind not in LETTERS:
        raise unknown_name("kind of error", kind[:40], LETTERS)
    if letters not in LETTERS[kind]:
        choices = ", ".join(map(repr, LETTERS[kind]))
        raise CDRError(f"An error of the kind {kind!r} has the letters {choices}, not {letters!r:.40}.")
    if not are_qubits(qubits) or len(qubits) != len(letters):
        raise CDRError(f"An error of the kind {kind!r} needs {len(letters)} different qubits, not {qubits!r:.80}.")
    numbers = tuple(map(int, qubits))
    return kind, tuple(sorted(numbers)) if kind in _UNORDERED else numbers, letters


def are_qubits(qubits: Any) -> bool:
    return (
        isinstance(qubits, Sequence)
        and all(isinstance(qubit, Integral) and not isinstance(qubit, bool) for qubit in qubits)
        and all(0 <= qubit < _MOST_QUBITS for qubit in qubits)
        and len(set(qubits)) == len(qubits)
    )


def checked_size(size: Any, what: str) -> float:
    if isinstance(size, bool) or not isinstance(size, Real) or size < 0 or not size <= _LARGEST:
        raise CDRError(f"{what} must be a number from 0 to {_LARGEST}, not {size!r:.40}.")
    return math.fabs(size)


def checked_sizes(sizes: Any, what: str) -> Mapping[Key, float]:
    """A read-only copy of rates, or of their standard deviations."""
    if not isinstance(sizes, Mapping):
        raise CDRError(f"Give each {what} in a dict by (kind, qubits, letters), not in a {type(sizes).__name__}.")
    checked: dict[Key, float] = {}
    for given, size in sizes.items():
        if (key := checked_key(given)) in checked:
            raise CDRError(f"The {what} of {key} is given twice, with its qubits in either order.")
        checked[key] = checked_size(size, f"The {what} of {key}")
    return MappingProxyType(checked)
