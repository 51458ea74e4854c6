"""Asks an executor what it knows of its own errors."""

from numbers import Real

from cdrframework.circuits.lowering import Gate
from cdrframework.engine.design.design import Design
from cdrframework.errors import CDRError
from cdrframework.extension.executor import NoisyExecutor


def reported_errors(executor: NoisyExecutor, design: Design) -> dict[Gate, float]:
    """By gate, on the design's wires."""
    if type(executor).reported_error is NoisyExecutor.reported_error:
        return {}
    wire_of, errors = {qubit: wire for wire, qubit in enumerate(design.wires)}, dict[Gate, float]()
    gates = {Gate(gate.name, gate.qubits) for gate in design.template.gates if gate.name == "sx" or gate.is_entangling}
    for gate in [*sorted(gates), *(Gate("measure", (qubit,)) for qubit in design.wires)]:
        if (error := reported_error(executor, gate)) is not None:
            errors[Gate(gate.name, tuple(wire_of[qubit] for qubit in gate.qubits))] = error
    return errors


def reported_error(executor: NoisyExecutor, gate: Gate) -> float | None:
    if (error := executor.reported_error(gate)) is None:
        return None
    if not isinstance(error, Real) or not 0 <= error <= 1:
        raise CDRError(
            f"{type(executor).__name__}.reported_error gave {error!r} for {gate.name} on {gate.qubits}. "
            "It must give a probability from 0 to 1, or None."
        )
    return float(error)
