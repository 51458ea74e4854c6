"""Raises the noise of a template by following gates with their inverse and themselves again."""

import math
from itertools import pairwise
from typing import Any

import attrs

from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.errors import CDRError


def checked_scales(scales: Any) -> tuple[float, ...]:
    try:
        values = tuple(float(scale) for scale in scales)
    except (TypeError, ValueError):
        values = ()
    rises = all(low < high < math.inf for low, high in pairwise(values))
    if not values or values[0] != 1 or not rises or values[-1] > 99:
        raise CDRError(f"noise_scales must rise from 1 to at most 99, as in (1, 3), not {scales!r}.")
    return values


def fold(template: Template, scale: float) -> Template:
    """A template with the same slots and unitary, and about `scale` times as many physical gates.

    Where the scale is not an odd integer, the folded gates are spread evenly through the circuit.
    """
    if scale == 1:
        return template
    owed = {1: 0.5, 2: 0.5}
    gates = []
    for gate in template.gates:
        gates.append(gate)
        if gate.name in ("sx", "x") or gate.is_entangling:
            owed[len(gate.qubits)] += (scale - 1) / 2
            folds = math.floor(owed[len(gate.qubits)])
            owed[len(gate.qubits)] -= folds
            half_turn = Gate("rz", gate.qubits, math.pi)
            inverse = [half_turn, gate, half_turn] if gate.name == "sx" else [gate]
            gates += [*inverse, gate] * folds
    return attrs.evolve(template, gates=gates)
