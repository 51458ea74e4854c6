"""What an operation does by Qiskit's own matrices, with no synthesis, to check its rewriting in standard gates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    ControlledGate,
    ControlModifier,
    Delay,
    Gate,
    InverseModifier,
    ParameterExpression,
)
from qiskit.circuit.library import PauliEvolutionGate, StatePreparation
from qiskit.exceptions import QiskitError

from cdrframework.circuits.definitions import alone, hamiltonian_of, is_approximate
from cdrframework.circuits.expressions import generic_values
from cdrframework.circuits.states import WIDEST_CHECKED, State, applied, differ, evolved, generic_state, zero_state

_WIDEST_MATRIX, _MOST_REPEATS = 10, 16


class Meaning:
    """An operation's effect on one state, at generic values of its parameters."""

    def __init__(self, operation: Any) -> None:
        circuit = alone(operation)
        self._binding = dict(zip(circuit.parameters, generic_values(circuit.num_parameters).tolist(), strict=True))
        if self._binding:
            operation = circuit.assign_parameters(self._binding).data[0].operation
        width = operation.num_qubits
        if _prepares_amplitudes(operation):
            amplitudes = np.array(operation.params, dtype=complex)
            self._before = zero_state(width)
            self._after = (amplitudes / np.linalg.norm(amplitudes)).reshape((2,) * width).T
        else:
            self._before = generic_state(width)
            self._after = _acted(operation, range(width), self._before, is_undone=False)

    @classmethod
    def of(cls, operation: Any) -> "Meaning | None":
        """None where it has only a definition, is too wide, is approximate on purpose, or Qiskit has no matrix."""
        is_independent = _has_a_matrix(operation) or _controls_its_base(operation) or _prepares_amplitudes(operation)
        if not is_independent or operation.num_qubits > WIDEST_CHECKED or is_approximate(operation):
            return None
        try:
            return cls(operation)
        except (QiskitError, ArithmeticError, ValueError, TypeError, RuntimeError):
            return None

    def is_kept_by(self, gates: Sequence[tuple[Any, Sequence[int]]]) -> bool:
        """Whether these standard gates do the same, up to a global phase. Unknown parameters are refused elsewhere."""
        try:
            steps = [(self._matrix(gate), qubits) for gate, qubits in gates if not isinstance(gate, Barrier | Delay)]
        except (QiskitError, ArithmeticError, ValueError, TypeError, RuntimeError, AttributeError):
            return True
        return not differ(evolved(steps, self._before), self._after)

    def _matrix(self, gate: Any) -> Any:
        if gate.is_parameterized():
            angles = [
                one.bind_all(self._binding) if isinstance(one, ParameterExpression) else one for one in gate.params
            ]
            gate = gate.base_class(*angles)
        return gate.to_matrix()


def _has_a_matrix(operation: Any) -> bool:
    if isinstance(operation, AnnotatedOperation | PauliEvolutionGate):
        return True
    has_one = (
        hasattr(operation, "__array__") or getattr(type(operation), "to_matrix", Gate.to_matrix) is not Gate.to_matrix
    )
    return has_one and operation.num_qubits <= _WIDEST_MATRIX


def _controls_its_base(gate: Any) -> bool:
    """Some have spare qubits, or several targets."""
    if not isinstance(gate, ControlledGate) or gate.base_gate is None:
        return False
    return bool(gate.num_qubits == gate.num_ctrl_qubits + gate.base_gate.num_qubits)


def _prepares_amplitudes(gate: Any) -> bool:
    """And not a label, a number, or the way back to zero."""
    is_forward = isinstance(gate, StatePreparation) and not gate.name.endswith("_dg")
    return is_forward and len(gate.params) == 2**gate.num_qubits


def _acted(operation: Any, qubits: Sequence[int], state: State, *, is_undone: bool) -> State:
    """With its exact phase, which a control would show."""
    if isinstance(operation, Barrier | Delay):
        return state
    if isinstance(operation, AnnotatedOperation):
        return _modified(operation.base_op, operation.modifiers, qubits, state, is_undone)
    if isinstance(operation, PauliEvolutionGate):
        return _evolution(operation, qubits, state, is_undone)
    if _has_a_matrix(operation):
        matrix = np.asarray(operation.to_matrix())
        return applied(matrix.conj().T if is_undone else matrix, qubits, state)
    if _controls_its_base(operation):
        control = ControlModifier(operation.num_ctrl_qubits, operation.ctrl_state)
        return _modified(operation.base_gate, [control], qubits, state, is_undone)
    if not isinstance(definition := getattr(operation, "definition", None), QuantumCircuit):
        raise ValueError("It has neither a matrix nor a definition.")
    wire_of = dict(zip(definition.qubits, qubits, strict=True))
    for one in list(definition.data)[:: -1 if is_undone else 1]:
        state = _acted(one.operation, [wire_of[qubit] for qubit in one.qubits], state, is_undone=is_undone)
    return np.asarray(state * np.exp((-1j if is_undone else 1j) * float(definition.global_phase)))


def _modified(base: Any, modifiers: Sequence[Any], qubits: Sequence[int], state: State, is_undone: bool) -> State:
    if not modifiers:
        return _acted(base, qubits, state, is_undone=is_undone)
    *inner, last = modifiers
    if isinstance(last, InverseModifier):
        return _modified(base, inner, qubits, state, not is_undone)
    if isinstance(last, ControlModifier):
        bits = {qubit: last.ctrl_state >> place & 1 for place, qubit in enumerate(qubits[: last.num_ctrl_qubits])}
        part = tuple(bits.get(axis, slice(None)) for axis in range(state.ndim))
        targets = [qubit - sum(control < qubit for control in bits) for qubit in qubits[len(bits) :]]
        state = state.copy()
        state[part] = _modified(base, inner, targets, np.asarray(state[part]), is_undone)
        return state
    if last.power % 1 == 0 and abs(last.power) <= _MOST_REPEATS:
        for _ in range(abs(int(last.power))):
            state = _modified(base, inner, qubits, state, is_undone != (last.power < 0))
        return state
    if len(qubits) > _WIDEST_MATRIX:
        raise ValueError("Its matrix is too large.")
    matrix = np.asarray(AnnotatedOperation(base, list(modifiers)).to_matrix())
    return applied(matrix.conj().T if is_undone else matrix, qubits, state)


def _evolution(gate: Any, qubits: Sequence[int], state: State, is_undone: bool) -> State:
    """Qiskit's matrix is this exponential, which takes far longer to form than to apply."""
    from scipy.sparse.linalg import expm_multiply

    exponent = (1j if is_undone else -1j) * float(gate.time) * hamiltonian_of(gate).to_matrix(sparse=True)
    if abs(exponent).sum(axis=0).max() > 1000:
        raise ValueError("It turns too often to follow.")
    first = np.moveaxis(state, list(qubits)[::-1], range(len(qubits)))
    turned = expm_multiply(exponent, first.reshape(exponent.shape[1], -1)).reshape(state.shape)
    return np.asarray(np.moveaxis(turned, range(len(qubits)), list(qubits)[::-1]))
