"""The observables that a command was given, on the circuit's wires."""

import os
from collections.abc import Sequence
from typing import Any

import click
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework.circuits.flattening import final_wires
from cdrframework.errors import CDRError
from cdrframework.measuring.placement import widths_for, wires_for
from cdrframework.readers.observables import parse_for_widths
from cdrframework.readers.text import decode, naming, read_bytes


def read_for_widths(argument: str, widths: Sequence[int], qubit_zero: str) -> SparsePauliOp:
    """From a file, or else from the argument's own text."""
    if os.path.exists(argument):
        with naming(argument):
            return parse_for_widths(decode(read_bytes(argument)), widths, qubit_zero)
    try:
        return parse_for_widths(argument, widths, qubit_zero)
    except CDRError as error:
        raise CDRError(f"There is no file {argument!r}, and as text it is no observable: {error}") from None


def observable_for(circuit: QuantumCircuit, argument: str, qubit_zero: str) -> SparsePauliOp:
    given = read_for_widths(argument, widths_for(circuit), qubit_zero)
    if (wires := final_wires(circuit)) != list(range(len(wires))):
        is_laid_out = given.num_qubits == circuit.num_qubits
        meaning = "the device's, as after apply_layout" if is_laid_out else "the original's"
        click.echo(f"The circuit's original qubits end on {wires}. The observable's are taken as {meaning}.", err=True)
    return given


def on_all_wires(circuit: QuantumCircuit, given: SparsePauliOp) -> SparsePauliOp:
    """Which is how the command's stored runs of one value know it."""
    return given.apply_layout(wires_for(circuit, given.num_qubits), circuit.num_qubits)


def named(arguments: Sequence[str], things: Sequence[Any], *, by_text: bool) -> dict[Any, Any]:
    """By their files' names, where those tell them apart, and else by their places."""
    names = [
        os.path.basename(argument) if os.path.exists(argument) else argument if by_text else place
        for place, argument in enumerate(arguments)
    ]
    return dict(zip(names, things, strict=True) if len(set(names)) == len(names) else enumerate(things))
