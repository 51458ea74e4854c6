"""Turns the history of a propagation into the graph of those paths that reach the diagonal.

A pass from the ends marks the `fates` of the entries that matter. A pass from the term then makes a node wherever paths
split or join. It follows the nodes' Paulis in the workspace, to list the code that each passes at each site.
"""

from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, kernel, lazy_kernel, subroutine
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.paths.graph_kernel import Graph
from cdrplugins.kernels.propagation.sums.propagation_kernel import History
from cdrplugins.kernels.propagation.sums.rotation_kernel import multiply_by_axis, take_places
from cdrplugins.kernels.propagation.sums.scanning import list_letters, may_anticommute
from cdrplugins.kernels.propagation.sums.workspace import Workspace, clear_to_end_of_block, clear_words, grown

# What becomes of an entry, as far as that leads to the diagonal.
_STAYS, _TURNS, _IS_JOINED = 1, 2, 4


@lazy_kernel
def build_graph(
    rotations: Rotations, term: IntArray, sign: float, history: History, ends: IntArray, space: Workspace, passes: Any
) -> tuple[Graph, Any]:
    """`history` and `space` are those that the term's propagation left, and are written over.

    It holds some of the Paulis that the propagation held, at each rotation, so that space has room. `passes` is
    room to list them in, which is returned for the next term, and replaced where it is too small.
    """
    stayed, turned, starts = history
    fates, size = _find_fates(stayed, turned, starts[0], ends)
    parents, factors, turned_at = (
        np.empty((size, 2), np.int32),
        np.empty((size, 2)),
        np.empty(size, np.int32),
    )
    place_of = np.empty(size, np.uint32)
    sites, site_starts = (
        np.empty(len(rotations.probes) // 4, np.int64),
        np.zeros(len(rotations.probes) // 4 + 1, np.int64),
    )
    words, node_at, free, marks = space.paulis.words, space.paulis.entries, space.paulis.free, space.marks
    listed, born, origins, taken = space.hits.places, space.hits.chosen, space.hits.origins, space.hits.partners
    left = space.hits.links
    axes, probes, support = rotations.axes, rotations.probes, term.copy()
    # Once an entry has a node, that takes the place of its parent in `stayed`. Node 0 is in a place that no scan reads.
    parents[:2], factors[:2], turned_at[:2], place_of[0], place_of[1] = 0, 0.0, 0, len(node_at) - 1, 0
    factors[1, 0], stayed[0], stayed[1], node_at[0] = sign, 0, 1, 1
    for word in range(len(term)):
        words[word, 0] = term[word]
    clear_to_end_of_block(words, 1)
    nodes, top, spare, passed, site = 2, 1, 0, 0, len(sites)
    for rotation in range(len(axes) - 1, -2, -1):
        while site > (rotations.sites_before[rotation] if rotation >= 0 else 0):
            site -= 1
            if may_anticommute(support, probes, 4 * site, 4 * site + 4):
                filled = site_starts[passed]
                if filled + top > len(passes):
                    passes = grown(passes, 2 * (filled + top))
                count = list_letters(words, (top + 63) // 64, support, probes, site, marks, listed, taken)
                for number in range(count):
                    passes[index(filled + number)] = index(node_at[listed[number]]) << index(4) | taken[number]
                sites[passed], site_starts[passed + 1] = site, filled + count
                passed += count > 0
        if rotation < 0 or starts[rotation + 1] == starts[rotation]:
            continue
        cosine, sine = rotations.cosines[rotation], rotations.sines[rotation]
        count = _list_junctions(stayed, fates, starts[rotation + 1], starts[rotation], cosine, factors, listed, born)
        births = leavers = 0
        for number in range(count):
            entry, node = listed[number], index(nodes + number)
            other = index(abs(turned[entry]))
            first, second = stayed[index(stayed[entry])], stayed[other]
            parents[node, 0], parents[node, 1], turned_at[node], stayed[entry] = first, second, rotation, node
            factors[node, 0], factors[node, 1] = cosine, sine * (2 * (turned[entry] > 0) - 1)
            place = place_of[node] = place_of[index(first)]
            node_at[place] = node
            born[index(births)], left[index(leavers)] = node, second
            births, leavers = births + (first == 0), leavers + (fates[other] == _TURNS)
        nodes += count
        if births:
            top, spare = take_places(words, free, top, spare, births, taken)
            for birth in range(births):
                node = born[birth]
                origins[birth] = place_of[index(parents[node, 1])]
                place_of[node], node_at[taken[birth]] = taken[birth], node
            multiply_by_axis(words, origins, taken, births, axes, rotation)
            for word in range(len(term)):
                support[word] |= axes[rotation, word]
        for leaver in range(leavers):
            free[index(spare + leaver)] = place_of[index(left[leaver])]
        clear_words(words, free, spare, spare + leavers)
        spare += leavers
    end_nodes = np.empty(len(ends), np.int64)
    for end in range(len(ends)):
        end_nodes[end] = stayed[ends[end]]
    at_sites = sites[:passed].copy(), site_starts[: passed + 1].copy(), passes[: site_starts[passed]].copy()
    return Graph(parents, factors, turned_at, end_nodes, *at_sites), passes


@kernel
def _find_fates(stayed: Any, turned: Any, entries: int, ends: IntArray) -> tuple[Any, int]:
    """With the number of nodes. An entry that only stays, and that nothing joins, is one node with its child."""
    fates, nodes = np.zeros(entries, np.uint8), 2
    for end in ends:
        fates[end] = _STAYS | _IS_JOINED
    for entry in range(entries - 1, 1, -1):
        fate = fates[index(entry)]
        if fate:
            nodes += fate != _STAYS
            fates[index(stayed[index(entry)])] |= _STAYS | _IS_JOINED * (turned[index(entry)] != 0)
            fates[index(abs(turned[index(entry)]))] |= _TURNS
    fates[0] = _STAYS | _TURNS
    return fates, nodes - (fates[1] == _STAYS)


@subroutine
def _list_junctions(
    stayed: Any, fates: Any, first: int, last: int, cosine: float, factors: FloatArray, listed: Any, lone: Any
) -> int:
    """Lists the entries of one rotation that need a node. Those that go on as their parent's take up the cosine."""
    useful = junctions = continued = 0
    for entry in range(index(first), index(last)):
        listed[index(useful)] = entry
        useful += fates[entry] != 0
    for number in range(useful):
        entry = listed[index(junctions)] = lone[index(continued)] = listed[number]
        is_lone = fates[index(stayed[entry])] == _STAYS
        junctions, continued = junctions + (not is_lone), continued + is_lone
    for number in range(continued):
        node = stayed[lone[number]] = stayed[index(stayed[lone[number]])]
        factors[index(node), 0] *= cosine
        factors[index(node), 1] *= cosine
    return junctions
