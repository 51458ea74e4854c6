"""Draws Pauli paths of the target from its graph, and lists what each needs of a Clifford row.

`needs[path, STAYS]` has a bit for each rotation at which the path took the cosine, and so needs the nearest Clifford
angle. `needs[path, TURNS]` has one where it took the sine, and needs a quarter turn more. Other rotations are free.
"""

from typing import Any

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.jit import count_ones, lazy_kernel
from cdrplugins.kernels.propagation.paths.graph_kernel import Graph, forward

STAYS, TURNS = 0, 1


@lazy_kernel
def draw_paths(graph: Graph, axes: IntArray, term: IntArray, count: int, rng: Any) -> IntArray:
    """At every junction a path takes a branch in proportion to its size."""
    values = forward(graph, np.zeros(0))[1]
    running, total = np.zeros(len(graph.ends)), 0.0
    for end in range(len(running)):
        running[end] = total = total + abs(values[graph.ends[end]])
    needs, half = np.zeros((count, 2, len(axes) // 64 + 1), np.int64), len(term) // 2
    for path in range(count):
        goal, end = rng.random() * total, 0
        while end < len(running) - 1 and running[end] < goal:
            end += 1
        node = graph.ends[end]
        while node > 1:
            stayed = abs(graph.factors[node, 0] * values[graph.parents[node, 0]])
            turned = abs(graph.factors[node, 1] * values[graph.parents[node, 1]])
            has_turned = rng.random() * (stayed + turned) < turned or graph.parents[node, 0] == 0
            if has_turned:
                needs[path, TURNS, graph.turned_at[node] >> 6] |= np.int64(1) << (graph.turned_at[node] & 63)
            node = graph.parents[node, int(has_turned)]
        pauli = term.copy()
        for rotation in range(len(axes) - 1, -1, -1):
            overlap, bit = 0, np.int64(1) << (rotation & 63)
            for word in range(half):
                overlap ^= (pauli[word] & axes[rotation, half + word]) ^ (pauli[half + word] & axes[rotation, word])
            if needs[path, TURNS, rotation >> 6] & bit:
                for word in range(2 * half):
                    pauli[word] ^= axes[rotation, word]
            elif count_ones(overlap) & 1:
                needs[path, STAYS, rotation >> 6] |= bit
    return needs
