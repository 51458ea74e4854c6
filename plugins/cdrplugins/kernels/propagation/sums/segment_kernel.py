"""Finds segments of rotations, each with buckets of Paulis that it cannot mix.

A rotation mixes a Pauli only with its product with the axis. Hashes are linear, so a parity of hash bits that is
even for every axis of a segment never changes there.
"""

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.instructions import count_ones
from cdrplugins.kernels.jit import kernel
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.sums.scanning import may_anticommute

_MOST_RANK = 56


@kernel
def next_segment(rotations: Rotations, support: IntArray, start: int, bits: int) -> tuple[int, IntArray]:
    """The rotation down to which one from `start` reaches, and its parities. `support` grows by what it may add."""
    parities, left, dimension = 1 << np.arange(64), 64, 0
    for word in support:
        dimension += count_ones(word)
    # The Paulis must still differ in something that the segment cannot change.
    fewest = 64 - max(1, min(_MOST_RANK, dimension // 2))
    for rotation in range(start - 1, -1, -1):
        if not may_anticommute(support, rotations.axes, rotation, rotation + 1):
            continue
        pivot = -1
        for number in range(left):
            if count_ones(parities[number] & rotations.hashes[rotation]) & 1:
                if pivot >= 0:
                    parities[number] ^= parities[pivot]
                elif left == fewest:
                    return rotation + 1, parities[:bits]
                else:
                    pivot = number
        if pivot >= 0:
            left -= 1
            parities[pivot] = parities[left]
        for word in range(len(support)):
            support[word] |= rotations.axes[rotation, word]
    return 0, parities[:bits]
