"""Finds, 64 at a time, the Paulis that anticommute with a given one.

They are held as `words[word, place]`, with room for a multiple of 64. An empty place is the identity.
"""

from typing import Any

from cdrframework import IntArray
from cdrplugins.kernels.instructions import count_ones, lowest_one, odd_overlaps
from cdrplugins.kernels.jit import index, subroutine


@subroutine
def mark_anticommuting(
    words: IntArray, blocks: int, support: IntArray, paulis: IntArray, pauli: int, marks: IntArray, row: int
) -> None:
    """Sets a bit in a `row` of `marks` for each that anticommutes with one of `paulis`.

    `support` is the union of all that are held.
    """
    half, room = len(words) // 2, words.shape[1]
    for block in range(blocks):
        marks[index(row), block] = 0
    for word in range(2 * half):
        opposite = word + half if word < half else word - half
        mask = paulis[pauli, opposite] & support[word]
        if mask:
            for block in range(blocks):
                marks[index(row), block] ^= odd_overlaps(words, word * room + 64 * block, mask)


@subroutine
def list_places(marks: IntArray, blocks: int, places: Any) -> int:
    """Those with a bit in the first row. `places` needs room for eight more."""
    count = 0
    for block in range(blocks):
        bits, listed = marks[0, block], count
        count += count_ones(bits)
        # Eight at a time, so that the end of the loop is easier to predict.
        while bits:
            for ahead in range(8):
                places[index(listed + ahead)] = 64 * block + lowest_one(bits)
                bits &= bits - 1
            listed += 8
    return count


@subroutine
def may_anticommute(support: IntArray, paulis: IntArray, first: int, last: int) -> bool:
    half, overlap = len(support) // 2, 0
    for row in range(first, last):
        for word in range(half):
            overlap |= support[word] & paulis[row, half + word] | support[half + word] & paulis[row, word]
    return overlap != 0


@subroutine
def list_letters(
    words: IntArray,
    blocks: int,
    support: IntArray,
    probes: IntArray,
    site: int,
    marks: IntArray,
    places: Any,
    letters: Any,
) -> int:
    """The places that have a letter at a site, and those letters, from the marks with its four probes."""
    for probe in range(4):
        mark_anticommuting(words, blocks, support, probes, 4 * site + probe, marks, probe)
    count = 0
    for block in range(blocks):
        first, second, third, fourth = marks[0, block], marks[1, block], marks[2, block], marks[3, block]
        touched = first | second | third | fourth
        while touched:
            bit = lowest_one(touched)
            places[index(count)] = 64 * block + bit
            letters[index(count)] = (
                (first >> bit & 1) + 2 * (second >> bit & 1) + 4 * (third >> bit & 1) + 8 * (fourth >> bit & 1)
            )
            count += 1
            touched &= touched - 1
    return count
