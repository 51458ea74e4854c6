"""Compares a translation with what the circuit's own package makes of it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import CDRError, Task, Template

WIDEST_MATRIX = 8
_WIDEST_SIMULATED, _MOST_GATES_SIMULATED = 12, 2000
# Of each coefficient, and of a constant. The packages' own decompositions leave out the smallest angles.
_TOLERANCE, _ROUNDING = 1e-4, 1e-6


class TranslatedGate(Gate):  # type: ignore[misc]
    """Has its own package's matrix, and our gates as its definition. The framework refuses a gate whose two differ."""

    def __init__(self, name: str, matrix: Any, definition: QuantumCircuit) -> None:
        super().__init__(name, definition.num_qubits, [])
        self._matrix, self.definition = matrix, definition

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self._matrix, dtype=dtype)


def check_value(task: Task, stack: str, own_value: Callable[[], complex | None]) -> None:
    """In a small circuit. `own_value` gives None where the package cannot simulate it."""
    circuit = task.circuit
    observable: SparsePauliOp = task.observable
    if not 1 <= circuit.num_qubits <= _WIDEST_SIMULATED or len(circuit.data) > _MOST_GATES_SIMULATED:
        return
    if (theirs := own_value()) is None:
        return
    ours = complex(Statevector(circuit).expectation_value(observable))
    sizes = np.abs(observable.coeffs)
    is_constant = ~(observable.paulis.x | observable.paulis.z).any(axis=1)
    if abs((ours - theirs).real) > sizes @ np.where(is_constant, _ROUNDING, _TOLERANCE):
        # This names the gate, if a single one is at fault.
        Template.from_circuit(circuit)
        raise CDRError(
            f"Without noise, the observable is {theirs.real:.5g} in {stack}'s own simulator, and {ours.real:.5g} once "
            "the circuit is written in standard gates. Replace its composite gates with their parts, and give a gate "
            "that borrows qubits ones that are at zero."
        )
