"""Converts PennyLane's QNodes, tapes and operators, gate for gate, and without the rotations of their measurements."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, Task
from cdrplugins.converters.checks import WIDEST_MATRIX, check_value
from cdrplugins.converters.named_qubits import NamedCircuit, NamedTerm, foreign_observable, not_unitary
from cdrplugins.converters.pennylane_qnodes import tape_of
from cdrplugins.converters.pennylane_tracing import refuse_traced, untraced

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

    if not isinstance(task.observable, qml.operation.Operator):
        raise foreign_observable("PennyLane", "a PennyLane operator", task.observable)
    gates_of = {getattr(qml, kind): gate for kind, gate in _GATES.items()}
    # Queuing is off, so that a call from inside a quantum function adds nothing to it.
    with qml.QueuingManager.stop_recording():
        tape = tape_of(task.circuit, task.observable) if isinstance(task.circuit, qml.QNode) else task.circuit
        refuse_traced([*tape.operations, task.observable])
        if tape.batch_size is not None:
            raise CDRError("The circuit's parameters are a batch. Mitigate each set of them by itself.")
        blocks = [block for operation in tape.operations for block in _blocks(operation, gates_of)]
        wires = list(qml.wires.Wires.all_wires([tape.wires, *(one.wires for _, parts in blocks for one in parts)]))
        named = NamedCircuit(sorted(wires) if all(isinstance(wire, int | np.integer) for wire in wires) else wires)
        for whole, parts in blocks:
            if whole is None:
                _add(parts, named, gates_of)
            else:
                with named.translating(whole.name, _matrix(whole), list(whole.wires)) as inner:
                    _add(parts, inner, gates_of)
        converted = named.task(list(terms_of(task.observable)), task)
        check_value(converted, "PennyLane", lambda: _own_value(tape, task.observable))
    return converted


def _own_value(tape: Any, observable: Any) -> complex | None:
    import pennylane as qml

    gates = [one for one in tape.operations if not isinstance(one, qml.Snapshot)]
    measured = qml.tape.QuantumScript(gates, [qml.expval(observable)])
    try:
        (value,) = qml.execute([measured], qml.device("default.qubit", seed=0), diff_method=None)
    except Exception:  # What PennyLane cannot run gives nothing to compare with, whatever it raises.
        return None
    return complex(qml.math.to_numpy(value))


def _add(parts: list[Any], named: NamedCircuit, gates_of: dict[type, str]) -> None:
    for one in parts:
        if type(one) in gates_of:
            named.add(gates_of[type(one)], map(_number, one.data), list(one.wires))
        else:
            named.add_matrix(_matrix(one), list(one.wires))


def _matrix(operation: Any) -> Any:
    try:
        return np.asarray(untraced(operation.matrix()))
    except ValueError as error:
        raise not_unitary(f"{operation.name} ({error})") from None


def _blocks(operation: Any, gates_of: dict[type, str]) -> Iterator[tuple[Any, list[Any]]]:
    """Runs of parts, each with the operation whose matrix they must come to, if there is one to compare."""
    steps = _decomposition(operation, gates_of) if _is_a_gate(operation) else None
    if steps is not None and not (operation.has_matrix and 1 <= len(operation.wires) <= WIDEST_MATRIX):
        for step in steps:
            yield from _blocks(step, gates_of)
        return
    parts = [part for step in ([operation] if steps is None else steps) for part in _parts(step, gates_of)]
    # Work wires are outside its matrix.
    is_comparable = steps is not None and all(one.wires.toset() <= operation.wires.toset() for one in parts)
    yield operation if is_comparable else None, parts


def _decomposition(operation: Any, gates_of: dict[type, str]) -> list[Any] | None:
    """None for a gate of the table, and for one that has only a matrix."""
    from pennylane.exceptions import DecompositionUndefinedError

    # The power of an evolution gives one operator and no list. Under a control, PennyLane itself trips over that.
    try:
        if type(operation) in gates_of or not operation.has_decomposition:
            return None
        steps = operation.decomposition()
    except (TypeError, DecompositionUndefinedError):
        return None
    except ValueError as error:
        raise not_unitary(f"{operation.name} ({error})") from None
    return list(steps) if isinstance(steps, list | tuple) else [steps]


def _is_a_gate(operation: Any) -> bool:
    """False for what does nothing. Refuses noise, measurements and conditions."""
    import pennylane as qml

    if isinstance(operation, qml.operation.Channel | qml.ops.Conditional) or not hasattr(operation, "has_matrix"):
        raise not_unitary(operation)
    return not isinstance(operation, qml.Identity | qml.GlobalPhase | qml.Barrier | qml.Snapshot)


def _parts(operation: Any, gates_of: dict[type, str]) -> Iterator[Any]:
    """Gates of the table, and others that have only a matrix."""
    if not _is_a_gate(operation):
        return
    if (steps := _decomposition(operation, gates_of)) is not None:
        for step in steps:
            yield from _parts(step, gates_of)
    elif operation.has_matrix and len(operation.wires) <= WIDEST_MATRIX:
        yield operation
    else:
        raise not_unitary(operation)


def terms_of(operator: Any) -> Iterator[NamedTerm]:
    import pennylane as qml

    if operator.pauli_rep is not None:
        yield from ((word, untraced(weight)) for word, weight in operator.pauli_rep.items())
    elif isinstance(operator, qml.ops.Sum):
        yield from (term for operand in operator.operands for term in terms_of(operand))
    elif len(operator.wires) <= WIDEST_MATRIX and (operator.has_matrix or operator.has_sparse_matrix):
        matrix = untraced(operator.matrix()) if operator.has_matrix else operator.sparse_matrix().toarray()
        paulis = SparsePauliOp.from_operator(np.asarray(matrix), atol=1e-14 * np.abs(matrix).max(), rtol=0)
        yield from ((dict(zip(operator.wires, label, strict=True)), weight) for label, weight in paulis.to_list())
    else:
        raise CDRError(
            f"The observable's {operator.name} is no Pauli sum, and no matrix on up to {WIDEST_MATRIX} wires. "
            "Write it in Paulis."
        )


def _number(angle: Any) -> float:
    value = complex(untraced(angle))
    if value.imag:
        raise not_unitary(f"the complex angle {value}")
    return value.real
