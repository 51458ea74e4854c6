"""What stands behind an instruction that is not one of Qiskit's standard gates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ControlFlowOp,
    ControlledGate,
    ForLoopOp,
    Parameter,
    Store,
)
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit.synthesis import QDrift

from cdrframework.errors import CDRError


def definitions_of(operation: Any) -> Iterator[QuantumCircuit]:
    """The circuits that it runs in turn, on its own qubits: one, or one for each pass of a loop."""
    if _is_fixed_loop(operation):
        values, counter, body = operation.params
        for value in values:
            yield body if counter is None else body.assign_parameters({counter: value}, strict=False)
    else:
        yield _definition(operation)


def unrolled_size(operation: Any) -> int:
    """How many steps a loop or a box takes, without taking them. Anything else counts as one."""
    if not isinstance(operation, BoxOp) and not _is_fixed_loop(operation):
        return 1
    passes = 1 if isinstance(operation, BoxOp) else len(operation.params[0])
    return passes * max(1, sum(unrolled_size(one.operation) for one in operation.blocks[0].data))


def is_approximate(operation: Any) -> bool:
    """Whether it is a product formula, or a control, inverse or power, which hide theirs in synthesis."""
    if isinstance(operation, PauliEvolutionGate):
        return isinstance(operation.synthesis, QDrift) or not _commutes(operation.operator)
    if isinstance(operation, AnnotatedOperation):
        return _has_an_approximation(operation.base_op)
    return isinstance(operation, ControlledGate) and _has_an_approximation(operation.base_gate)


def _has_an_approximation(operation: Any) -> bool:
    if isinstance(operation, PauliEvolutionGate | AnnotatedOperation | ControlledGate):
        return is_approximate(operation)
    if isinstance(operation, HamiltonianGate) or (definition := getattr(operation, "definition", None)) is None:
        return False
    return any(_has_an_approximation(one.operation) for one in definition.data if not one.is_standard_gate())


def _commutes(operator: Any) -> bool:
    parts = operator if isinstance(operator, list) else [operator]
    sums = [SparsePauliOp.from_sparse_observable(one) if isinstance(one, SparseObservable) else one for one in parts]
    paulis = SparsePauliOp.sum(sums).paulis
    return all(paulis.commutes(pauli).all() for pauli in paulis)


def _is_fixed_loop(operation: Any) -> bool:
    if not isinstance(operation, ForLoopOp):
        return False
    values, counter, _ = operation.params
    return isinstance(values, range | tuple | list) and isinstance(counter, Parameter | None)


def _definition(operation: Any) -> QuantumCircuit:
    if isinstance(operation, BoxOp):
        return operation.body
    if isinstance(operation, ControlFlowOp | Store | BreakLoopOp | ContinueLoopOp):
        raise CDRError(
            f"The circuit has control flow ({operation.name}). CDR needs a unitary circuit: "
            "give loops fixed bounds, and replace conditions with controlled gates."
        )
    try:
        if isinstance(operation, HamiltonianGate) and operation.is_parameterized():
            return _evolution_for_any_time(*operation.params)
        definition = getattr(operation, "definition", None)
        return _synthesised(operation) if definition is None else definition
    except (QiskitError, ArithmeticError, ValueError, TypeError) as error:
        raise CDRError(
            f"Instruction {operation.name!r} cannot be written in unitary gates ({error}). "
            "Bind its parameters, give it a definition, or remove it."
        ) from None


def _evolution_for_any_time(hamiltonian: Any, time: Any) -> QuantumCircuit:
    """Exact: in the basis of its eigenvectors, the Hamiltonian is a sum of commuting terms."""
    energies, basis = np.linalg.eigh(hamiltonian)
    diagonal = SparsePauliOp.from_operator(np.diag(energies), atol=0, rtol=0)
    circuit = QuantumCircuit(diagonal.num_qubits)
    circuit.unitary(basis.conj().T, circuit.qubits)
    circuit.append(PauliEvolutionGate(diagonal, time), circuit.qubits)
    circuit.unitary(basis, circuit.qubits)
    return circuit


def _synthesised(operation: Any) -> QuantumCircuit:
    from qiskit import transpile

    if type(operation).__name__ in ("Gate", "Instruction"):
        # The transpiler would take an opaque gate for the standard one of the same name.
        raise ValueError("it is opaque")
    alone = QuantumCircuit(operation.num_qubits)
    alone.append(operation, alone.qubits)
    synthesised = transpile(alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False)
    if not set(synthesised.count_ops()) <= {"u", "cx"}:
        raise ValueError("it is a directive for a simulator")
    return synthesised
