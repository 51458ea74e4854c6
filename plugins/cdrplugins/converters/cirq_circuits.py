"""Converts Cirq's circuits and Pauli sums, gate for gate."""

from math import pi
from typing import Any

from cdrframework import CDRError, Task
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
        _add(operation.untagged, named)
    observable: Any = task.observable
    if not isinstance(observable, cirq.PauliSum | cirq.PauliString):
        raise foreign_observable("Cirq", "a cirq.PauliSum or PauliString", observable)
    strings = observable if isinstance(observable, cirq.PauliSum) else [observable]
    return named.task([({qubit: str(pauli) for qubit, pauli in one.items()}, one.coefficient) for one in strings], task)


def _add(operation: Any, named: NamedCircuit) -> None:
    import cirq

    gate, qubits = operation.gate, operation.qubits
    if isinstance(gate, cirq.MeasurementGate):
        return named.measure(qubits)
    if isinstance(gate, cirq.IdentityGate | cirq.WaitGate | cirq.GlobalPhaseGate):
        return None
    if isinstance(gate, cirq.ResetChannel):
        return named.reset(*qubits)
    if cirq.control_keys(operation) or getattr(operation, "repeat_until", None):
        raise not_unitary(operation)
    for kind, (special, rotation) in _POWERS.items():
        if isinstance(gate, getattr(cirq, kind)):
            if gate.exponent in special:
                return named.add(special[gate.exponent], (), qubits)
            if rotation:
                return named.add(rotation, [pi * float(gate.exponent)], qubits)
    if (parts := cirq.decompose_once(operation, None)) is not None and all(
        set(one.qubits) <= {*qubits} for one in parts
    ):
        for part in parts:
            _add(part.untagged, named)
        return None
    if not cirq.has_unitary(operation):
        raise not_unitary(operation)
    return named.add_matrix(cirq.unitary(operation), qubits)
