"""Raises the noise of a template by following gates with their inverse and themselves again."""

import math

import attrs

from cdrframework.lowering import Gate
from cdrframework.template import Template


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
