"""Exact values of Pauli terms in small circuits, by which a template is compared with the circuit that was given."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, Self

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PauliList, Statevector

from cdrframework.arrays import FloatArray
from cdrframework.circuits.states import WIDEST_CHECKED, evolved, zero_state
from cdrframework.circuits.template import Template

_IDLE = ("barrier", "delay", "id")


@attrs.frozen(eq=False)
class SmallState:
    """The state of the `wires` that have gates. All others are at zero."""

    wires: Sequence[int]
    state: Statevector

    @classmethod
    def of_circuit(cls, flat: QuantumCircuit) -> Self | None:
        """By Qiskit's matrices for its standard gates. None if it is not small."""
        wire_of = {qubit: wire for wire, qubit in enumerate(flat.qubits)}
        gates = [(step, [wire_of[qubit] for qubit in step.qubits]) for step in flat.data if step.name not in _IDLE]
        return cls._after(gates, lambda step: step.operation.to_matrix() if step.matrix is None else step.matrix)

    @classmethod
    def of_template(cls, template: Template) -> Self | None:
        def matrix_of(gate: Any) -> Any:
            if gate.name != "rz":
                return _fixed_matrix(gate.name)
            return np.array([[1, 0], [0, np.exp(1j * (gate.value if gate.slot < 0 else template.angles[gate.slot]))]])

        return cls._after([(gate, gate.qubits) for gate in template.gates if gate.name not in _IDLE], matrix_of)

    @classmethod
    def _after(cls, gates: Sequence[tuple[Any, Iterable[int]]], matrix_of: Callable[[Any], Any]) -> Self | None:
        wires = sorted({wire for _, its_wires in gates for wire in its_wires}) or [0]
        if len(wires) > WIDEST_CHECKED:
            return None
        axis_of = {wire: axis for axis, wire in enumerate(wires)}
        steps = ((matrix_of(gate), [axis_of[wire] for wire in its_wires]) for gate, its_wires in gates)
        return cls(wires, Statevector(evolved(steps, zero_state(len(wires))).T.ravel()))

    def values(self, paulis: PauliList) -> FloatArray:
        flips_an_idle_wire = np.delete(paulis.x, self.wires, axis=1).any(axis=1)
        restricted = PauliList.from_symplectic(paulis.z[:, self.wires], paulis.x[:, self.wires])
        return np.where(flips_an_idle_wire, 0.0, [self.state.expectation_value(pauli).real for pauli in restricted])


@cache
def _fixed_matrix(name: str) -> Any:
    return get_standard_gate_name_mapping()[name].to_matrix()
