"""Replays a term's paths under Pauli noise, for its value and its gradient.

A node's coefficient is c = d (f_0 c_0 + f_1 c_1), where c_0 and c_1 are its parents', f_0 and f_1 are products of
cosines and sines, and d is the product of the fidelities of the codes that it passes. The value is the sum of c over
the `ends`. The gradient comes from one pass in reverse, as in backpropagation.
"""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, kernel, lazy_kernel


class Graph(NamedTuple):
    """A node is one Pauli for as long as no other path joins or leaves it. Node 0 is none, and node 1 the term.

    It is the sum of its two `parents` times their `factors`; from the second it comes by turning at rotation
    `turned_at`. Site `sites[s]` has `passes[starts[s] : starts[s + 1]]`: each is 16 times a node, plus its letter
    there. They take most of the memory, so they have 32 bits, which is enough for a graph of 7 GB.
    """

    parents: Any
    factors: FloatArray
    turned_at: Any
    ends: IntArray
    sites: IntArray
    starts: IntArray
    passes: Any


@kernel
def forward(graph: Graph, fidelities: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each node's damping, and its coefficient after that."""
    parents, factors = graph.parents, graph.factors
    dampings, values = np.ones(len(parents)), np.zeros(len(parents))
    sites, starts, passes = graph.sites, graph.starts, graph.passes
    for site in range(len(sites) if len(fidelities) else 0):
        first = 16 * sites[site]
        for listed in range(index(starts[site]), index(starts[site + 1])):
            dampings[index(passes[listed] >> 4)] *= fidelities[index(first + (passes[listed] & 15))]
    values[1] = factors[1, 0] * dampings[1]
    for node in range(2, len(parents)):
        arriving = (
            factors[node, 0] * values[index(parents[node, 0])] + factors[node, 1] * values[index(parents[node, 1])]
        )
        values[node] = arriving * dampings[node]
    return dampings, values


@lazy_kernel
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
    adjoints = np.zeros(len(values))
    for end in graph.ends:
        adjoints[end] = 1.0
    for node in range(len(values) - 1, 0, -1):
        for side in range(2):
            adjoints[index(graph.parents[node, side])] += adjoints[node] * dampings[node] * graph.factors[node, side]
        values[node] *= adjoints[node]
    return values


@lazy_kernel
def add_sensitivity(graph: Graph, fidelities: FloatArray, weight: float, sensitivity: FloatArray) -> float:
    """Adds `weight` times the value's gradient in the logarithm of each fidelity, and returns the value."""
    flows, total = _flows(graph, fidelities), 0.0
    sites, starts, passes = graph.sites, graph.starts, graph.passes
    for site in range(len(sites)):
        first = 16 * sites[site]
        for listed in range(index(starts[site]), index(starts[site + 1])):
            sensitivity[index(first + (passes[listed] & 15))] += weight * flows[index(passes[listed] >> 4)]
    for end in graph.ends:
        total += flows[end]
    return total
