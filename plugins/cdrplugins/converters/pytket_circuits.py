"""Converts pytket's circuits and Pauli operators, gate for gate."""

from math import pi
from typing import Any

from cdrframework import CDRError, Task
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
    return named.task(terms, task)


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
