"""Finds room on a chip for more copies of a compiled circuit, with an idle qubit between any two.

A copy whose gates have the summed error E is worth about exp(-E) of a perfect one: a term meets about half of the
errors, and the shots that it needs go by the square of its damping.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from qiskit.transpiler import Target

from cdrframework import FloatArray, IntArray, Template
from cdrplugins.executors.devices.embedding import Embedding
from cdrplugins.executors.devices.placement import costs_of, costs_on_qubits

_MOST_CANDIDATES = 1500
_LEAST_WORTH, _LEAST_GAIN = 0.1, 1.2
# Neighbours at work are expected to add this share to the errors.
_CROSSTALK = 0.2


def places_for_copies(
    template: Template,
    qubits: Sequence[int],
    count: int | None,
    working: Target,
    chip: Target,
    runs: Callable[[str, tuple[int, ...]], bool],
) -> dict[tuple[int, ...], float]:
    """With their worths. For a `count`, as many as fit; without one, those that gain most together.

    `working` is the `chip` in the template's gates, and `runs` says whether it has one as it stands, in working order.
    """
    if (coupling := chip.build_coupling_map()) is None or not (couplers := np.array(list(coupling))).size:
        return {}
    embedding = _embedding(template, qubits, working, runs)
    is_dead = np.array([not runs("sx", (qubit,)) for qubit in range(chip.num_qubits)])
    alone, taken, places = embedding.cost_of(qubits), list(qubits), dict[tuple[int, ...], float]()
    while True:
        is_free = ~is_dead
        is_free[[*taken, *couplers[np.isin(couplers, taken).any(axis=1)].ravel()]] = False
        if is_free.sum() < len(qubits):
            break
        layouts, costs = embedding.candidates(is_free, _MOST_CANDIDATES)
        worths = np.exp(np.minimum(alone - (1 + _CROSSTALK) * costs, 0))
        if not len(offered := np.flatnonzero(worths >= (0 if count else _LEAST_WORTH))):
            break
        # With a count, their number comes before their errors.
        for chosen in offered[_packed(layouts[offered], worths[offered] + 10 * bool(count), couplers)]:
            places[tuple(layouts[chosen].tolist())] = float(worths[chosen])
            taken += layouts[chosen].tolist()
    return places if count or math.exp(-_CROSSTALK * alone) + sum(places.values()) >= _LEAST_GAIN else {}


def _embedding(
    template: Template, qubits: Sequence[int], working: Target, runs: Callable[[str, tuple[int, ...]], bool]
) -> Embedding:
    """Every entangling gate keeps its name and direction, so that all copies have one template."""
    gates, width = (
        Counter(gate[:2] for gate in template.restricted(qubits).gates if gate.name != "barrier"),
        working.num_qubits,
    )
    names = sorted({name for name, wires in gates if len(wires) == 2})
    counts, of_gates = np.zeros((len(names), len(qubits), len(qubits))), np.full((len(names), width, width), np.inf)
    of_qubits = np.tile(costs_on_qubits(working, "measure"), (len(qubits), 1))
    for (name, wires), times in gates.items():
        if len(wires) == 2:
            counts[names.index(name), *wires] = times
        else:
            of_qubits[wires[0]] += times * costs_on_qubits(working, name)
    for kind, name in enumerate(names):
        for pair, cost in costs_of(working, name).items():
            of_gates[kind, *pair] = cost if runs(name, pair) else np.inf
    return Embedding(of_qubits, counts, of_gates)


def _packed(layouts: IntArray, worths: FloatArray, couplers: IntArray) -> list[int]:
    """Layouts with a large sum of worths, such that no coupler touches two of them.

    A linear program packs fractions of layouts. The largest is taken whole, and the rest is packed anew.
    """
    from scipy import optimize, sparse

    is_used = np.zeros((1 + max(couplers.max(), layouts.max()), len(layouts)), bool)
    is_used[layouts, np.arange(len(layouts))[:, np.newaxis]] = True
    touches = np.vstack([is_used[np.unique(np.sort(couplers), axis=0)].any(axis=1), is_used])
    left, chosen = np.arange(len(layouts)), []
    while len(left):
        fractions = optimize.linprog(-worths[left], sparse.csr_array(touches[:, left]), np.ones(len(touches))).x
        chosen.append(int(left[np.argmax(fractions + 1e-6 * worths[left])]))
        left = left[~touches[touches[:, chosen[-1]]][:, left].any(axis=0)]
    return chosen
