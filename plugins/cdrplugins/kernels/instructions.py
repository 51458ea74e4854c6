"""What kernels ask of the processor directly, in plain Python. Numba takes `llvm_instructions.py` instead."""

import numpy as np

from cdrframework import IntArray

_WORD = 2**64 - 1


def count_ones(word: int) -> int:
    return (int(word) & _WORD).bit_count()


def lowest_one(word: int) -> int:
    """The place of the lowest bit that is set, or 64."""
    return ((int(word) - 1) & ~int(word) & _WORD).bit_count()


def odd_overlaps(words: IntArray, start: int, mask: int) -> np.int64:
    """Bit i says whether number `start` + i of the flattened `words` shares an odd number of bits with `mask`."""
    counts = np.bitwise_count((words.ravel()[start : start + 64] & mask).view(np.uint64))
    return np.int64(np.packbits(counts & 1, bitorder="little").view("<i8")[0])


def next_ticket(counter: IntArray) -> int:
    """Adds one to the first number of an array, and returns what it was. Once compiled, no two threads get the same."""
    counter[0] += 1
    return int(counter[0]) - 1
