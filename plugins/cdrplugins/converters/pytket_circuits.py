"""Converts pytket's circuits and Pauli operators, gate for gate."""

from math import pi
from typing import Any

from qiskit.quantum_info import Operator

from cdrframework import CDRError, Task
from cdrplugins.converters.checks import WIDEST_MATRIX, check_value
from cdrplugins.converters.named_qubits import NamedCircuit, foreign_observable, not_unitary

# By pytket's OpType. Its angles are in half turns, and global phases do not matter here.
_GATES = {
    **{name: name.lower() for name in ("X", "Y", "Z", "H", "S", "Sdg", "T", "Tdg", "SX", "SXdg", "Rx", "Ry", "Rz")},
    **{name: name.lower() for name in ("CX", "CY", "CZ", "ECR", "SWAP")},
    "U3": "u",
    "PhasedX": "r",
    "XXPhase": "rxx",
    "YYPhase": "ryy",
    "ZZPhase": "rzz",
}
_TOLERANCE = 1e-4


def from_pytket(task: Task) -> Task:
    if symbols := sorted(map(str, task.circuit.free_symbols())):
        raise CDRError(f"The circuit has unbound symbols ({', '.join(symbols[:5])}). Use its symbol_substitution.")
    circuit = _in_known_gates(task.circuit)
    named = NamedCircuit(circuit.qubits)
    for command in circuit.get_commands():
        kind = command.op.type.name
        if kind in _GATES:
            named.add(_GATES[kind], [pi * float(angle) for angle in command.op.params], command.qubits)
        elif kind == "Measure":
            named.measure(command.qubits)
        elif kind == "Reset":
            named.reset(*command.qubits)
        elif kind not in ("Barrier", "noop", "Phase"):
            raise not_unitary(command)
    # A compiler may have left swaps out, and renamed the qubits at the end instead.
    started_as = {end: start for start, end in circuit.implicit_qubit_permutation().items()}
    terms = [
        ({started_as.get(qubit, qubit): pauli.name for qubit, pauli in string.map.items()}, coefficient)
        for string, coefficient in _strings(task.observable)
    ]
    converted = named.task(terms, task)
    _check_gates(task.circuit, set())
    check_value(converted, "pytket", lambda: _own_value(task.circuit, _strings(task.observable)))
    return converted


def _own_value(circuit: Any, strings: list[tuple[Any, Any]]) -> complex | None:
    from pytket import Circuit, OpType
    from pytket.pauli import Pauli, QubitPauliString

    if _has_swaps_in_a_box(circuit):
        return None
    # Resets are known to come first by now, and measurements last.
    if circuit.n_gates_of_type(OpType.Measure) or circuit.n_gates_of_type(OpType.Reset):
        content = circuit.to_dict()
        gates = [one for one in content["commands"] if one["op"]["type"] not in ("Measure", "Reset")]
        circuit = Circuit.from_dict(content | {"commands": gates})
    try:
        state = circuit.get_statevector()
    except (RuntimeError, ValueError):
        return None
    total = 0j
    for string, coefficient in strings:
        # Its identities may be on qubits that the circuit lacks.
        letters = QubitPauliString({qubit: pauli for qubit, pauli in string.map.items() if pauli != Pauli.I})
        total += complex(coefficient) * letters.state_expectation(state, circuit.qubits)
    return total


def _has_swaps_in_a_box(circuit: Any) -> bool:
    """Implicit ones, which pytket's simulator loses."""
    from pytket import OpType

    inner = [box.get_circuit() for box in circuit.ops_of_type(OpType.CircBox)]
    return any(one.has_implicit_wireswaps or _has_swaps_in_a_box(one) for one in inner)


def _check_gates(circuit: Any, seen: set[tuple[Any, ...]]) -> None:
    """Compares pytket's matrix for each gate outside the table with that of the gates that it becomes."""
    from pytket import Circuit, OpType

    for command in circuit.get_commands():
        operation, width = command.op, len(command.qubits)
        if operation.type.name in _GATES or command.bits:
            continue
        if operation.type in (OpType.CircBox, OpType.CustomGate):
            _check_gates(operation.get_circuit(), seen)
            continue
        if operation.is_gate():
            if (key := (operation.type, width, *operation.params)) in seen:
                continue
            seen.add(key)
        if not 1 <= width <= WIDEST_MATRIX:
            continue
        try:
            alone = Circuit(width).add_gate(operation, list(range(width)))
            matrix = alone.get_unitary()
        except (RuntimeError, ValueError):
            continue
        if not Operator(matrix).equiv(_in_known_gates(alone).get_unitary(), atol=_TOLERANCE):
            raise CDRError(
                f"Gate {str(command)[:80]!r} does one thing by its matrix, and another when pytket writes it in "
                "standard gates. Give its gates one by one."
            )


def _in_known_gates(given: Any) -> Any:
    from pytket.circuit import OpType
    from pytket.passes import AutoRebase, DecomposeBoxes

    circuit = given.copy()
    try:
        DecomposeBoxes().apply(circuit)
        AutoRebase({getattr(OpType, name) for name in _GATES}).apply(circuit)
    except RuntimeError as error:
        raise not_unitary(f"an operation that pytket cannot expand ({error})") from None
    return circuit


def _strings(observable: Any) -> list[tuple[Any, Any]]:
    from pytket.pauli import QubitPauliString, QubitPauliTensor
    from pytket.utils import QubitPauliOperator

    if isinstance(observable, QubitPauliOperator):
        return list(observable.get_dict().items())
    if isinstance(observable, QubitPauliTensor):
        return [(observable.string, observable.coeff)]
    if isinstance(observable, QubitPauliString):
        return [(observable, 1)]
    raise foreign_observable("pytket", "a QubitPauliOperator or QubitPauliString", observable)
