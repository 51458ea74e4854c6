"""The observable that `cdr mitigate` was given, on the circuit's wires."""

import os

import click
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework.circuits.flattening import final_wires
from cdrframework.errors import CDRError
from cdrframework.measuring.placement import widths_for, wires_for
from cdrframework.readers.observables import parse_for_widths
from cdrframework.readers.text import decode, naming, read_bytes


def observable_for(circuit: QuantumCircuit, argument: str, qubit_zero: str) -> SparsePauliOp:
    if os.path.exists(argument):
        with naming(argument):
            given = parse_for_widths(decode(read_bytes(argument)), widths_for(circuit), qubit_zero)
    else:
        try:
            given = parse_for_widths(argument, widths_for(circuit), qubit_zero)
        except CDRError as error:
            raise CDRError(f"There is no file {argument!r}, and as text it is no observable: {error}") from None
    if (wires := final_wires(circuit)) != list(range(len(wires))):
        is_laid_out = given.num_qubits == circuit.num_qubits
        meaning = "the device's, as after apply_layout" if is_laid_out else "the original's"
        click.echo(f"The circuit's original qubits end on {wires}. The observable's are taken as {meaning}.", err=True)
    return given


def on_all_wires(circuit: QuantumCircuit, given: SparsePauliOp) -> SparsePauliOp:
    """Which is how the command's stored runs of one value know it."""
    return given.apply_layout(wires_for(circuit, given.num_qubits), circuit.num_qubits)
