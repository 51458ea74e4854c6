"""Gathers the gates of one qubit or pair that no slot separates into a site, where all their noise acts at once.

Between slots all gates are Clifford, so a Pauli's letter at one of them fixes its letter at the others. `letters[i]`
holds that map for operation i, as sixteen numbers of four bits. A site's fidelity for a letter is the product of its
gates' fidelities for the letters that it becomes.
"""

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import kernel, lazy_kernel
from cdrplugins.kernels.propagation.circuit.operations import (
    CX,
    CZ,
    FIRST,
    KIND,
    NOISE,
    NONE,
    RZ,
    SECOND,
    SLOT,
    SX,
    TURNS,
)

# Sixteen letters to a word.
_EVERY_LETTER, _LOWEST = 0xFEDCBA9876543210 - 2**64, 0x1111111111111111


@lazy_kernel
def find_sites(operations: IntArray, qubits: int) -> tuple[IntArray, IntArray, IntArray]:
    """The operation before which each site acts; each operation's site; and its own letter for each of the site's."""
    count = len(operations)
    anchor, open_anchor = np.full(count, NONE), np.full(qubits, NONE)
    for index in range(count):
        first, second = operations[index, FIRST], operations[index, SECOND]
        if operations[index, SLOT] != NONE:
            open_anchor[first] = NONE
            continue
        if open_anchor[first] == NONE or (second != NONE and open_anchor[first] != open_anchor[second]):
            for qubit in (first, second):
                if qubit != NONE:
                    earlier = open_anchor[qubit]
                    if earlier != NONE and operations[earlier, SECOND] == NONE:
                        anchor[earlier] = index
                    open_anchor[qubit] = index
        anchor[index] = open_anchor[first]
    is_noisy = np.zeros(count, np.bool_)
    for index in range(count - 1, -1, -1):
        if anchor[index] != NONE:
            anchor[index] = anchor[anchor[index]]
            is_noisy[anchor[index]] |= operations[index, NOISE] != NONE
    anchors = np.flatnonzero(is_noisy)
    numbers = np.cumsum(is_noisy) - 1
    sites = np.full(count, NONE)
    for index in range(count):
        if anchor[index] != NONE and is_noisy[anchor[index]]:
            sites[index] = numbers[anchor[index]]
    return anchors, sites, _letters(operations, anchors, sites)


@kernel
def _letters(operations: IntArray, anchors: IntArray, sites: IntArray) -> IntArray:
    letters = np.zeros(len(operations), np.int64)
    for is_forward in (True, False):
        current = np.full(len(anchors), _EVERY_LETTER)
        for step in range(len(operations)):
            index = step if is_forward else len(operations) - 1 - step
            site = sites[index]
            if site == NONE or (index >= anchors[site]) != is_forward:
                continue
            kind, before = operations[index, KIND], current[site]
            own = 0 if operations[index, FIRST] == operations[anchors[site], FIRST] else 2
            x, z = (before >> own) & _LOWEST, (before >> own + 1) & _LOWEST
            other_x, other_z = (before >> 2 - own) & _LOWEST, (before >> 3 - own) & _LOWEST
            # Each of these is its own inverse, up to a sign.
            change = 0
            if kind == SX:
                change = z << own
            elif kind == RZ and operations[index, TURNS] & 1:
                change = x << own + 1
            elif kind == CX:
                change = x << 2 - own | other_z << own + 1
            elif kind == CZ:
                change = x << 3 - own | other_x << own + 1
            current[site] = before ^ change
            after = before ^ change if is_forward else before
            letters[index] = (after >> own) & 3 * _LOWEST
            if operations[index, SECOND] != NONE:
                letters[index] |= ((after >> 2 - own) & 3 * _LOWEST) << 2
    return letters


@kernel
def multiply_fidelities(
    noises: IntArray, sites: IntArray, letters: IntArray, tables: FloatArray, count: int
) -> FloatArray:
    products = np.ones((count, 16))
    for index in range(len(noises)):
        if noises[index] != NONE:
            for letter in range(16):
                products[sites[index], letter] *= tables[noises[index], (letters[index] >> 4 * letter) & 15]
    return products
