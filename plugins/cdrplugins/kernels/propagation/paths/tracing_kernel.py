"""Turns the history of a propagation into the graph of those paths that reach the diagonal.

A pass from the ends marks the `fates` of the entries that matter. A pass from the term then gives each of those a
place, and makes an edge wherever one has turned into another.
"""

from typing import Any

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.jit import index, lazy_kernel
from cdrplugins.kernels.propagation.paths.graph_kernel import Graph
from cdrplugins.kernels.propagation.sums.propagation_kernel import History
from cdrplugins.kernels.propagation.sums.workspace import Workspace

# What becomes of an entry, as far as that leads to the diagonal.
_STAYS, _TURNS = 1, 2


@lazy_kernel
def find_fates(history: History, ends: IntArray, fates: Any) -> int:
    """Fills `fates`, which has a byte for each entry, and returns the number of edges."""
    stayed, turned, edges = history.stayed, history.turned, 0
    for entry in range(history.starts[0]):
        fates[entry] = 0
    for end in ends:
        fates[end] = _STAYS
    for entry in range(history.starts[0] - 1, 1, -1):
        if fates[index(entry)]:
            edges += turned[index(entry)] != 0
            fates[index(stayed[index(entry)])] |= _STAYS
            fates[index(abs(turned[index(entry)]))] |= _TURNS
    return edges


@lazy_kernel
def build_graph(term: IntArray, sign: float, history: History, fates: Any, space: Workspace, edges: Any) -> Graph:
    """`edges` is room for the sources and the targets, in two rows with one column to spare.

    `history` and `space` are those that the term's propagation left, and are written over. The graph holds some of the
    Paulis that the propagation held, at each rotation, so that space has room.
    """
    stayed, turned, bounds = history
    rotations, sources, targets = len(bounds) - 1, edges[0], edges[1]
    turned_at, tops = np.empty(rotations, np.int64), np.ones(rotations + 1, np.int64)
    starts = np.zeros(2 * rotations + 1, np.int64)
    free, useful, born = space.paulis.free, space.hits.places, space.hits.chosen
    # Once an entry has a place, that stands in `stayed` instead of its parent.
    stayed[0] = stayed[1] = 0
    step, top, spare, edge = 0, 1, 0, 0
    for rotation in range(rotations - 1, -1, -1):
        count = births = 0
        for entry in range(index(bounds[rotation + 1]), index(bounds[rotation])):
            useful[index(count)] = entry
            count += fates[entry] != 0
        for number in range(count):
            entry = born[index(births)] = useful[number]
            other, is_born = index(abs(turned[entry])), stayed[entry] == 0
            place = stayed[entry] = stayed[index(stayed[entry])]
            sources[index(edge)] = 2 * stayed[other] + (fates[other] == _TURNS)
            targets[index(edge)] = 2 * place + (turned[entry] < 0)
            births, edge = births + is_born, edge + ((other != 0) & (not is_born))
        starts[2 * step + 1] = edge
        for birth in range(births):
            entry, other = born[birth], index(abs(turned[born[birth]]))
            place = stayed[entry] = free[index(spare - 1)] if spare else top
            top, spare = top + (spare == 0), max(spare - 1, 0)
            sources[index(edge)] = 2 * stayed[other] + (fates[other] == _TURNS)
            targets[index(edge)] = 2 * place + (turned[entry] < 0)
            edge += 1
        if edge == starts[2 * step]:
            continue
        for own in range(index(starts[2 * step]), index(edge)):
            free[index(spare)] = sources[own] >> 1
            spare += (sources[own] & 1) != 0
        turned_at[step], tops[step + 1], starts[2 * step + 2] = rotation, top, edge
        step += 1
    steps = turned_at[:step].copy(), tops[: step + 1].copy(), starts[: 2 * step + 1].copy()
    return Graph(term, sign * (fates[1] != 0), *steps, sources, targets)
