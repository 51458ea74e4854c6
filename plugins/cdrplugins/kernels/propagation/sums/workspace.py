"""The arrays in which a sum of Paulis is propagated. They serve again and again, since fresh memory is slow.

A Pauli has a place, which is its column in every array. Places from `top` on have never been used, and `spare` of
those below are empty.
"""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, kernel, subroutine


class PauliTable(NamedTuple):
    """What each place holds. A Pauli is `words[:, place]`, and its linear hash tells it from all others.

    An empty place has the identity with no coefficient, and is listed in `free`. `entries` are those of a history.
    """

    words: IntArray
    hashes: IntArray
    coefficients: FloatArray
    entries: Any
    free: Any


class Hits(NamedTuple):
    """For each Pauli that one rotation turns. The arrays from `chosen` on are for the pairs, and then the births."""

    places: Any
    keys: IntArray
    links: Any
    table: Any
    incoming: FloatArray
    incoming_entries: Any
    chosen: Any
    origins: Any
    partners: Any
    signs: Any


class Workspace(NamedTuple):
    paulis: PauliTable
    hits: Hits
    marks: IntArray


def space_for(width: int, least: int) -> Workspace:
    """For at least so many Paulis of `width` words."""
    # An odd number of blocks keeps the rows of words apart in the cache.
    room = 64 * ((least + 63) // 64 | 1)
    paulis = PauliTable(
        np.empty((width, room), np.int64),
        np.empty(room, np.int64),
        np.empty(room),
        np.empty(room + 1, np.int32),
        np.empty(room + 1, np.uint32),
    )
    hits = Hits(
        np.empty(room + 8, np.uint32),
        np.empty(room, np.int64),
        np.empty(room, np.int32),
        np.empty(8 * room, np.int32),
        np.empty(room),
        np.empty(room, np.int32),
        np.empty(room + 1, np.uint32),
        np.empty(room + 1, np.uint32),
        np.empty(room + 1, np.uint32),
        np.empty(room, np.int32),
    )
    return Workspace(paulis, hits, np.empty((4, room // 64), np.int64))


_compiled_space_for = kernel(space_for)


@kernel
def enlarged(space: Workspace, top: int, least: int) -> Workspace:
    """With the same in its first `top` places."""
    old, larger = space.paulis, _compiled_space_for(len(space.paulis.words), least)
    for word in range(len(old.words)):
        copy_into(larger.paulis.words[word], old.words[word], (top + 63) // 64 * 64)
    copy_into(larger.paulis.hashes, old.hashes, top)
    copy_into(larger.paulis.coefficients, old.coefficients, top)
    copy_into(larger.paulis.entries, old.entries, top)
    copy_into(larger.paulis.free, old.free, top)
    return larger


@kernel
def loaded(space: Workspace, top: int, piece: IntArray) -> Workspace:
    """With more Paulis from place `top` on. A column of `piece` has the words, the hash and the coefficient."""
    width, end = len(space.paulis.words), top + piece.shape[1]
    if end > len(space.paulis.coefficients):
        space = enlarged(space, top, 2 * end)
    words, hashes, bits = space.paulis.words, space.paulis.hashes, space.paulis.coefficients.view(np.int64)
    for word in range(width):
        for column in range(piece.shape[1]):
            words[word, index(top + column)] = piece[word, column]
    for column in range(piece.shape[1]):
        hashes[index(top + column)], bits[index(top + column)] = piece[width, column], piece[width + 1, column]
    return space


@kernel
def support_of(words: IntArray, top: int) -> IntArray:
    """The union of the Paulis."""
    support = np.empty(len(words), np.int64)
    find_support(words, top, support)
    return support


@subroutine
def find_support(words: IntArray, top: int, support: IntArray) -> None:
    for word in range(len(words)):
        union = 0
        for place in range(top):
            union |= words[word, place]
        support[word] = union


@subroutine
def clear_to_end_of_block(words: IntArray, top: int) -> None:
    """A scan reads whole blocks of 64."""
    for word in range(len(words)):
        for place in range(index(top), index((top + 63) // 64 * 64)):
            words[word, place] = 0


@subroutine
def clear_words(words: IntArray, places: Any, first: int, last: int) -> None:
    for word in range(len(words)):
        for listed in range(index(first), index(last)):
            words[word, places[listed]] = 0


@subroutine
def copy_into(target: Any, source: Any, count: int) -> None:
    for place in range(count):
        target[place] = source[place]


@kernel
def grown(array: Any, size: int) -> Any:
    larger = np.empty(size, array.dtype)
    copy_into(larger, array, min(size, len(array)))
    return larger
