"""Draws Pauli paths of the target, and packs them into Clifford rows."""

from typing import Any

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.jit import count_ones, kernel
from cdrplugins.kernels.propagation.paths.graph_kernel import Graph, forward

FREE, STAYS, TURNS = 0, 1, 2


@kernel
def draw_paths(graph: Graph, axes: IntArray, term: IntArray, count: int, rng: Any) -> Any:
    """What each path needs of each rotation. At every junction it takes a branch in proportion to its size."""
    values = np.abs(forward(graph, np.zeros(0))[1])
    running = np.cumsum(values[graph.ends])
    needs, half = np.zeros((count, len(axes)), np.int8), len(term) // 2
    for path in range(count):
        node = graph.ends[min(np.searchsorted(running, rng.random() * running[-1]), len(running) - 1)]
        while node > 1:
            stayed = abs(graph.factors[node, 0]) * values[graph.parents[node, 0]]
            turned = abs(graph.factors[node, 1]) * values[graph.parents[node, 1]]
            has_turned = rng.random() * (stayed + turned) < turned or graph.parents[node, 0] == 0
            if has_turned:
                needs[path, graph.turned_at[node]] = TURNS
            node = graph.parents[node, int(has_turned)]
        pauli = term.copy()
        for rotation in range(len(axes) - 1, -1, -1):
            overlap = 0
            for word in range(half):
                overlap ^= (pauli[word] & axes[rotation, half + word]) ^ (pauli[half + word] & axes[rotation, word])
            if needs[path, rotation] == TURNS:
                for word in range(2 * half):
                    pauli[word] ^= axes[rotation, word]
            elif count_ones(overlap) & 1:
                needs[path, rotation] = STAYS
    return needs


@kernel
def pack_paths(starts: IntArray, rotations: IntArray, needs: Any, order: IntArray, size: int) -> Any:
    """Takes each path in turn that agrees with those before it. The paths are sparse rows."""
    row = np.zeros(size, np.int8)
    for path in order:
        agrees = True
        for place in range(starts[path], starts[path + 1]):
            if row[rotations[place]] + needs[place] == STAYS + TURNS:
                agrees = False
                break
        if agrees:
            for place in range(starts[path], starts[path + 1]):
                row[rotations[place]] = needs[place]
    return row
