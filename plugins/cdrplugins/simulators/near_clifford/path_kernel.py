"""Propagates each term back through the kept rotations in its cone, as a sum of Pauli operators.

`paulis` has the terms and then the rotations' axes, as X words and then Z words, and `phases` their powers of i.
`clashes` has a bit for each rotation that one of them anticommutes with. The sum is held in `paths` and `weights`.
"""

from typing import Any

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import count_ones, lowest_one
from cdrplugins.kernels.jit import index, subroutine

OUT_OF_ROOM, OUT_OF_TIME = -1, -2
_FEWEST_WORTH_MERGING = 6


@subroutine
def sum_paths(
    paulis: IntArray,
    phases: IntArray,
    clashes: IntArray,
    reached: IntArray,
    cosines: FloatArray,
    sines: FloatArray,
    values: FloatArray,
    paths: IntArray,
    weights: Any,
    table: IntArray,
    scratch: IntArray,
    limit: int,
    head_start: float,
    stop: IntArray,
) -> int:
    """Fills `values`, and returns the steps taken or why it gave up. `paths` and `weights` have two halves.

    The share `head_start` of the `limit` on steps is there from the start, and the rest is earned term by term.
    """
    terms, words = len(values), paulis.shape[1]
    half, room = words // 2, len(weights) // 2
    pending, inside = scratch[: clashes.shape[1]], scratch[clashes.shape[1] :]
    steps = 0
    for term in range(terms):
        if phases[term] < 0:
            values[term] = 0.0
            continue
        source, target, count = 0, room, 1
        allowed = int(limit * (head_start + (1 - head_start) * (term + 1) / terms))
        weights[0] = _power_of_i(phases[term])
        for word in range(words):
            paths[word] = paulis[term, word]
        for word in range(len(pending)):
            pending[word] = clashes[term, word]
        for pending_word in range(len(pending)):
            while pending[pending_word] and count:
                rotation = 64 * pending_word + lowest_one(pending[pending_word])
                pending[pending_word] &= pending[pending_word] - 1
                axis = index(terms + rotation)
                steps += count * half
                if 2 * count > room:
                    return OUT_OF_ROOM
                if steps > allowed or stop[0]:
                    return OUT_OF_TIME
                # Past this rotation, an X on a qubit that is not yet reached gives zero, and a Z gives one.
                for word in range(half):
                    bits = reached[index(rotation + 1)] - 64 * word
                    inside[word] = -1 if bits >= 64 else (1 << max(bits, 0)) - 1
                shift = 0
                if count >= _FEWEST_WORTH_MERGING:
                    while 1 << shift < 3 * count:
                        shift += 1
                    for bucket in range(1 << shift):
                        table[bucket] = -1
                turned = _power_of_i(phases[axis] + 1) * sines[index(rotation)]
                made, has_branched = 0, False
                for path in range(source, source + count):
                    signs = others = 0
                    for word in range(half):
                        signs ^= paths[index(path * words + word)] & paulis[axis, index(half + word)]
                        others ^= paths[index(path * words + half + word)] & paulis[axis, word]
                    is_clashing = count_ones(signs ^ others) & 1
                    for branch in range(1 + is_clashing):
                        new = (target + made) * words
                        outside = mixed = 0
                        for word in range(half):
                            x = paths[index(path * words + word)] ^ (paulis[axis, word] & -branch)
                            z = paths[index(path * words + half + word)] ^ (paulis[axis, index(half + word)] & -branch)
                            z &= inside[word]
                            outside |= x & ~inside[word]
                            paths[index(new + word)], paths[index(new + half + word)] = x, z
                            mixed = ((mixed ^ x) * 0x2545F4914F6CDD1D ^ z) * 0x5851F42D4C957F2D
                        if outside:
                            continue
                        weight = weights[index(path)]
                        if branch:
                            weight *= -turned if count_ones(signs) & 1 else turned
                            has_branched = True
                        elif is_clashing:
                            weight *= cosines[index(rotation)]
                        twin = -1
                        if shift:
                            bucket = (mixed >> (64 - shift)) & ((1 << shift) - 1)
                            for _ in range(1 << shift):
                                twin = table[index(bucket)]
                                if twin < 0:
                                    break
                                difference = 0
                                for word in range(words):
                                    difference |= paths[index(twin * words + word)] ^ paths[index(new + word)]
                                if not difference:
                                    break
                                bucket = (bucket + 1) & ((1 << shift) - 1)
                            if twin < 0:
                                table[index(bucket)] = target + made
                        if twin < 0:
                            weights[index(target + made)] = weight
                            made += 1
                        else:
                            weights[index(twin)] += weight
                source, target, count = target, source, made
                if has_branched:
                    for word in range(pending_word, len(pending)):
                        pending[word] |= clashes[axis, word]
        total = 0.0
        for path in range(source, source + count):
            flips = 0
            for word in range(half):
                flips |= paths[index(path * words + word)]
            total += 0.0 if flips else weights[index(path)].real
        values[term] = total
    return steps


@subroutine
def _power_of_i(power: int) -> complex:
    sign = 1.0 - (power & 2)
    return complex(sign * (1 - (power & 1)), sign * (power & 1))
