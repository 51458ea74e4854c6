"""Finds the terms that no rotation can change."""

import math

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.rotations import BitPauli, PauliRotations
from cdrframework.circuits.template import Template
from cdrframework.engine.prepare.question import NOTHING_SPENT

# Bounds the search for proofs. A term without one is measured like any other, which only costs shots.
_SEARCH_STEPS = 200_000


def rotating_part(template: Template) -> Template:
    """Parameters that are Clifford at this point leave slots behind, which become fixed gates here."""
    template = template.expanded()
    if not (is_fixed := is_clifford(template.angles)).any():
        return template
    new_slots = np.cumsum(~is_fixed) - 1

    def rewritten(gate: Gate) -> Gate:
        if is_fixed[gate.slot]:
            return Gate("rz", gate.qubits, float(template.angles[gate.slot]))
        return gate._replace(slot=int(new_slots[gate.slot]))

    gates = [rewritten(gate) if gate.slot >= 0 else gate for gate in template.gates]
    return Template(template.num_qubits, gates, template.angles[~is_fixed])


def values_fixed_in(rotating: Template, paulis: PauliList) -> FloatArray:
    return fixed_values(PauliRotations.of(rotating, paulis))


def nothing_to_measure(template: Template) -> str:
    """The notice for a circuit whose terms are all fixed."""
    is_all_clifford = is_clifford(template.angles).all()
    return (
        f"{'The circuit is Clifford' if is_all_clifford else 'No rotation can change the observable'}, {NOTHING_SPENT}."
    )


def fixed_values(rotations: PauliRotations) -> FloatArray:
    """Each term's value if it is the same for all angles, and NaN if not."""
    steps = max(_SEARCH_STEPS // len(rotations.terms), 2 * len(rotations.axes))
    return np.array([_fixed_value(term, rotations, steps) for term in rotations.terms])


def _fixed_value(term: BitPauli | None, rotations: PauliRotations, steps: int) -> float:
    # The value is a sum over paths, each with its own product of sines and cosines, so none cancel.
    if term is None:
        return 0.0
    if term.x:
        return math.nan if _may_reach_the_diagonal(term, rotations, steps) else 0.0
    if any((axis.x & term.z).bit_count() % 2 for axis in rotations.axes):
        return math.nan
    return 1.0 - term.phase


def _may_reach_the_diagonal(term: BitPauli, rotations: PauliRotations, steps: int) -> bool:
    stack = [(len(rotations.axes), term.x, term.z)]
    seen = set()
    while stack:
        remaining, x, z = stack.pop()
        while x and not x >> rotations.reached[remaining]:
            remaining -= 1
            steps -= 1
            axis = rotations.axes[remaining]
            if ((axis.x & z) ^ (axis.z & x)).bit_count() % 2:
                branch = (remaining, x ^ axis.x, z ^ axis.z)
                if branch not in seen:
                    seen.add(branch)
                    stack.append(branch)
        if not x or steps < 0:
            return True
    return False
