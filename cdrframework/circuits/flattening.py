"""Checks a user's circuit, and reduces it to Qiskit's standard gates."""

import cmath
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, TypeAlias

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    CircuitInstruction,
    ControlledGate,
    Delay,
    Measure,
    ParameterExpression,
    Reset,
)
from qiskit.circuit.library import get_standard_gate_name_mapping

from cdrframework.circuits.definitions import definitions_of, is_approximate, namesake_in, unrolled_size
from cdrframework.circuits.meaning import Meaning
from cdrframework.errors import CDRError

MAX_QUBITS = 10_000
MAX_GATES = 2_000_000
HAS_PRODUCT_FORMULA = "has_product_formula"
MEASURED = "measured"
# By class, because a file may give a gate of its own a standard name.
_LEAF_NAMES = {gate.base_class: name for name, gate in get_standard_gate_name_mapping().items()} | {Barrier: "barrier"}

_Leaf: TypeAlias = tuple[Any, list[int]]
# By the operation's id, with the operation itself, so that the id is not used again.
_Checked: TypeAlias = dict[int, tuple[Any, list[_Leaf]]]


class MistranslationError(CDRError):
    """A gate's rewriting in standard gates is not, or may not be, the gate."""


def flatten(circuit: QuantumCircuit) -> QuantumCircuit:
    """The unitary part of a circuit in standard gates, barriers and delays, with its layout.

    Its metadata has HAS_PRODUCT_FORMULA where an evolution gate was only approximated, and under MEASURED a pair
    of a classical bit and its qubit for each final measurement.
    """
    if not isinstance(circuit, QuantumCircuit):
        cure = " Give several to mitigate_many, as one flat list." * isinstance(circuit, list | tuple | dict)
        raise CDRError(f"The circuit must be a Qiskit QuantumCircuit, not {type(circuit).__name__}.{cure}")
    if not 1 <= circuit.num_qubits <= MAX_QUBITS:
        raise CDRError(f"The circuit has {circuit.num_qubits} qubits. It needs from 1 to {MAX_QUBITS}.")
    flat = circuit.copy_empty_like(vars_mode="drop")
    flat.global_phase, flat.metadata = 0, {}
    wires = flat.qubits
    touched: set[int] = set()
    measured: set[int] = set()
    try:
        for count, (operation, qubits) in enumerate(_leaves(circuit, range(circuit.num_qubits), {})):
            if count >= MAX_GATES:
                raise too_many_gates()
            if operation is HAS_PRODUCT_FORMULA:
                flat.metadata[HAS_PRODUCT_FORMULA] = True
            elif isinstance(operation, Measure):
                measured.update(qubits)
            elif isinstance(operation, Reset):
                if qubits[0] in touched:
                    raise CDRError(
                        f"Qubit {qubits[0]} is reset in mid-circuit. CDR needs a unitary circuit: "
                        "use a fresh qubit instead."
                    )
            elif qubits:
                if not isinstance(operation, Barrier | Delay):
                    _check_gate(operation, qubits, measured)
                    touched.update(qubits)
                flat._append(CircuitInstruction(operation, [wires[qubit] for qubit in qubits]))
    except RecursionError:
        raise CDRError("The circuit's gate definitions nest too deeply. Expand some of them.") from None
    if measured:
        flat.metadata[MEASURED] = sorted(
            (circuit.find_bit(one.clbits[0]).index, circuit.find_bit(one.qubits[0]).index)
            for one in circuit.get_instructions("measure")
            if isinstance(one.operation, Measure)
        )
    return flat


def too_many_gates() -> CDRError:
    return CDRError(f"The circuit expands to more than {MAX_GATES} gates, which is the limit.")


def at_angles(instruction: CircuitInstruction, angles: Sequence[Any]) -> CircuitInstruction:
    """A gate of a flat circuit, made anew: `replace(params=...)` would leave the old angles in its `operation`."""
    return CircuitInstruction(instruction.operation.base_class(*angles), instruction.qubits)


def final_wires(circuit: QuantumCircuit) -> list[int]:
    """Where each qubit of the original ends up, in a circuit that may have been compiled."""
    try:
        return list(circuit.layout.final_index_layout())
    except AttributeError:
        # No layout, or that of OpenQASM 3's physical qubits, which knows no original.
        return list(range(circuit.num_qubits))


def require_bound(circuit: QuantumCircuit) -> None:
    """Refuses a circuit that still has free parameters."""
    if circuit.num_parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:5])
        raise CDRError(
            f"The circuit has {circuit.num_parameters} unbound parameters ({names}). "
            "Bind them with assign_parameters, or use CDREstimator."
        )


def _check_gate(gate: Any, qubits: Sequence[int], measured: set[int]) -> None:
    if not measured.isdisjoint(qubits):
        raise CDRError(
            f"Qubit {min(measured.intersection(qubits))} has a mid-circuit measurement, followed by "
            f"{gate.name}. CDR needs a unitary circuit: move measurements to the end."
        )
    for angle in gate.params:
        is_free = isinstance(angle, ParameterExpression) and angle.parameters
        if not is_free and not cmath.isfinite(complex(angle)):
            raise CDRError(f"Gate {gate.name} has an angle that is NaN or infinite. Give it a finite one.")


def _leaves(circuit: QuantumCircuit, wires: Sequence[int], checked: _Checked) -> Iterator[_Leaf]:
    # A definition may leave out spare qubits at the end, as that of MCXVChain does.
    if circuit.num_qubits > len(wires):
        raise CDRError(f"A gate on {len(wires)} qubits has a definition on {circuit.num_qubits}. Make them agree.")
    wire_of = dict(zip(circuit.qubits, wires, strict=False))
    for instruction in circuit.data:
        operation = instruction.operation
        qubits = [wire_of[qubit] for qubit in instruction.qubits]
        name = _LEAF_NAMES.get(getattr(operation, "base_class", None))
        if name and not _has_open_controls(operation):
            yield operation if operation.name == name else _renamed(operation, name), qubits
            continue
        if unrolled_size(operation) > MAX_GATES:
            raise too_many_gates()
        if is_approximate(operation):
            yield HAS_PRODUCT_FORMULA, qubits
        if id(operation) not in checked and (meaning := Meaning.of(operation)):
            checked[id(operation)] = operation, _checked_leaves(operation, meaning, checked)
        if id(operation) in checked:
            yield from ((leaf, [qubits[wire] for wire in own]) for leaf, own in checked[id(operation)][1])
            continue
        if isinstance(operation, ControlledGate) and (name := namesake_in(operation)):
            raise MistranslationError(
                f"Gate {operation.name!r} controls a gate of your own named {name!r}, which Qiskit takes for its "
                "standard gate of that name. Rename yours."
            )
        for part in definitions_of(operation, is_wary=True):
            yield from _leaves(part, qubits, checked)


def _checked_leaves(operation: Any, meaning: Meaning, checked: _Checked) -> list[_Leaf]:
    """Qiskit's own rewriting comes first, since the names of stored runs rest on its gates."""
    for is_wary in (False, True):
        try:
            (definition,) = definitions_of(operation, is_wary=is_wary)
        except CDRError:
            if is_wary:
                raise
            continue
        leaves = list(islice(_leaves(definition, range(operation.num_qubits), checked), MAX_GATES + 1))
        if len(leaves) > MAX_GATES or meaning.is_kept_by(leaves):
            return leaves
    name = (operation.base_op if isinstance(operation, AnnotatedOperation) else operation).name
    raise MistranslationError(
        f"Gate {name!r} does one thing by its matrix, and another when written in standard gates. If a gate of your "
        "own in it has a standard name, rename that. Otherwise give its gates one by one, or only its matrix."
    )


def _renamed(operation: Any, name: str) -> Any:
    """Qiskit's matrices go by a gate's class, and its compilers and our rules by the name."""
    operation = operation.to_mutable()
    operation.name = name
    return operation


def _has_open_controls(gate: Any) -> bool:
    controls = getattr(gate, "num_ctrl_qubits", 0)
    return bool(controls and gate.ctrl_state != 2**controls - 1)
