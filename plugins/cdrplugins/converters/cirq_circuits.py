"""Converts Cirq's circuits and Pauli sums, gate for gate."""

from math import pi
from typing import Any

import numpy as np

from cdrframework import CDRError, Task
from cdrplugins.converters.checks import WIDEST_MATRIX, check_value
from cdrplugins.converters.named_qubits import NamedCircuit, foreign_observable, not_unitary

# By Cirq's class: the gate for some exponents, and the rotation for any other. Global phases do not matter here.
_POWERS: dict[str, tuple[dict[float, str], str | None]] = {
    "XPowGate": ({1: "x", 0.5: "sx", -0.5: "sxdg"}, "rx"),
    "YPowGate": ({1: "y"}, "ry"),
    "ZPowGate": ({}, "rz"),
    "HPowGate": ({1: "h"}, None),
    "CZPowGate": ({1: "cz", -1: "cz"}, "cp"),
    "CXPowGate": ({1: "cx", -1: "cx"}, None),
    "SwapPowGate": ({1: "swap"}, None),
    "ISwapPowGate": ({1: "iswap"}, None),
    "XXPowGate": ({}, "rxx"),
    "YYPowGate": ({}, "ryy"),
    "ZZPowGate": ({}, "rzz"),
    "CCXPowGate": ({1: "ccx"}, None),
}


def from_cirq(task: Task) -> Task:
    import cirq

    if names := sorted(cirq.parameter_names(task.circuit)):
        raise CDRError(f"The circuit has unbound symbols ({', '.join(names[:5])}). Use cirq.resolve_parameters.")
    qubits = sorted(task.circuit.all_qubits())
    if any(qubit.dimension != 2 for qubit in qubits):
        raise CDRError("The circuit has qudits. CDR works on qubits alone.")
    named = NamedCircuit(qubits)
    for operation in task.circuit.all_operations():
        _add_checked(operation.untagged, named)
    observable: Any = task.observable
    if not isinstance(observable, cirq.PauliSum | cirq.PauliString):
        raise foreign_observable("Cirq", "a cirq.PauliSum or PauliString", observable)
    strings = observable if isinstance(observable, cirq.PauliSum) else [observable]
    terms = [({qubit: str(pauli) for qubit, pauli in one.items()}, one.coefficient) for one in strings]
    converted = named.task(terms, task)
    check_value(converted, "Cirq", lambda: _own_value(task.circuit, strings, qubits))
    return converted


def _own_value(circuit: Any, strings: Any, qubits: list[Any]) -> complex | None:
    import cirq

    # Resets are known to come first by now, and measurements last.
    gates = [
        step for step in circuit.all_operations() if not (_measures(step) or isinstance(step.gate, cirq.ResetChannel))
    ]
    start = cirq.one_hot(index=(0,) * len(qubits), shape=(2,) * len(qubits), dtype=np.complex128)
    arguments = cirq.ApplyUnitaryArgs(start, np.empty_like(start), range(len(qubits)))
    if (state := cirq.apply_unitaries(gates, qubits, arguments, default=None)) is None:
        return None
    axes = {qubit: axis for axis, qubit in enumerate(qubits)}
    return complex(
        sum(
            one.coefficient
            * one.with_coefficient(1).expectation_from_state_vector(state, axes, check_preconditions=False)
            for one in strings
        )
    )


def _measures(operation: Any) -> bool:
    """Cirq would decompose a Pauli measurement into gates on both sides of a plain one."""
    import cirq

    return isinstance(operation.gate, cirq.MeasurementGate | cirq.PauliMeasurementGate)


def _add_checked(operation: Any, named: NamedCircuit) -> None:
    """With Cirq's matrix, unless it is one of Cirq's own gates of the table, or only holds other operations."""
    import cirq

    kind = type(operation.gate)
    is_plain = kind.__module__.startswith("cirq.") and _in_table(operation.gate)
    has_a_matrix = not is_plain and not isinstance(operation, cirq.CircuitOperation)
    if has_a_matrix and 1 <= len(operation.qubits) <= WIDEST_MATRIX and cirq.has_unitary(operation):
        with named.translating(str(operation)[:80], _matrix(operation), operation.qubits) as parts:
            _add(operation, parts, is_checked=True)
    else:
        _add(operation, named)


def _matrix(operation: Any) -> Any:
    """That of a controlled operation as the simulator applies it: cirq.unitary misreads True and False as controls."""
    import cirq

    if isinstance(operation, cirq.ControlledOperation):
        return cirq.Circuit(operation).unitary(operation.qubits)
    return cirq.unitary(operation)


def _in_table(gate: Any) -> tuple[str, list[float]] | None:
    import cirq

    for kind, (special, rotation) in _POWERS.items():
        if isinstance(gate, getattr(cirq, kind)):
            if gate.exponent in special:
                return special[gate.exponent], []
            if rotation:
                return rotation, [pi * float(gate.exponent)]
    return None


def _with_numbers_as_controls(operation: Any) -> Any:
    """Cirq's decomposition indexes an array with the control values, where True and False would be masks."""
    import cirq

    if not isinstance(operation, cirq.ControlledOperation):
        return operation
    values = operation.control_values
    numbers = type(values)([tuple(map(int, one)) for one in values])
    return cirq.ControlledOperation(operation.controls, operation.sub_operation, numbers)


def _add(operation: Any, named: NamedCircuit, *, is_checked: bool = False) -> None:
    """`is_checked` if it is part of a gate whose matrix is compared."""
    import cirq

    gate, qubits = operation.gate, operation.qubits
    if _measures(operation):
        return named.measure(qubits)
    if isinstance(gate, cirq.IdentityGate | cirq.WaitGate | cirq.GlobalPhaseGate):
        return None
    if isinstance(gate, cirq.ResetChannel):
        return named.reset(*qubits)
    if cirq.control_keys(operation) or getattr(operation, "repeat_until", None):
        raise not_unitary(operation)
    if known := _in_table(gate):
        return named.add(*known, qubits)
    parts = cirq.decompose_once(_with_numbers_as_controls(operation), None)
    if parts is not None and all(set(one.qubits) <= {*qubits} for one in parts):
        for part in parts:
            if is_checked:
                _add(part.untagged, named, is_checked=True)
            else:
                _add_checked(part.untagged, named)
        return None
    if not cirq.has_unitary(operation):
        raise not_unitary(operation)
    return named.add_matrix(_matrix(operation), qubits)
