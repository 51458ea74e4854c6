"""Converts PennyLane's QNodes, tapes and operators, gate for gate, and without the rotations of their measurements."""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, Task
from cdrplugins.converters.named_qubits import NamedCircuit, NamedTerm, foreign_observable, not_unitary

_WIDEST_MATRIX = 8
# By PennyLane's class. Global phases do not matter here.
_GATES = {
    "PauliX": "x",
    "PauliY": "y",
    "PauliZ": "z",
    "Hadamard": "h",
    "S": "s",
    "T": "t",
    "SX": "sx",
    "RX": "rx",
    "RY": "ry",
    "RZ": "rz",
    "PhaseShift": "rz",
    "CNOT": "cx",
    "CZ": "cz",
    "SWAP": "swap",
    "Toffoli": "ccx",
    "ControlledPhaseShift": "cp",
    "IsingXX": "rxx",
    "IsingYY": "ryy",
    "IsingZZ": "rzz",
}


def from_pennylane(task: Task) -> Task:
    import pennylane as qml

    tape = _tape_of(task.circuit) if isinstance(task.circuit, qml.QNode) else task.circuit
    if tape.batch_size is not None:
        raise CDRError("The circuit's parameters are a batch. Mitigate each set of them by itself.")
    if not isinstance(task.observable, qml.operation.Operator):
        raise foreign_observable("PennyLane", "a PennyLane operator", task.observable)
    gates_of = {getattr(qml, kind): gate for kind, gate in _GATES.items()}
    # Queuing is off, so that a call from inside a quantum function adds nothing to it.
    with qml.QueuingManager.stop_recording():
        operations = [part for operation in tape.operations for part in _parts(operation, gates_of)]
        wires = list(qml.wires.Wires.all_wires([tape.wires, *(one.wires for one in operations)]))
        named = NamedCircuit(sorted(wires) if all(isinstance(wire, int | np.integer) for wire in wires) else wires)
        for one in operations:
            if type(one) in gates_of:
                named.add(gates_of[type(one)], map(_number, one.data), list(one.wires))
            else:
                named.add_matrix(np.asarray(qml.math.to_numpy(one.matrix())), list(one.wires))
        return named.task(list(_terms(task.observable)), task)


def _tape_of(qnode: Any) -> Any:
    from pennylane.workflow import construct_batch

    try:
        inspect.signature(qnode.func).bind()
    except TypeError:
        cure = "Pass qml.workflow.construct_tape(qnode)(*arguments)."
        raise CDRError(f"The QNode needs arguments. {cure}") from None
    tapes, _ = construct_batch(qnode, level="user")()
    if len(tapes) != 1:
        raise CDRError(f"The QNode's transforms make {len(tapes)} circuits of it. Pass it without them.")
    return tapes[0]


def _parts(operation: Any, gates_of: dict[type, str]) -> Iterator[Any]:
    """Gates of the table, and others that have only a matrix."""
    import pennylane as qml

    if isinstance(operation, qml.Identity | qml.GlobalPhase | qml.Barrier | qml.Snapshot):
        return
    if isinstance(operation, qml.operation.Channel | qml.ops.Conditional) or not hasattr(operation, "has_matrix"):
        raise not_unitary(operation)
    if type(operation) not in gates_of and operation.has_decomposition:
        for part in operation.decomposition():
            yield from _parts(part, gates_of)
    elif operation.has_matrix and len(operation.wires) <= _WIDEST_MATRIX:
        yield operation
    else:
        raise not_unitary(operation)


def _terms(operator: Any) -> Iterator[NamedTerm]:
    import pennylane as qml

    if operator.pauli_rep is not None:
        yield from ((word, qml.math.to_numpy(weight)) for word, weight in operator.pauli_rep.items())
    elif isinstance(operator, qml.ops.Sum):
        yield from (term for operand in operator.operands for term in _terms(operand))
    elif len(operator.wires) <= _WIDEST_MATRIX and (operator.has_matrix or operator.has_sparse_matrix):
        matrix = qml.math.to_numpy(operator.matrix()) if operator.has_matrix else operator.sparse_matrix().toarray()
        paulis = SparsePauliOp.from_operator(np.asarray(matrix), atol=1e-14 * np.abs(matrix).max(), rtol=0)
        yield from ((dict(zip(operator.wires, label, strict=True)), weight) for label, weight in paulis.to_list())
    else:
        raise CDRError(
            f"The observable's {operator.name} is no Pauli sum, and no matrix on up to {_WIDEST_MATRIX} wires. "
            "Write it in Paulis."
        )


def _number(angle: Any) -> float:
    import pennylane as qml

    value = complex(qml.math.to_numpy(angle))
    if value.imag:
        raise not_unitary(f"the complex angle {value}")
    return value.real
