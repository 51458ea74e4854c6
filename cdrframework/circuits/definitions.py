"""What stands behind an instruction that is not one of Qiskit's standard gates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ControlFlowOp,
    ControlledGate,
    ControlModifier,
    ForLoopOp,
    Gate,
    Parameter,
    PowerModifier,
    Store,
)
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate, UnitaryGate, get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, SparseObservable, SparsePauliOp
from qiskit.synthesis import MatrixExponential, QDrift

from cdrframework.errors import CDRError


def definitions_of(operation: Any, *, is_wary: bool = False) -> Iterator[QuantumCircuit]:
    """The circuits that it runs in turn, on its own qubits: one, or one for each pass of a loop.

    `is_wary` keeps from Qiskit's synthesis what it is known to get wrong, which may give other gates for the same.
    """
    if _is_fixed_loop(operation):
        values, counter, body = operation.params
        for value in values:
            yield body if counter is None else body.assign_parameters({counter: value}, strict=False)
    else:
        yield _definition(operation, is_wary)


def unknown_measurement(name: str) -> CDRError:
    return CDRError(
        f"{name!r} is a device's own kind of measurement, as used in mid-circuit, and CDR needs a unitary circuit. "
        "If it comes last on its qubit, remove it or make it a plain measure."
    )


def unrolled_size(operation: Any) -> int:
    """How many steps a loop or a box takes, without taking them. Anything else counts as one."""
    if not isinstance(operation, BoxOp) and not _is_fixed_loop(operation):
        return 1
    passes = 1 if isinstance(operation, BoxOp) else len(operation.params[0])
    return passes * max(1, sum(unrolled_size(one.operation) for one in operation.blocks[0].data))


def is_approximate(operation: Any) -> bool:
    """Whether it is a product formula, or a control, inverse or power, which hide theirs in synthesis."""
    if isinstance(operation, PauliEvolutionGate):
        if isinstance(operation.synthesis, MatrixExponential | QDrift):
            return isinstance(operation.synthesis, QDrift)
        paulis = hamiltonian_of(operation).paulis
        return not all(paulis.commutes(pauli).all() for pauli in paulis)
    if isinstance(operation, AnnotatedOperation):
        return _has_an_approximation(operation.base_op)
    return isinstance(operation, ControlledGate) and _has_an_approximation(operation.base_gate)


def _has_an_approximation(operation: Any) -> bool:
    if isinstance(operation, PauliEvolutionGate | AnnotatedOperation | ControlledGate):
        return is_approximate(operation)
    if isinstance(operation, HamiltonianGate) or (definition := getattr(operation, "definition", None)) is None:
        return False
    return any(_has_an_approximation(one.operation) for one in definition.data if not one.is_standard_gate())


def namesake_in(operation: Any) -> str | None:
    """The name of a user's gate in it that has a standard gate's name, and does something else."""
    if isinstance(operation, AnnotatedOperation):
        return namesake_in(operation.base_op)
    if isinstance(operation, ControlledGate) and operation.base_gate is not None:
        return namesake_in(operation.base_gate)
    if _is_qiskits(operation) or (definition := getattr(operation, "definition", None)) is None:
        return None
    standard = get_standard_gate_name_mapping().get(operation.name)
    if standard is not None and not _is_like(operation, standard):
        return str(operation.name)
    inner = (namesake_in(one.operation) for one in definition.data if not one.is_standard_gate())
    return next(filter(None, inner), None)


def _is_like(operation: Any, standard: Any) -> bool:
    """With the same phase, and False where free parameters leave it open."""
    try:
        return bool(Operator(operation) == Operator(standard.base_class(*operation.params)))
    except (QiskitError, TypeError, ValueError):
        return False


def _is_qiskits(operation: Any) -> bool:
    kind = getattr(operation, "base_class", type(operation))
    return kind is Barrier or kind.__module__.startswith(("qiskit.circuit.library", "qiskit.quantum_info"))


def hamiltonian_of(evolution: PauliEvolutionGate) -> SparsePauliOp:
    parts = evolution.operator if isinstance(evolution.operator, list) else [evolution.operator]
    sums = [SparsePauliOp.from_sparse_observable(one) if isinstance(one, SparseObservable) else one for one in parts]
    return SparsePauliOp.sum(sums)


def alone(operation: Any) -> QuantumCircuit:
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def in_plain_gates(operation: AnnotatedOperation) -> Gate:
    """As one gate that Qiskit knows nothing about but its definition."""
    return _block(_synthesised(_unmistakable(operation)))


def _unmistakable(operation: Any) -> Any:
    """The same operation, in a form that Qiskit's synthesis cannot take for another.

    That knows gates by their names, and multiplies the exponents of powers, which for fractions gives another root.
    """
    if isinstance(operation, AnnotatedOperation):
        modifiers = operation.modifiers
        roots = [at for at, one in enumerate(modifiers, 1) if isinstance(one, PowerModifier) and one.power % 1]
        if not roots:
            return AnnotatedOperation(_unmistakable(operation.base_op), list(modifiers))
        controls = [one for one in modifiers[: roots[-1]] if isinstance(one, ControlModifier)]
        # A power of a controlled gate is the controlled power, whose matrix is smaller.
        powers = [one for one in modifiers[: roots[-1]] if not isinstance(one, ControlModifier)]
        root = UnitaryGate(AnnotatedOperation(operation.base_op, powers).to_matrix())
        return AnnotatedOperation(root, [*controls, *modifiers[roots[-1] :]])
    if _is_qiskits(operation):
        return operation
    if getattr(operation, "definition", None) is None:
        if not hasattr(operation, "__array__"):
            raise ValueError(f"{operation.name!r} is opaque")
        return UnitaryGate(operation.to_matrix())
    definition = operation.definition.copy_empty_like()
    for one in operation.definition.data:
        # Qiskit cannot control a block that holds an annotated operation.
        rewritten = in_plain_gates if isinstance(one.operation, AnnotatedOperation) else _unmistakable
        definition.append(rewritten(one.operation), one.qubits)
    return _block(definition)


def _block(definition: QuantumCircuit) -> Gate:
    block = Gate("block", definition.num_qubits, list(definition.parameters))
    block.definition = definition
    return block


def _is_fixed_loop(operation: Any) -> bool:
    if not isinstance(operation, ForLoopOp):
        return False
    values, counter, _ = operation.params
    return isinstance(values, range | tuple | list) and isinstance(counter, Parameter | None)


def _definition(operation: Any, is_wary: bool) -> QuantumCircuit:
    if isinstance(operation, BoxOp):
        return operation.body
    if isinstance(operation, ControlFlowOp | Store | BreakLoopOp | ContinueLoopOp):
        raise CDRError(
            f"The circuit has control flow ({operation.name}). CDR needs a unitary circuit: "
            "give loops fixed bounds, and replace conditions with controlled gates."
        )
    if operation.num_clbits and getattr(operation, "definition", None) is None:
        raise unknown_measurement(operation.name)
    try:
        if isinstance(operation, HamiltonianGate) and operation.is_parameterized():
            return _evolution_for_any_time(*operation.params)
        definition = getattr(operation, "definition", None)
        if definition is not None:
            return definition
        return _synthesised(_unmistakable(operation) if is_wary else operation)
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

    synthesised = transpile(
        alone(operation), basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )
    if not set(synthesised.count_ops()) <= {"u", "cx"}:
        raise ValueError("it is a directive for a simulator")
    return synthesised
