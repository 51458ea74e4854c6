"""Takes the Paulis that anticommute with one axis, the hits, through the rotation about it.

A hit keeps the cosine of its coefficient, and gives the sine to its product with the axis. That product is either held
already, so that the two are a pair, or is born, or is too small. A processor cannot predict which. So no loop here
branches on it: each writes to the end of a list in any case, and adds a truth value to the list's length.
"""

import math
from typing import Any

from cdrframework import IntArray
from cdrplugins.kernels.instructions import count_ones
from cdrplugins.kernels.jit import index, subroutine
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.sums.workspace import Hits, PauliTable, clear_to_end_of_block, clear_words

_SCRAMBLE = 0x2545F4914F6CDD1D
# In a history: the most by which a hit's coefficient is changed, and the least share that is left where two cancel.
_UNEVENNESS, _LEAST_LEFT = 0.02, 0.005


@subroutine
def rotate(
    paulis: PauliTable,
    hits: Hits,
    count: int,
    top: int,
    spare: int,
    rotations: Rotations,
    rotation: int,
    threshold: float,
    stayed: Any,
    turned: Any,
    recorded: int,
) -> tuple[int, int, int, int, float, float]:
    """Returns the new `top`, `spare` and `recorded` (0 for no history), and the births.

    After them come the squared norm that was dropped, and that which disturbing the coefficients has added.
    """
    words, hashes, coefficients, entries, free = paulis
    axes, phase, axis_hash = rotations.axes, rotations.phases[rotation], rotations.hashes[rotation]
    cosine, sine = rotations.cosines[rotation], rotations.sines[rotation]
    hit_places, keys, links, table, incoming, incoming_entries, chosen, origins, partners, signs = hits

    # Noise damps each Pauli differently, which revives paths that cancel. A history has to hold those too.
    unevenness, added = _UNEVENNESS * (2 * sine * cosine) ** 2 / 2.0**63, 0.0
    for hit in range(count if recorded else 0):
        old = coefficients[hit_places[hit]]
        new = old * (1 + unevenness * ((hashes[hit_places[hit]] + rotation) * _SCRAMBLE))
        coefficients[hit_places[hit]], added = new, added + (new * new - old * old)

    pairs = _find_pairs(hit_places, count, hashes, axis_hash, keys, links, table, chosen, origins, partners)
    _find_signs(words, origins, pairs, axes, rotation, phase, signs)
    for hit in range(count):
        incoming[hit], incoming_entries[hit] = 0.0, 0
    for pair in range(pairs):
        first, second = chosen[pair], partners[pair]
        here, there, sign = origins[pair], hit_places[second], signs[pair]
        incoming[first], incoming[second] = -sign * sine * coefficients[there], sign * sine * coefficients[here]
        incoming_entries[first] = -sign * entries[there] if recorded else 1
        incoming_entries[second] = sign * entries[here] if recorded else 1

    births, was_spare, dropped = 0, spare, 0.0
    for hit in range(count):
        place = hit_places[hit]
        given, new = sine * coefficients[place], cosine * coefficients[place] + incoming[hit]
        if recorded:
            old, new = new, math.copysign(max(abs(new), _LEAST_LEFT * abs(incoming[hit])), new)
            added += new * new - old * old
        is_alone, is_kept = incoming_entries[hit] == 0, abs(new) >= threshold
        is_born = is_alone & is_kept & (abs(given) >= threshold)
        coefficients[place] = new * is_kept
        dropped += given * given * (is_alone ^ is_born) + new * new * (not is_kept)
        free[index(spare)] = place
        spare += not is_kept
        origins[index(births)], incoming[index(births)] = place, given
        if recorded:
            entry = entries[place]
            stayed[index(recorded)], turned[index(recorded)], entries[place] = entry, incoming_entries[hit], recorded
            incoming_entries[index(births)] = entry
            recorded += is_kept
        births += is_born

    _find_signs(words, origins, births, axes, rotation, phase, signs)
    top, spare = take_places(words, free, top, spare, births, chosen)
    for birth in range(births):
        hashes[chosen[birth]] = hashes[origins[birth]] ^ axis_hash
        coefficients[chosen[birth]] = signs[birth] * incoming[birth]
    multiply_by_axis(words, origins, chosen, births, axes, rotation)
    clear_words(words, free, was_spare, spare)
    if recorded:
        for birth in range(births):
            stayed[index(recorded + birth)], turned[index(recorded + birth)] = 0, signs[birth] * incoming_entries[birth]
            entries[chosen[birth]] = recorded + birth
        recorded += births
    return top, spare, recorded, births, dropped, added


@subroutine
def take_places(words: IntArray, free: Any, top: int, spare: int, count: int, taken: Any) -> tuple[int, int]:
    """Lists `count` empty places, the last freed first. Returns the new `top` and `spare`."""
    reused = min(count, spare)
    for number in range(reused):
        taken[number] = free[index(spare - 1 - number)]
    for number in range(count - reused):
        taken[index(reused + number)] = top + number
    if (top + count - reused + 63) // 64 > (top + 63) // 64:
        clear_to_end_of_block(words, top + count - reused)
    return top + count - reused, spare - reused


@subroutine
def multiply_by_axis(words: IntArray, origins: Any, targets: Any, count: int, axes: IntArray, rotation: int) -> None:
    for word in range(len(words)):
        axis = axes[rotation, word]
        for number in range(count):
            words[word, targets[number]] = words[word, origins[number]] ^ axis


@subroutine
def _find_pairs(
    places: Any,
    count: int,
    hashes: IntArray,
    axis: int,
    keys: IntArray,
    links: Any,
    table: Any,
    chosen: Any,
    origins: Any,
    partners: Any,
) -> int:
    """Lists one hit of each pair in `chosen`, its place in `origins`, and the other hit in `partners`."""
    bits = 3
    while 1 << bits < 4 * count:
        bits += 1
    for empty in range(1 << bits):
        table[empty] = -1
    candidates = 0
    for hit in range(count):
        own = hashes[places[hit]]
        key = keys[hit] = min(own, own ^ axis)
        bucket = index((key * _SCRAMBLE >> 64 - bits) & (1 << bits) - 1)
        earlier = links[hit] = table[bucket]
        table[bucket] = chosen[index(candidates)] = hit
        candidates += earlier >= 0
    pairs = 0
    for candidate in range(candidates):
        hit = chosen[candidate]
        key, other = keys[hit], links[hit]
        while (keys[index(other)] != key) & (links[index(other)] >= 0):
            other = links[index(other)]
        chosen[index(pairs)], origins[index(pairs)], partners[index(pairs)] = hit, places[hit], other
        pairs += keys[index(other)] == key
    return pairs


@subroutine
def _find_signs(
    words: IntArray, origins: Any, count: int, axes: IntArray, rotation: int, phase: int, signs: Any
) -> None:
    """With which each of these Paulis turns into its product with the axis."""
    half = len(words) // 2
    for number in range(count):
        signs[number] = 1 + phase
    for word in range(half):
        axis_x, axis_z = axes[rotation, word], axes[rotation, half + word]
        if axis_x | axis_z:
            for number in range(count):
                x, z = words[word, origins[number]], words[index(half + word), origins[number]]
                signs[number] += (
                    count_ones(x & z) - count_ones((x ^ axis_x) & (z ^ axis_z)) + 2 * count_ones(axis_z & x)
                )
    for number in range(count):
        signs[number] = 1 - (signs[number] & 2)
