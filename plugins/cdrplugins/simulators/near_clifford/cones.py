"""Splits terms into blocks, each with only the rotations that can reach it, laid out for the kernels."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cdrframework import BitPauli, IntArray, PauliRotations
from cdrplugins.kernels.bit_words import as_words
from cdrplugins.kernels.chain_order import neighbours_in_line

_TERMS_IN_A_BLOCK = 192


class Block(NamedTuple):
    """Rotations are listed from the last to the first, as terms meet them.

    A tableau has a bit for each Pauli operator in each of its rows: X on every qubit, Z on every qubit,
    then the two bits of the phase. `tableau` has the terms, 64 to a word. Rotation j has X on the qubits
    `qubits[bounds[2j] : bounds[2j + 1]]`, and Z on those that follow up to `bounds[2j + 2]`.
    """

    columns: IntArray
    tableau: IntArray
    slots: IntArray
    phases: IntArray
    bounds: IntArray
    qubits: IntArray


@lru_cache(maxsize=16)
def blocks_of(rotations: PauliRotations) -> list[Block]:
    """Terms that are always zero are in no block."""
    terms = {column: term for column, term in enumerate(rotations.terms) if term is not None}
    if not terms:
        return []
    ordered = _neighbours_together(terms, rotations) if len(terms) > _TERMS_IN_A_BLOCK else list(terms)
    groups = [group.tolist() for group in np.array_split(ordered, -(-len(ordered) // _TERMS_IN_A_BLOCK))]
    cones = [_cone(rotations.axes, [terms[column] for column in group]) for group in groups]
    union = sorted(set().union(*cones), reverse=True)
    if sum(map(len, cones)) > 0.6 * len(cones) * len(union):
        # The blocks would each build much the same state.
        groups, cones = [ordered], [union]
    return [
        _block(group, [terms[column] for column in group], cone, [rotations.axes[slot] for slot in cone])
        for group, cone in zip(groups, cones, strict=True)
    ]


def _neighbours_together(terms: Mapping[int, BitPauli], rotations: PauliRotations) -> list[int]:
    """Qubits are numbered as rotations reach them, which can put neighbours far apart."""
    links = [(0, 0), *(link for axis in rotations.axes for link in pairwise(BitPauli.qubits_of(axis.x | axis.z)))]
    places = np.argsort(neighbours_in_line(rotations.reached[-1] + 1, np.array(links)))
    return sorted(terms, key=lambda column: places[(terms[column].x | terms[column].z).bit_length() - 1])


def _cone(axes: Sequence[BitPauli], terms: Sequence[BitPauli]) -> list[int]:
    """The rotations that anticommute with a term, or with a later rotation of the cone."""
    with_x: defaultdict[int, int] = defaultdict(int)
    with_z: defaultdict[int, int] = defaultdict(int)
    cone: list[int] = []
    any_x = any_z = 0

    def include(pauli: BitPauli, column: int) -> None:
        nonlocal any_x, any_z
        any_x, any_z = any_x | pauli.x, any_z | pauli.z
        for qubit in BitPauli.qubits_of(pauli.x):
            with_x[qubit] |= 1 << column
        for qubit in BitPauli.qubits_of(pauli.z):
            with_z[qubit] |= 1 << column

    for column, term in enumerate(terms):
        include(term, column)
    for slot in reversed(range(len(axes))):
        meets_z, meets_x = axes[slot].x & any_z, axes[slot].z & any_x
        if not (meets_z or meets_x):
            continue
        clashes = 0
        for qubit in BitPauli.qubits_of(meets_z):
            clashes ^= with_z[qubit]
        for qubit in BitPauli.qubits_of(meets_x):
            clashes ^= with_x[qubit]
        if clashes:
            include(axes[slot], len(terms) + len(cone))
            cone.append(slot)
    return cone


def _block(columns: list[int], terms: list[BitPauli], slots: list[int], axes: list[BitPauli]) -> Block:
    # A qubit that nothing flips stays in |0>, where Z is 1.
    flipped = 0
    for pauli in (*terms, *axes):
        flipped |= pauli.x
    local = {qubit: index for index, qubit in enumerate(BitPauli.qubits_of(flipped))}
    rows = [0] * (2 * len(local) + 2)
    for column, term in enumerate(terms):
        for qubit in BitPauli.qubits_of(term.x):
            rows[local[qubit]] |= 1 << column
        for qubit in BitPauli.qubits_of(term.z & flipped):
            rows[len(local) + local[qubit]] |= 1 << column
        rows[-2] |= (term.phase & 1) << column
        rows[-1] |= (term.phase >> 1) << column
    supports = [
        [local[qubit] for qubit in BitPauli.qubits_of(mask & flipped)] for axis in axes for mask in (axis.x, axis.z)
    ]
    return Block(
        columns=np.array(columns, dtype=np.int64),
        tableau=np.ascontiguousarray(as_words(rows, len(terms)).T),
        slots=np.array(slots, dtype=np.int64),
        phases=np.array([axis.phase for axis in axes], dtype=np.int64),
        bounds=np.cumsum([0, *map(len, supports)], dtype=np.int64),
        qubits=np.array([qubit for support in supports for qubit in support], dtype=np.int64),
    )
