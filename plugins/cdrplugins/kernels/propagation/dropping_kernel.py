"""Empties the places of Paulis that are the lightest of too many, or that can no longer reach the diagonal."""

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.jit import index, kernel
from cdrplugins.kernels.propagation.space import Places, clear_words

_BINS = 2048


@kernel
def cull(places: Places, top: int, spare: int, kept: int) -> tuple[float, int, float]:
    """Keeps the heaviest. Returns the lightest of those, the new `spare` and the squared norm that was dropped."""
    weights, free = places.weights, places.free
    bits, counts = weights.view(np.int64), np.zeros(_BINS, np.int32)
    for place in range(top):
        counts[index(_bin(bits[place]))] += 1
    edge = _BINS - 1
    while edge > 1 and counts[edge] < kept:
        kept -= counts[edge]
        edge -= 1
    lightest, dropped, was_spare = np.inf, 0.0, spare
    for place in range(top):
        own, weight = _bin(bits[place]), weights[place]
        kept -= own == edge
        is_kept = (own > edge) | ((own == edge) & (kept >= 0))
        lightest = min(lightest, abs(weight) + 1e300 * (not is_kept))
        dropped += weight * weight * (not is_kept)
        weights[place], free[index(spare)] = weight * is_kept, place
        spare += (not is_kept) & (weight != 0)
    clear_words(places.words, free, was_spare, spare)
    return lightest, spare, dropped


@kernel
def _bin(bits: int) -> int:
    """From the leading bits of a weight's size, which rise with it: 32 to a doubling, up to a size of 2."""
    return min(max(((bits >> 47) & 0xFFFF) - 32 * 1024 + _BINS, 0), _BINS - 1)


@kernel
def drop_stranded(places: Places, top: int, spare: int, support: IntArray, last_flips: IntArray, rotation: int) -> int:
    """Drops those with an X that no rotation still to come can take away. Returns the new `spare`."""
    words, weights, free = places.words, places.weights, places.free
    for word in range(last_flips.shape[1]):
        stranded = last_flips[rotation, word] & support[word]
        if stranded:
            was_spare = spare
            for place in range(top):
                free[index(spare)] = place
                spare += words[word, place] & stranded != 0
            for listed in range(was_spare, spare):
                weights[free[listed]] = 0.0
            clear_words(words, free, was_spare, spare)
            support[word] ^= stranded
    return spare
