"""Takes a sum of Paulis back through the rotations and the noise, and drops the lightest."""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, kernel
from cdrplugins.kernels.propagation.dropping_kernel import cull, drop_stranded
from cdrplugins.kernels.propagation.rotation_kernel import rotate
from cdrplugins.kernels.propagation.rotations import Rotations
from cdrplugins.kernels.propagation.scanning import find_clashes, list_letters, list_places, may_clash
from cdrplugins.kernels.propagation.space import Places, Space, clear_to_end_of_block, enlarged, grown, support_of

_KEPT_AFTER_A_CULL, _RELAXATION = 0.85, 0.98
_FEW = 64
# Nominal nanoseconds. Work is counted and never timed, so that every choice is repeatable.
_PER_STEP, _PER_BLOCK, _PER_CLASH = 10.0, 15.0, 14.0


class Tape(NamedTuple):
    """Each coefficient that there ever was is an entry. Entry 0 stands for none, and entry 1 is the term.

    An entry is the cosine times its `stayed` parent plus the sine times its `turned` one, whose sign is that of
    the number. Rotation r made the entries from `starts[r + 1]` to `starts[r]`.
    """

    stayed: Any
    turned: Any
    starts: IntArray


class Reached(NamedTuple):
    """The Paulis are in the first `top` places of `space`, with the rotations before `rotation` still to come.

    `dropped` is a squared norm, and `work` is in nominal nanoseconds.
    """

    space: Space
    top: int
    rotation: int
    dropped: float
    work: float
    tape: Tape


@kernel
def propagate(
    rotations: Rotations,
    space: Space,
    top: int,
    start: int,
    end: int,
    fidelities: FloatArray,
    cutoff: float,
    most: int,
    crowd: int,
    tape: Tape,
    stop: IntArray,
) -> Reached:
    """Takes the first `top` places through the rotations from `start` - 1 down to `end`, or until they are a `crowd`.

    At most `most` are held between rotations. `space` and `tape` are replaced where they are too small.
    A tape is made if it has `starts`, and must begin with one Pauli.
    """
    axes, probes, support = rotations.axes, rotations.probes, support_of(space.places.words, top)
    clear_to_end_of_block(space.places.words, top)
    # An exact zero would look like an empty place.
    cutoff = max(cutoff, 1e-18)
    stayed, turned, starts = tape
    spare, taped, threshold, dropped, work, space.places.entries[0] = 0, 2 * (len(starts) > 0), cutoff, 0.0, 0.0, 1
    site = len(fidelities) if start == len(axes) else min(len(fidelities), rotations.sites_before[start])
    if taped:
        starts[:] = taped
    rotation = start - 1
    while True:
        places, hits, clashes = space
        words, weights, room, listed, letters = (
            places.words,
            places.weights,
            len(places.weights),
            hits.places,
            hits.chosen,
        )
        # The inner loop is far quicker for never replacing an array.
        while True:
            if rotation + 1 == end > 0 or (top - spare > crowd and rotation >= 0) or stop[0]:
                return Reached(space, top, rotation + 1, dropped, work, Tape(stayed, turned, starts))
            blocks = (top + 63) // 64
            while site > (rotations.sites_before[rotation] if rotation >= 0 else 0):
                site -= 1
                if may_clash(support, probes, 4 * site, 4 * site + 4):
                    for number in range(list_letters(words, blocks, support, probes, site, clashes, listed, letters)):
                        weights[listed[number]] *= fidelities[index(site), letters[number]]
                    work += 4 * _PER_BLOCK * blocks
            if rotation < 0:
                return Reached(space, top, 0, dropped, work, Tape(stayed, turned, starts))
            count = 0
            if may_clash(support, axes, rotation, rotation + 1):
                find_clashes(words, blocks, support, axes, rotation, clashes, 0)
                count = list_places(clashes, blocks, listed)
                if top + count > room or (taped and taped + 2 * count + 1 > len(stayed)):
                    break
                work += _PER_BLOCK * blocks + _PER_CLASH * count
            if count:
                top, spare, taped, births, lost = rotate(
                    places, hits, count, top, spare, rotations, rotation, threshold, stayed, turned, taped
                )
                dropped += lost
                for word in range(len(support) if births else 0):
                    support[word] |= axes[rotation, word]
            if rotations.is_narrowing[rotation]:
                spare = drop_stranded(places, top, spare, support, rotations.last_flips, rotation)
            if count and top - spare > most:
                threshold, spare, lost = cull(places, top, spare, int(_KEPT_AFTER_A_CULL * most) + 1)
                # Among a few Paulis one rotation could take all below the lightest.
                threshold = threshold if most > _FEW else cutoff
                dropped += lost
                work += _PER_CLASH * top
            elif count and top - spare < _KEPT_AFTER_A_CULL * most:
                threshold = max(cutoff, threshold * (_RELAXATION if 2 * (top - spare) > most else _RELAXATION**8))
            if taped:
                starts[rotation] = taped
            work += _PER_STEP
            rotation -= 1
        if top + count > room:
            space = enlarged(space, top, max(top + count, min(2 * (top + count), 2 * most)))
        else:
            stayed, turned = grown(stayed, 2 * (taped + count) + 1), grown(turned, 2 * (taped + count) + 1)


@kernel
def on_the_diagonal(places: Places, top: int) -> tuple[float, IntArray]:
    """The value on the all-zero state, and the entries that add up to it."""
    value, ends, count = 0.0, np.empty(top, np.int64), 0
    for place in range(top):
        flips = 0
        for word in range(len(places.words) // 2):
            flips |= places.words[word, place]
        if places.weights[place] != 0 and not flips:
            value += places.weights[place]
            ends[count] = places.entries[place]
            count += 1
    return value, ends[:count].copy()
