"""Draws Pauli paths of the target from its graph, and lists what each needs of a Clifford row.

`needs[path, STAYS]` has a bit for each rotation at which the path took the cosine, and so needs the nearest Clifford
angle. `needs[path, TURNS]` has one where it took the sine, and needs a quarter turn more. Other rotations are free.
"""

from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import count_ones
from cdrplugins.kernels.jit import lazy_kernel
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.paths.graph_kernel import Arrival, Graph, place_of, sign_of
from cdrplugins.kernels.propagation.sums.scanning import may_anticommute

STAYS, TURNS = 0, 1


@lazy_kernel
def draw_paths(
    graph: Graph, rotations: Rotations, given: FloatArray, arrival: Arrival, ends: IntArray, rng: Any
) -> IntArray:
    """From the places `ends` of a replay without noise. A junction's branches are taken by their sizes."""
    axes, half, places = rotations.axes, len(graph.term) // 2, ends.copy()
    paulis, coefficients = np.empty((len(ends), 2 * half), np.int64), np.empty(len(ends))
    for path in range(len(ends)):
        coefficients[path] = arrival.coefficients[0, ends[path]]
        for word in range(2 * half):
            paulis[path, word] = arrival.words[word, ends[path]]
    needs, edge_to = np.zeros((len(ends), 2, len(axes) // 64 + 1), np.int64), np.full(graph.tops[-1], -1)
    step = len(graph.turned_at)
    for rotation in range(len(axes)):
        if not may_anticommute(arrival.supports[step], axes, rotation, rotation + 1):
            continue
        is_step = step > 0 and graph.turned_at[step - 1] == rotation
        step -= is_step
        first, last = graph.starts[2 * step], graph.starts[2 * step + 2 * is_step]
        for edge in range(first, last):
            edge_to[place_of(graph.targets[edge])] = edge
        for path in range(len(ends)):
            overlap, edge = 0, edge_to[places[path]]
            for word in range(half):
                overlap ^= paulis[path, word] & axes[rotation, half + word]
                overlap ^= paulis[path, half + word] & axes[rotation, word]
            if not count_ones(overlap) & 1:
                continue
            turned = given[0, edge] if first <= edge < last else 0.0
            stayed = coefficients[path] - turned
            has_turned = first <= edge < last and (
                edge >= graph.starts[2 * step + 1] or rng.random() * (abs(stayed) + abs(turned)) < abs(turned)
            )
            needs[path, TURNS if has_turned else STAYS, rotation >> 6] |= np.int64(1) << (rotation & 63)
            coefficients[path] = stayed / rotations.cosines[rotation]
            if has_turned:
                coefficients[path] = turned * sign_of(graph.targets[edge]) / rotations.sines[rotation]
                places[path] = place_of(graph.sources[edge])
                for word in range(2 * half):
                    paulis[path, word] ^= axes[rotation, word]
    return needs
