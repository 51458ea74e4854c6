"""Asks an executor what it knows of its own errors."""

from collections.abc import Mapping, Sequence
from numbers import Real

from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.errors import CDRError
from cdrframework.extension.executor import NoisyExecutor


def reported_errors(
    executor: NoisyExecutor, template: Template, wires: Sequence[int], moves: Mapping[int, int] | None = None
) -> dict[Gate, float]:
    """By gate, with the `wires` numbered from 0. With `moves`, they are those of a copy on other qubits."""
    if type(executor).reported_error is NoisyExecutor.reported_error:
        return {}
    wire_of, errors = {qubit: wire for wire, qubit in enumerate(wires)}, dict[Gate, float]()
    gates = {Gate(gate.name, gate.qubits) for gate in template.gates if gate.name == "sx" or gate.is_entangling}
    for gate in [*sorted(gates), *(Gate("measure", (qubit,)) for qubit in wires)]:
        on_device = Gate(gate.name, tuple(moves[qubit] for qubit in gate.qubits)) if moves else gate
        if (error := reported_error(executor, on_device)) is not None:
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
