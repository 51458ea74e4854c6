"""Takes a sum of Paulis back through the rotations and the noise, and drops the smallest coefficients.

At a site, each coefficient is multiplied by `fidelities[site, letter]`. A rotation by t about the axis A leaves a Pauli
P alone if they commute, and otherwise makes it cos(t) P + i sin(t) A P. The value is the sum of the coefficients of the
Paulis that end on the diagonal, which are the products of I and Z.
"""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, lazy_kernel
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.sums.dropping_kernel import drop_off_diagonal, keep_largest
from cdrplugins.kernels.propagation.sums.rotation_kernel import rotate
from cdrplugins.kernels.propagation.sums.scanning import list_letters, list_places, mark_anticommuting, may_anticommute
from cdrplugins.kernels.propagation.sums.workspace import (
    PauliTable,
    Workspace,
    clear_to_end_of_block,
    enlarged,
    grown,
    support_of,
)

_SHARE_KEPT, _RELAXATION = 0.85, 0.98
_FEW = 64
# Nominal nanoseconds. Work is counted and never timed, so that every choice is repeatable.
_PER_STEP, _PER_BLOCK, _PER_HIT = 10.0, 15.0, 14.0


class History(NamedTuple):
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

    space: Workspace
    top: int
    rotation: int
    dropped: float
    work: float
    history: History


@lazy_kernel
def propagate(
    rotations: Rotations,
    space: Workspace,
    top: int,
    start: int,
    end: int,
    fidelities: FloatArray,
    cutoff: float,
    most: int,
    split_at: int,
    history: History,
    stop: IntArray,
) -> Reached:
    """Takes the first `top` places through the rotations from `start` - 1 down to `end`, or to `split_at` Paulis.

    At most `most` are held between rotations. `space` and `history` are replaced where they are too small.
    A history is made if it has `starts`, and must begin with one Pauli.
    """
    axes, probes, support = rotations.axes, rotations.probes, support_of(space.paulis.words, top)
    clear_to_end_of_block(space.paulis.words, top)
    # An exact zero would look like an empty place.
    cutoff = max(cutoff, 1e-18)
    stayed, turned, starts = history
    spare, recorded, threshold, dropped, work, space.paulis.entries[0] = 0, 2 * (len(starts) > 0), cutoff, 0.0, 0.0, 1
    site = len(fidelities) if start == len(axes) else min(len(fidelities), rotations.sites_before[start])
    if recorded:
        starts[:] = recorded
    # A history starts from the norm 1, and is disturbed on the way.
    rotation, whole = start - 1, 1.0
    while True:
        paulis, hits, marks = space
        words, coefficients, room, listed, letters = (
            paulis.words,
            paulis.coefficients,
            len(paulis.coefficients),
            hits.places,
            hits.chosen,
        )
        # The inner loop is far quicker for never replacing an array.
        while True:
            if rotation + 1 == end > 0 or (top - spare > split_at and rotation >= 0) or stop[0]:
                return Reached(space, top, rotation + 1, dropped / whole, work, History(stayed, turned, starts))
            blocks = (top + 63) // 64
            while site > (rotations.sites_before[rotation] if rotation >= 0 else 0):
                site -= 1
                if may_anticommute(support, probes, 4 * site, 4 * site + 4):
                    for number in range(list_letters(words, blocks, support, probes, site, marks, listed, letters)):
                        coefficients[listed[number]] *= fidelities[index(site), letters[number]]
                    work += 4 * _PER_BLOCK * blocks
            if rotation < 0:
                return Reached(space, top, 0, dropped / whole, work, History(stayed, turned, starts))
            count = 0
            if may_anticommute(support, axes, rotation, rotation + 1):
                mark_anticommuting(words, blocks, support, axes, rotation, marks, 0)
                count = list_places(marks, blocks, listed)
                if top + count > room or (recorded and recorded + 2 * count + 1 > len(stayed)):
                    break
                work += _PER_BLOCK * blocks + _PER_HIT * count
            if count:
                top, spare, recorded, births, lost, added = rotate(
                    paulis, hits, count, top, spare, rotations, rotation, threshold, stayed, turned, recorded
                )
                dropped, whole = dropped + lost, whole + added
                for word in range(len(support) if births else 0):
                    support[word] |= axes[rotation, word]
            if rotations.is_narrowing[rotation]:
                spare = drop_off_diagonal(paulis, top, spare, support, rotations.last_flips, rotation)
            if count and top - spare > most:
                threshold, spare, lost = keep_largest(paulis, top, spare, int(_SHARE_KEPT * most) + 1)
                # Among a few Paulis one rotation could take all below the smallest.
                threshold = threshold if most > _FEW else cutoff
                dropped += lost
                work += _PER_HIT * top
            elif count and top - spare < _SHARE_KEPT * most:
                threshold = max(cutoff, threshold * (_RELAXATION if 2 * (top - spare) > most else _RELAXATION**8))
            if recorded:
                starts[rotation] = recorded
            work += _PER_STEP
            rotation -= 1
        if top + count > room:
            space = enlarged(space, top, max(top + count, min(2 * (top + count), 2 * most)))
        else:
            stayed, turned = grown(stayed, 2 * (recorded + count) + 1), grown(turned, 2 * (recorded + count) + 1)


@lazy_kernel
def on_the_diagonal(paulis: PauliTable, top: int) -> tuple[float, IntArray]:
    """The value on the all-zero state, and the entries that add up to it."""
    value, ends, count = 0.0, np.empty(top, np.int64), 0
    for place in range(top):
        flips = 0
        for word in range(len(paulis.words) // 2):
            flips |= paulis.words[word, place]
        if paulis.coefficients[place] != 0 and not flips:
            value += paulis.coefficients[place]
            ends[count] = paulis.entries[place]
            count += 1
    return value, ends[:count].copy()
