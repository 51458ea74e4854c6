"""Drops Paulis: the smallest of too many, and those that can no longer reach the diagonal.

The smallest are found from a histogram of the coefficients' logarithms, with no sorting. The place of a dropped Pauli
is cleared, and added to the `spare` places that `free` lists.
"""

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.jit import index, kernel, subroutine
from cdrplugins.kernels.propagation.sums.workspace import PauliTable, clear_words

_BINS = 2048


@kernel
def keep_largest(paulis: PauliTable, top: int, spare: int, kept: int) -> tuple[float, int, float]:
    """Keeps the largest. Returns the smallest of those, the new `spare` and the squared norm that was dropped."""
    coefficients, free = paulis.coefficients, paulis.free
    bits, counts = coefficients.view(np.int64), np.zeros(_BINS, np.int32)
    for place in range(top):
        counts[index(_bin(bits[place]))] += 1
    edge = _BINS - 1
    while edge > 1 and counts[edge] < kept:
        kept -= counts[edge]
        edge -= 1
    smallest, dropped, was_spare = np.inf, 0.0, spare
    for place in range(top):
        own, coefficient = _bin(bits[place]), coefficients[place]
        kept -= own == edge
        is_kept = (own > edge) | ((own == edge) & (kept >= 0))
        smallest = min(smallest, abs(coefficient) + 1e300 * (not is_kept))
        dropped += coefficient * coefficient * (not is_kept)
        coefficients[place], free[index(spare)] = coefficient * is_kept, place
        spare += (not is_kept) & (coefficient != 0)
    clear_words(paulis.words, free, was_spare, spare)
    return smallest, spare, dropped


@subroutine
def _bin(bits: int) -> int:
    """From the leading bits of a coefficient's size, which rise with it: 32 to a doubling, up to a size of 2."""
    return min(max(((bits >> 47) & 0xFFFF) - 32 * 1024 + _BINS, 0), _BINS - 1)


@subroutine
def drop_off_diagonal(
    paulis: PauliTable, top: int, spare: int, support: IntArray, last_flips: IntArray, rotation: int
) -> int:
    """Drops those with an X that no rotation still to come can take away. Returns the new `spare`."""
    words, coefficients, free = paulis.words, paulis.coefficients, paulis.free
    for word in range(last_flips.shape[1]):
        final_flips = last_flips[rotation, word] & support[word]
        if final_flips:
            was_spare = spare
            for place in range(top):
                free[index(spare)] = place
                spare += words[word, place] & final_flips != 0
            for listed in range(was_spare, spare):
                coefficients[free[listed]] = 0.0
            clear_words(words, free, was_spare, spare)
            support[word] ^= final_flips
    return spare
