"""Sorts Paulis into buckets that a stretch of rotations cannot mix.

A rotation mixes a Pauli only with its product with the axis. Hashes are linear, so a parity of hash bits that is
even for every axis of a stretch never changes there.
"""

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.jit import count_ones, kernel
from cdrplugins.kernels.propagation.rotations import Rotations
from cdrplugins.kernels.propagation.scanning import may_clash

index = np.uint64
_MOST_RANK = 48


@kernel
def next_stretch(rotations: Rotations, support: IntArray, start: int, bits: int) -> tuple[int, IntArray]:
    """The rotation down to which one from `start` reaches, and its parities. `support` grows by what it may add."""
    parities, left, dimension = 1 << np.arange(64), 64, 0
    for word in support:
        dimension += count_ones(word)
    # The Paulis must still differ in something that the stretch cannot change.
    fewest = 64 - max(1, min(_MOST_RANK, dimension // 3))
    for rotation in range(start - 1, -1, -1):
        if not may_clash(support, rotations.axes, rotation, rotation + 1):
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


@kernel
def sort_into_buckets(held: IntArray, parities: IntArray) -> tuple[IntArray, IntArray]:
    """The rows in the order of their buckets, and where each bucket starts."""
    buckets, starts = np.zeros(len(held), np.int32), np.zeros((1 << len(parities)) + 1, np.int64)
    for row in range(len(held)):
        bucket = 0
        for parity in parities:
            bucket = 2 * bucket + (count_ones(parity & held[row, -2]) & 1)
        buckets[row] = bucket
        starts[index(bucket + 1)] += 1
    for bucket in range(1, len(starts)):
        starts[bucket] += starts[bucket - 1]
    places, ordered = starts.copy(), np.empty_like(held)
    for row in range(len(held)):
        place = index(places[index(buckets[row])])
        places[index(buckets[row])] += 1
        for column in range(held.shape[1]):
            ordered[place, column] = held[row, column]
    return ordered, starts
