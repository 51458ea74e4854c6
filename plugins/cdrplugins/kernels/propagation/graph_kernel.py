"""Boils a tape down to the paths that reach the diagonal, and replays those under any noise."""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import kernel, lowest_one
from cdrplugins.kernels.propagation.propagation_kernel import Tape, grown
from cdrplugins.kernels.propagation.rotations import Rotations
from cdrplugins.kernels.propagation.scanning import find_letters, letter_at, may_clash

index = np.uint64


class Graph(NamedTuple):
    """A node is one Pauli for as long as no other path joins or leaves it. Node 0 is none, and node 1 the term.

    It is the sum of its two `parents` times their `factors`; from the second it comes by turning at rotation
    `turned_at`. Node `exposed[i]` passes a site with a letter, and `codes[i]` is 16 times the one plus the other.
    """

    parents: Any
    factors: FloatArray
    turned_at: Any
    ends: IntArray
    exposed: Any
    codes: Any


@kernel
def _mark_useful(tape: Tape) -> tuple[Any, int]:
    """For each entry from which a path leads to the diagonal, its number of such children plus one; else 0."""
    marks, useful = np.zeros(len(tape.stayed), np.uint8), 0
    for end in tape.ends:
        marks[end] = 2
    for entry in range(len(marks) - 1, 1, -1):
        if marks[entry]:
            useful += 1
            for parent in (index(tape.stayed[entry]), index(abs(tape.turned[entry]))):
                marks[parent] = min(max(marks[parent], 1) + 1, 3)
    return marks, useful


@kernel
def build_graph(rotations: Rotations, term: IntArray, sign: float, tape: Tape) -> Graph:
    marks, useful = _mark_useful(tape)
    axes, probes, size = rotations.axes, rotations.probes, useful + 2
    parents, factors = np.zeros((size, 2), np.int32), np.zeros((size, 2))
    turned_at, place_of = np.zeros(size, np.int32), np.zeros(size, np.int32)
    node_of = np.zeros(len(marks), np.int32)
    room = 64
    words, support, node_at = np.zeros((len(term), room), np.int64), term.copy(), np.zeros(room, np.int32)
    free, clashes = np.empty(room, np.int32), np.empty((4, room // 64), np.int64)
    exposed, codes = np.empty(1024, np.int32), np.empty(1024, np.int32)
    for word in range(len(term)):
        words[word, 0] = term[word]
    node_of[1], node_at[0], factors[1, 0] = 1, 1, sign
    nodes, top, spare, listed, site = 2, 1, 0, 0, len(probes) // 4
    for rotation in range(len(axes) - 1, -2, -1):
        blocks = (top + 63) // 64
        while site > (rotations.sites_before[rotation] if rotation >= 0 else 0):
            site -= 1
            if not may_clash(support, probes, 4 * site, 4 * site + 4):
                continue
            if listed + top > len(codes):
                exposed, codes = grown(exposed, 2 * (listed + top)), grown(codes, 2 * (listed + top))
            find_letters(words, blocks, support, probes, site, clashes)
            for block in range(blocks):
                touched = clashes[0, block] | clashes[1, block] | clashes[2, block] | clashes[3, block]
                while touched:
                    bit = lowest_one(touched)
                    exposed[index(listed)] = node_at[index(64 * block + bit)]
                    codes[index(listed)] = 16 * site + letter_at(clashes, block, bit)
                    listed += 1
                    touched &= touched - 1
        if rotation < 0:
            break
        first_new = nodes
        for entry in range(tape.starts[rotation + 1], tape.starts[rotation]):
            if not marks[entry]:
                continue
            stayed, turned = node_of[tape.stayed[entry]], node_of[abs(tape.turned[entry])]
            if stayed and not turned and marks[tape.stayed[entry]] == 2:
                node_of[entry] = stayed
                factors[stayed, 0] *= rotations.cosines[rotation]
                factors[stayed, 1] *= rotations.cosines[rotation]
            else:
                if top == room:
                    room *= 2
                    wider = np.zeros((len(term), room), np.int64)
                    for word in range(len(term)):
                        for place in range(top):
                            wider[word, place] = words[word, place]
                    words, node_at, free = wider, grown(node_at, room), grown(free, room)
                    clashes = np.empty((4, room // 64), np.int64)
                place = free[spare - 1] if spare else top
                top, spare = top + (spare == 0), max(spare - 1, 0)
                for word in range(len(term)):
                    if stayed:
                        words[word, place] = words[word, place_of[stayed]]
                    else:
                        words[word, place] = words[word, place_of[turned]] ^ axes[rotation, word]
                        support[word] |= axes[rotation, word]
                node_of[entry], node_at[place], place_of[nodes], turned_at[nodes] = nodes, nodes, place, rotation
                parents[nodes, 0], parents[nodes, 1] = stayed, turned
                factors[nodes, 0] = rotations.cosines[rotation]
                factors[nodes, 1] = rotations.sines[rotation] * (1 if tape.turned[entry] > 0 else -1)
                nodes += 1
        for node in range(first_new, nodes):
            for parent in parents[node]:
                if parent and node_at[place_of[parent]] == parent:
                    free[spare], node_at[place_of[parent]] = place_of[parent], 0
                    spare += 1
                    for word in range(len(term)):
                        words[word, place_of[parent]] = 0
    ends = np.empty(len(tape.ends), np.int64)
    for end in range(len(ends)):
        ends[end] = node_of[tape.ends[end]]
    return Graph(
        parents[:nodes].copy(),
        factors[:nodes].copy(),
        turned_at[:nodes].copy(),
        ends,
        exposed[:listed].copy(),
        codes[:listed].copy(),
    )


@kernel
def forward(graph: Graph, fidelities: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each node's damping, and its coefficient after that."""
    parents, factors = graph.parents, graph.factors
    dampings, values = np.ones(len(parents)), np.zeros(len(parents))
    if len(fidelities):
        for listed in range(len(graph.codes)):
            dampings[index(graph.exposed[listed])] *= fidelities[index(graph.codes[listed])]
    values[1] = factors[1, 0] * dampings[1]
    for node in range(2, len(parents)):
        arriving = (
            factors[node, 0] * values[index(parents[node, 0])] + factors[node, 1] * values[index(parents[node, 1])]
        )
        values[node] = arriving * dampings[node]
    return dampings, values


@kernel
def replay(graph: Graph, fidelities: FloatArray) -> float:
    """The term's value. `fidelities` are by code, or empty for no noise."""
    values, total = forward(graph, fidelities)[1], 0.0
    for end in graph.ends:
        total += values[end]
    return total


@kernel
def _flows(graph: Graph, fidelities: FloatArray) -> FloatArray:
    """The part of the value that passes through each node."""
    dampings, values = forward(graph, fidelities)
    worths = np.zeros(len(values))
    for end in graph.ends:
        worths[end] = 1.0
    for node in range(len(values) - 1, 0, -1):
        for side in range(2):
            worths[index(graph.parents[node, side])] += worths[node] * dampings[node] * graph.factors[node, side]
        values[node] *= worths[node]
    return values


@kernel
def add_exposure(graph: Graph, fidelities: FloatArray, weight: float, exposure: FloatArray) -> None:
    """Adds `weight` times the value's gradient in the logarithm of each fidelity."""
    flows = _flows(graph, fidelities)
    for listed in range(len(graph.codes)):
        exposure[index(graph.codes[listed])] += weight * flows[index(graph.exposed[listed])]
