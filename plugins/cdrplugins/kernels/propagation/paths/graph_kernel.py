"""Replays a term's paths under Pauli noise, for its value and its gradient.

Each Pauli that is under way has a place: a column of `words`, and a coefficient c for each noise level. A site
multiplies c by the fidelity of the Pauli's letter there. A rotation by t multiplies it by cos(t) if the two
anticommute, and each of its edges adds sin(t) times a source's old c to a target's. The value is the sum of all c at
the end.

The gradient comes from one pass in reverse, as in backpropagation. A Pauli's adjoint is the derivative of the value in
its c, and its flow is the product of the two: the part of the value that passes through it.
"""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, lazy_kernel, subroutine
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.sums.rotation_kernel import multiply_by_axis
from cdrplugins.kernels.propagation.sums.scanning import list_letters, list_places, mark_anticommuting, may_anticommute
from cdrplugins.kernels.propagation.sums.workspace import clear_words, find_support


class Graph(NamedTuple):
    """Only the edges are kept. Letters would take many times the memory, and are soon found again.

    The `term` starts in place 0 with the coefficient `sign`, which is 0 if no path reaches the diagonal.
    A step is a rotation with edges. Step s is rotation `turned_at[s]`, before which `tops[s]` places have been used.
    Its edges start at `starts[2 s]`, and those to a new Pauli at `starts[2 s + 1]`. A source is twice its place, plus 1
    if that Pauli goes no further. A target is twice its place, plus 1 for -sin(t).
    """

    term: IntArray
    sign: float
    turned_at: IntArray
    tops: IntArray
    starts: IntArray
    sources: Any
    targets: Any


class Arrival(NamedTuple):
    """The Paulis at the end, their coefficients by level, and before each step a union that covers all Paulis."""

    words: IntArray
    coefficients: FloatArray
    supports: IntArray


@lazy_kernel
def forward(graph: Graph, rotations: Rotations, fidelities: FloatArray, given: FloatArray) -> Arrival:
    """`fidelities` are by level and code, with no codes for no noise. It fills `given`, by level and edge."""
    term, sign, turned_at, tops, starts, sources, targets = graph
    axes, probes, levels, room = rotations.axes, rotations.probes, len(fidelities), 64 * ((tops[-1] + 63) // 64 | 1)
    words, coefficients = np.zeros((len(term), room), np.int64), np.zeros((levels, room))
    supports, support = np.empty((len(tops), len(term)), np.int64), term.copy()
    marks, listed, letters = (
        np.empty((4, room // 64), np.int64),
        np.empty(room + 8, np.uint32),
        np.empty(room, np.uint32),
    )
    for word in range(len(term)):
        words[word, 0] = supports[0, word] = term[word]
    for level in range(levels):
        coefficients[level, 0] = sign
    step, site = 0, fidelities.shape[1] // 16
    for rotation in range(len(axes) - 1, -2, -1):
        blocks = (tops[step] + 63) // 64
        while site > (rotations.sites_before[rotation] if rotation >= 0 else 0):
            site -= 1
            if may_anticommute(support, probes, 4 * site, 4 * site + 4):
                count = list_letters(words, blocks, support, probes, site, marks, listed, letters)
                for level in range(levels):
                    for number in range(count):
                        coefficients[level, listed[number]] *= fidelities[level, index(16 * site) + letters[number]]
        if rotation < 0 or not may_anticommute(support, axes, rotation, rotation + 1):
            continue
        is_step = step < len(turned_at) and turned_at[step] == rotation
        first, last = index(starts[2 * step]), index(starts[2 * step + 2 * is_step])
        mark_anticommuting(words, blocks, support, axes, rotation, marks, 0)
        count, cosine, sine = list_places(marks, blocks, listed), rotations.cosines[rotation], rotations.sines[rotation]
        for level in range(levels):
            for edge in range(first, last):
                given[level, edge] = sine * sign_of(targets[edge]) * coefficients[level, place_of(sources[edge])]
            for number in range(count):
                coefficients[level, listed[number]] *= cosine
            for edge in range(first, last):
                coefficients[level, place_of(targets[edge])] += given[level, edge]
        if is_step:
            births = _list_births(sources, targets, starts, step, listed, letters)
            multiply_by_axis(words, listed, letters, births, axes, rotation)
            count = _list_leavers(sources, targets, starts, step, listed, letters)
            _empty(words, coefficients, listed, count)
            step += 1
            if step % 32 == 0:
                find_support(words, tops[step], support)
            for word in range(len(term)):
                support[word] = supports[step, word] = support[word] | axes[rotation, word] * (births > 0)
    return Arrival(words, coefficients, supports)


@lazy_kernel
def add_sensitivity(
    graph: Graph,
    rotations: Rotations,
    fidelities: FloatArray,
    given: FloatArray,
    arrival: Arrival,
    weight: float,
    sensitivity: FloatArray,
) -> None:
    """Adds `weight` times the value's gradient in the logarithm of each fidelity. It uses up what `forward` made."""
    term, _, turned_at, tops, starts, sources, targets = graph
    words, flows, supports = arrival
    axes, probes, levels, room = rotations.axes, rotations.probes, len(fidelities), words.shape[1]
    marks, listed, letters = (
        np.empty((4, room // 64), np.int64),
        np.empty(room + 8, np.uint32),
        np.empty(room, np.uint32),
    )
    step, site, adjoints, support = len(turned_at), 0, np.ones((levels, room)), supports[-1].copy()
    sums = np.zeros((4, 16))
    for rotation in range(len(axes) + 1):
        blocks = (tops[step] + 63) // 64
        while site < (rotations.sites_before[rotation] if rotation < len(axes) else len(probes) // 4):
            if may_anticommute(support, probes, 4 * site, 4 * site + 4):
                count = list_letters(words, blocks, support, probes, site, marks, listed, letters)
                for level in range(levels):
                    # Four sums for each letter, so that an addition seldom waits for the one before.
                    for number in range(count):
                        sums[number & 3, letters[number]] += flows[level, listed[number]]
                    for letter in range(16 if count else 0):
                        flow = sums[0, letter] + sums[1, letter] + sums[2, letter] + sums[3, letter]
                        sums[0, letter] = sums[1, letter] = sums[2, letter] = sums[3, letter] = 0.0
                        sensitivity[level, index(16 * site + letter)] += weight * flow
                    for number in range(count if fidelities.shape[1] else 0):
                        adjoints[level, listed[number]] *= fidelities[level, index(16 * site) + letters[number]]
            site += 1
        if rotation == len(axes) or not may_anticommute(support, axes, rotation, rotation + 1):
            continue
        is_step = step > 0 and turned_at[step - 1] == rotation
        step -= is_step
        first, last = index(starts[2 * step]), index(starts[2 * step + 2 * is_step])
        cosine, sine = rotations.cosines[rotation], rotations.sines[rotation]
        for level in range(levels):
            for edge in range(first, last):
                source, target = place_of(sources[edge]), place_of(targets[edge])
                flow = given[level, edge] * adjoints[level, target]
                flows[level, target] -= flow
                flows[level, source] += flow
                given[level, edge] = sine * sign_of(targets[edge]) * adjoints[level, target]
        if is_step:
            count = _list_leavers(sources, targets, starts, step, listed, letters)
            _empty(words, adjoints, listed, count)
            multiply_by_axis(words, letters, listed, count, axes, rotation)
            _empty(words, flows, letters, _list_births(sources, targets, starts, step, listed, letters))
            for word in range(len(term)):
                support[word] = supports[step, word]
        mark_anticommuting(words, blocks, support, axes, rotation, marks, 0)
        count = list_places(marks, blocks, listed)
        for level in range(levels):
            for number in range(count):
                adjoints[level, listed[number]] *= cosine
            for edge in range(first, last):
                adjoints[level, place_of(sources[edge])] += given[level, edge]


@subroutine
def place_of(end: Any) -> Any:
    return index(end) >> index(1)


@subroutine
def sign_of(target: Any) -> float:
    return float(1.0 - 2.0 * (target & 1))


@subroutine
def _list_births(sources: Any, targets: Any, starts: IntArray, step: int, origins: Any, born: Any) -> int:
    first, births = starts[2 * step + 1], starts[2 * step + 2] - starts[2 * step + 1]
    for birth in range(births):
        origins[birth], born[birth] = place_of(sources[index(first + birth)]), place_of(targets[index(first + birth)])
    return int(births)


@subroutine
def _list_leavers(sources: Any, targets: Any, starts: IntArray, step: int, leavers: Any, heirs: Any) -> int:
    """The places of the sources that go no further, and of their targets."""
    count = 0
    for edge in range(index(starts[2 * step]), index(starts[2 * step + 2])):
        leavers[index(count)], heirs[index(count)] = place_of(sources[edge]), place_of(targets[edge])
        count += (sources[edge] & 1) != 0
    return count


@subroutine
def _empty(words: IntArray, numbers: FloatArray, places: Any, count: int) -> None:
    clear_words(words, places, 0, count)
    for level in range(len(numbers)):
        for listed in range(count):
            numbers[level, places[listed]] = 0.0
