"""Holds Qiskit's importer to the specification's meaning of inv, pow, ctrl and negctrl."""

from typing import Any

import numpy as np
from openqasm3 import ast
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, PowerModifier
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator
from qiskit_qasm3_import.converter import ConvertVisitor

from cdrframework.circuits.definitions import alone, in_plain_gates
from cdrframework.circuits.expressions import generic_values
from cdrframework.readers.qasm.constants import fault, value_of

_WIDEST_COMPARED = 7
_TOLERANCE = 1e-4


class CheckedImporter(ConvertVisitor):  # type: ignore[misc]
    """The importer calls a gate's own inverse, power and control. The inverse of a controlled cu loses a phase."""

    def _apply_gate_modifier(self, modifier: ast.QuantumGateModifier, gate: Any, context: Any) -> Any:
        modified = super()._apply_gate_modifier(modifier, gate, context)
        if (meant := _meant(modifier)) is None or _agrees(modified, gate, meant):
            return modified
        mended = in_plain_gates(AnnotatedOperation(gate, meant))
        if not _agrees(mended, gate, meant):
            raise fault(
                modifier, f"Qiskit cannot apply {modifier.modifier.name} to {gate.name!r}. Write its gates out."
            )
        return mended


def _meant(modifier: ast.QuantumGateModifier) -> Any:
    kind, amount = modifier.modifier.name, 1 if modifier.argument is None else value_of(modifier.argument)
    if kind == "inv":
        return InverseModifier()
    if amount is None:
        return None
    return PowerModifier(amount) if kind == "pow" else ControlModifier(int(amount), None if kind == "ctrl" else 0)


def _agrees(modified: Any, gate: Any, modifier: Any) -> bool:
    """With the phase, which a further control would show. True where there are no matrices to compare."""
    if not 1 <= modified.num_qubits <= _WIDEST_COMPARED:
        return True
    parameters = alone(gate).parameters
    binding = dict(zip(parameters, generic_values(len(parameters)), strict=True))
    try:
        before, after = (
            Operator(alone(one).assign_parameters(binding, strict=False) if binding else one).data
            for one in (gate, modified)
        )
        meant = AnnotatedOperation(UnitaryGate(before, check_input=False), modifier).to_matrix()
    except (QiskitError, ArithmeticError, TypeError, ValueError):
        return True
    return bool(np.allclose(after, meant, rtol=0, atol=_TOLERANCE))
