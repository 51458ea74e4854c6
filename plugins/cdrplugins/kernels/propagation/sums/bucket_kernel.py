"""Takes buckets of Paulis through one segment of rotations, and sorts them into the buckets of the next.

A piece is an array with a column for each Pauli: its words, its hash, and the bits of its coefficient. No rotation of
the segment leads from one bucket to another, so each is propagated by itself.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import count_ones, next_ticket
from cdrplugins.kernels.jit import index, kernel
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.sums.propagation_kernel import History, on_the_diagonal, propagate
from cdrplugins.kernels.propagation.sums.workspace import Workspace, loaded


class Buckets(NamedTuple):
    """A Pauli's bucket is given by the `parities` of its hash.

    Each has a piece from every bucket of the segment before. `sizes[bucket, source]` counts the Paulis in a piece,
    and `pieces` are in the same order.
    """

    parities: IntArray
    sizes: IntArray
    pieces: Any


@kernel
def empty_buckets(parities: IntArray, sources: int) -> Buckets:
    nothing, pieces = np.empty((0, 0), np.int64), List()
    for _ in range(sources << len(parities)):
        pieces.append(nothing)
    return Buckets(parities, np.zeros((1 << len(parities), sources), np.int64), pieces)


@kernel
def advance_buckets(
    rotations: Rotations,
    buckets: Buckets,
    later: Buckets,
    start: int,
    end: int,
    fidelities: FloatArray,
    cutoff: float,
    most_growth: float,
    order: IntArray,
    tickets: IntArray,
    outcomes: FloatArray,
    space: Workspace,
    stop: IntArray,
) -> Workspace:
    """Each thread that calls this takes the next bucket in `order` until none is left.

    A bucket may grow `most_growth` times. `outcomes` gets its value, if this is the last segment, and the squared
    norm that it dropped.
    """
    nothing, sources = np.empty((0, 0), np.int64), buckets.sizes.shape[1]
    no_history = History(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int64))
    while not stop[0]:
        ticket = next_ticket(tickets)
        if ticket >= len(order):
            break
        bucket, top = order[ticket], 0
        for source in range(sources):
            space = loaded(space, top, buckets.pieces[bucket * sources + source])
            top += buckets.sizes[bucket, source]
            # It is freed at once, so that no Pauli is held twice.
            buckets.pieces[bucket * sources + source] = nothing
        most, split_at = max(top, int(most_growth * top)), 2**62
        space, top, _, outcomes[bucket, 1], _, _ = propagate(
            rotations, space, top, start, end, fidelities, cutoff, most, split_at, no_history, stop
        )
        if end:
            sort_into(later, bucket, space, top)
        else:
            outcomes[bucket, 0] = on_the_diagonal(space.paulis, top)[0]
    return space


@kernel
def sort_into(buckets: Buckets, source: int, space: Workspace, top: int) -> None:
    words, hashes, coefficients = space.paulis.words, space.paulis.hashes, space.paulis.coefficients
    bucket_of, order, width, empty = space.hits.chosen, space.hits.origins, len(words), len(buckets.sizes)
    for place in range(top):
        bucket_of[place] = 0
    for parity in buckets.parities:
        for place in range(top):
            bucket_of[place] = 2 * bucket_of[place] + (count_ones(parity & hashes[place]) & 1)
    ends = np.zeros(empty + 2, np.int64)
    for place in range(top):
        bucket_of[place] = bucket_of[place] if coefficients[place] != 0 else empty
    for place in range(top):
        ends[index(bucket_of[place] + 1)] += 1
    for bucket in range(empty):
        ends[bucket + 1] += ends[bucket]
    for place in range(top):
        order[index(ends[bucket_of[place]])] = place
        ends[bucket_of[place]] += 1
    bits, first = coefficients.view(np.int64), 0
    for bucket in range(empty):
        count = buckets.sizes[bucket, source] = ends[bucket] - first
        piece = np.empty((width + 2, count), np.int64)
        for word in range(width):
            for column in range(count):
                piece[word, column] = words[word, order[index(first + column)]]
        for column in range(count):
            place = order[index(first + column)]
            piece[width, column], piece[width + 1, column] = hashes[place], bits[place]
        buckets.pieces[bucket * buckets.sizes.shape[1] + source] = piece
        first += count
