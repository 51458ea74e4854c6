"""Takes a sum of Paulis back through the rotations and the noise, and drops the lightest."""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import count_ones, kernel, lowest_one
from cdrplugins.kernels.propagation.rotations import Rotations
from cdrplugins.kernels.propagation.scanning import find_clashes, find_letters, letter_at, may_clash

_KEPT_AFTER_A_CULL, _RELAXATION = 0.85, 0.98
_FEW = 64
# Nominal nanoseconds. Work is counted and never timed, so that every choice is repeatable.
_PER_STEP, _PER_BLOCK, _PER_CLASH = 10.0, 15.0, 14.0
index = np.uint64  # An unsigned index spares numba its check for negative ones.


class Tape(NamedTuple):
    """Each coefficient that there ever was is an entry. Entry 0 stands for none, and entry 1 is the term.

    An entry is the cosine times its `stayed` parent plus the sine times its `turned` one, whose sign is that of
    the number. Rotation r made the entries from `starts[r + 1]` to `starts[r]`. `ends` are those on the diagonal.
    """

    stayed: Any
    turned: Any
    starts: IntArray
    ends: IntArray


class Reached(NamedTuple):
    """What is still `held` where it left off, before `rotation`; or else the `value` on the all-zero state.

    `dropped` is a squared norm, and `work` is in nominal nanoseconds.
    """

    held: IntArray
    rotation: int
    value: float
    dropped: float
    work: float
    tape: Tape


@kernel
def propagate(
    rotations: Rotations,
    held: IntArray,
    start: int,
    end: int,
    fidelities: FloatArray,
    cutoff: float,
    most: int,
    crowd: int,
    is_taped: bool,
    stop: IntArray,
) -> Reached:
    """Through the rotations from `start` - 1 down to `end`, or until more than a `crowd` is held.

    A row of `held` has a Pauli's words, the linear hash that tells it from all others, and the bits of its weight.
    At most `most` are held between rotations. A tape starts from one.
    """
    axes, probes, half, top = rotations.axes, rotations.probes, held.shape[1] // 2 - 1, len(held)
    room = (3 * top // 2 + 64) // 64 * 64
    words, support = np.zeros((2 * half, room), np.int64), np.zeros(2 * half, np.int64)
    weights, hashes, entries = np.zeros(room), np.empty(room, np.int64), np.empty(room, np.int32)
    hits, partners, free = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.int32)
    clashes, table = np.empty((4, room // 64), np.int64), np.empty(8 * room, np.int32)
    keys = np.empty(room + 1, np.int64)
    stayed, turned = np.zeros(1024, np.int32), np.zeros(1024, np.int32)
    starts = np.empty(len(axes) + 1, np.int64)
    _unpack(held, words, hashes, weights, support)
    spare, taped, threshold, dropped, work, entries[0] = 0, 2, cutoff, 0.0, 0.0, 1
    site = len(fidelities) if start == len(axes) else min(len(fidelities), rotations.sites_before[start])
    starts[len(axes)] = taped
    for rotation in range(start - 1, -2, -1):
        if rotation + 1 == end > 0 or (top - spare > crowd and rotation >= 0):
            left = _packed(words, hashes, weights, top, top - spare)
            return Reached(left, rotation + 1, 0.0, dropped, work, Tape(stayed, turned, starts, starts))
        blocks = (top + 63) // 64
        while site > (rotations.sites_before[rotation] if rotation >= 0 else 0):
            site -= 1
            if may_clash(support, probes, 4 * site, 4 * site + 4):
                _damp(words, blocks, support, probes, site, fidelities[site], weights, clashes)
                work += 4 * _PER_BLOCK * blocks
        if rotation < 0 or stop[0]:
            break
        starts[rotation] = taped
        work += _PER_STEP
        if not may_clash(support, axes, rotation, rotation + 1):
            continue
        find_clashes(words, blocks, support, axes[rotation], clashes[0])
        count = _list_hits(clashes[0], blocks, hits)
        work += _PER_BLOCK * blocks + _PER_CLASH * count
        if not count:
            continue
        if top + count > room:
            room = max(room, (min(3 * (top + count) // 2, 2 * max(most, len(held))) + 63) // 64 * 64)
            wider = np.zeros((2 * half, room), np.int64)
            for word in range(2 * half):
                _copy(words[word], wider[word], top)
            words, weights, hashes = wider, grown(weights, room), grown(hashes, room)
            entries, hits, free = grown(entries, room), grown(hits, room), grown(free, room)
            partners, keys = np.empty(room, np.int32), np.empty(room + 1, np.int64)
            clashes, table = np.empty((4, room // 64), np.int64), np.empty(8 * room, np.int32)
        if is_taped and taped + 2 * count + 1 > len(stayed):
            size = 2 * (taped + count) + 1
            stayed, turned = grown(stayed, size), grown(turned, size)
        _pair_up(hits, count, hashes, rotations.hashes[rotation], table, keys, partners)

        cosine, sine = rotations.cosines[rotation], rotations.sines[rotation]
        is_narrowing, has_grown = rotations.is_narrowing[rotation], False
        for hit in range(count):
            here, there = hits[hit], partners[hit]
            if there == here:
                continue
            weight, entry = weights[index(here)], entries[index(here)]
            other, other_entry, sign = 0.0, 0, 1
            is_born = there < 0 and abs(weight * sine) >= threshold
            if there >= 0 or is_born:
                phase = 1 + rotations.phases[rotation]
                for word in range(half):
                    x, z = words[word, index(here)], words[half + word, index(here)]
                    axis_x, axis_z = axes[rotation, word], axes[rotation, half + word]
                    phase += count_ones(x & z) - count_ones((x ^ axis_x) & (z ^ axis_z)) + 2 * count_ones(axis_z & x)
                sign = 1 - (phase & 2)
                if is_born:
                    there = free[spare - 1] if spare else top
                    top, spare, has_grown = top + (spare == 0), max(spare - 1, 0), True
                    for word in range(2 * half):
                        words[word, index(there)] = words[word, index(here)] ^ axes[rotation, word]
                    hashes[index(there)] = hashes[index(here)] ^ rotations.hashes[rotation]
                else:
                    other, other_entry = weights[index(there)], entries[index(there)]
            else:
                dropped += (weight * sine) ** 2
            for _ in range(1 + (there >= 0)):
                new = cosine * weight - sign * sine * other
                is_lost = False
                if is_narrowing:
                    for word in range(half):
                        is_lost |= words[word, index(here)] & ~rotations.reachable[rotation, word] != 0
                if is_lost or abs(new) < threshold:
                    dropped += 0.0 if is_lost else new * new
                    _empty(words, weights, here)
                    free[spare] = here
                    spare += 1
                else:
                    weights[index(here)] = new
                    if is_taped:
                        stayed[index(taped)], turned[index(taped)] = entry, -sign * other_entry
                        entries[index(here)] = taped
                        taped += 1
                here, weight, other, entry, other_entry, sign = there, other, weight, other_entry, entry, -sign
        starts[rotation] = taped
        if has_grown:
            for word in range(2 * half):
                support[word] |= axes[rotation, word]
        if top - spare > most:
            threshold, spare, lost = _cull(words, weights, top, free, spare, int(_KEPT_AFTER_A_CULL * most) + 1)
            # Among a few Paulis one rotation could take all below the lightest.
            threshold = threshold if most > _FEW else cutoff
            dropped += lost
            work += _PER_CLASH * top
        elif top - spare < _KEPT_AFTER_A_CULL * most:
            threshold = max(cutoff, threshold * (_RELAXATION if 2 * (top - spare) > most else _RELAXATION**8))

    value, ends, count = 0.0, np.empty(top, np.int64), 0
    for place in range(top):
        flips = 0
        for word in range(half):
            flips |= words[word, place]
        if weights[place] != 0 and not flips:
            value += weights[place]
            ends[count] = entries[place]
            count += 1
    tape = Tape(stayed[:taped], turned[:taped], starts, ends[:count])
    return Reached(np.empty((0, held.shape[1]), np.int64), 0, value, dropped, work, tape)


@kernel
def _unpack(held: IntArray, words: IntArray, hashes: IntArray, weights: FloatArray, support: IntArray) -> None:
    bits = weights.view(np.int64)
    for place in range(len(held)):
        for word in range(len(words)):
            words[word, place] = held[place, word]
            support[word] |= held[place, word]
        hashes[place], bits[place] = held[place, len(words)], held[place, len(words) + 1]


@kernel
def _packed(words: IntArray, hashes: IntArray, weights: FloatArray, top: int, count: int) -> IntArray:
    held, bits, row = np.empty((count, len(words) + 2), np.int64), weights.view(np.int64), 0
    for place in range(top):
        if weights[place] != 0:
            for word in range(len(words)):
                held[index(row), word] = words[word, place]
            held[index(row), len(words)], held[index(row), len(words) + 1] = hashes[place], bits[place]
            row += 1
    return held[:row]


@kernel
def _damp(
    words: IntArray,
    blocks: int,
    support: IntArray,
    probes: IntArray,
    site: int,
    fidelities: FloatArray,
    weights: FloatArray,
    clashes: IntArray,
) -> None:
    find_letters(words, blocks, support, probes, site, clashes)
    for block in range(blocks):
        touched = clashes[0, block] | clashes[1, block] | clashes[2, block] | clashes[3, block]
        while touched:
            bit = lowest_one(touched)
            weights[index(64 * block + bit)] *= fidelities[index(letter_at(clashes, block, bit))]
            touched &= touched - 1


@kernel
def _list_hits(clashes: IntArray, blocks: int, hits: Any) -> int:
    count = 0
    for block in range(blocks):
        bits = clashes[block]
        while bits:
            hits[index(count)] = 64 * block + lowest_one(bits)
            count += 1
            bits &= bits - 1
    return count


@kernel
def _pair_up(hits: Any, count: int, hashes: IntArray, axis: int, table: Any, keys: IntArray, partners: Any) -> None:
    """Gives each hit the place of its product with the axis, or -1. The second of a pair gets its own place."""
    size = 8
    while size < 4 * count:
        size *= 2
    for bucket in range(size):
        table[bucket] = 0
    for hit in range(count):
        own = hashes[index(hits[hit])]
        key = keys[hit + 1] = min(own, own ^ axis)
        bucket = ((key * 0x2545F4914F6CDD1D) >> 32) & (size - 1)
        found = table[index(bucket)]
        while found and keys[index(found)] != key:
            bucket = (bucket + 1) & (size - 1)
            found = table[index(bucket)]
        if found:
            partners[index(found - 1)] = partners[hit] = hits[hit]
        else:
            table[index(bucket)], partners[hit] = hit + 1, -1


@kernel
def _cull(words: IntArray, weights: FloatArray, top: int, free: Any, spare: int, kept: int) -> tuple[float, int, float]:
    """Keeps the heaviest. Returns the lightest of those, the free places and the squared norm that was dropped."""
    # From a histogram of the leading bits of each size, which rise with it.
    bits, counts = weights.view(np.int64), np.zeros(2048, np.int32)
    for place in range(top):
        counts[index(_bin(bits[place]))] += 1
    edge = len(counts) - 1
    while edge > 1 and counts[edge] < kept:
        kept -= counts[edge]
        edge -= 1
    lightest, dropped = np.inf, 0.0
    for place in range(top):
        own = _bin(bits[place])
        kept -= own == edge
        if own > edge or (own == edge and kept >= 0):
            lightest = min(lightest, abs(weights[place]))
        elif weights[place] != 0:
            dropped += weights[place] ** 2
            _empty(words, weights, place)
            free[spare] = place
            spare += 1
    return lightest, spare, dropped


@kernel
def _bin(bits: int) -> int:
    """32 to a doubling, up to a size of 2."""
    return min(max(((bits >> 47) & 0xFFFF) - 32 * 1024 + 2048, 0), 2047)


@kernel
def _empty(words: IntArray, weights: FloatArray, place: int) -> None:
    weights[index(place)] = 0.0
    for word in range(len(words)):
        words[word, index(place)] = 0


@kernel
def _copy(source: Any, target: Any, count: int) -> None:
    for place in range(count):
        target[place] = source[place]


@kernel
def grown(array: Any, size: int) -> Any:
    larger = np.empty(size, array.dtype)
    _copy(array, larger, min(size, len(array)))
    return larger
