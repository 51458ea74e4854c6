"""The observables that a command was given, on the circuit's wires."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework.circuits.flattening import final_wires
from cdrframework.errors import CDRError
from cdrframework.measuring.placement import wires_for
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


def layout_notices(circuits: Mapping[Any, QuantumCircuit], observables: Mapping[Any, SparsePauliOp]) -> Iterator[str]:
    """How the observables are read on each circuit whose qubits have moved. Circuits that are alike share a line."""
    names_of = defaultdict[tuple[tuple[int, ...], int], list[Any]](list)
    for name, circuit in circuits.items():
        names_of[tuple(final_wires(circuit)), circuit.num_qubits].append(name)
    for (wires, width), names in names_of.items():
        if wires != tuple(range(len(wires))):
            which = f"{', '.join(map(str, names))}: " * (len(circuits) > 1)
            yield f"{which}The circuit's original qubits end on {list(wires)}. {_readings(observables, width)}"


def _readings(observables: Mapping[Any, SparsePauliOp], width: int) -> str:
    names_of = defaultdict[str, list[str]](list)
    for name, observable in observables.items():
        is_laid_out = observable.num_qubits == width
        names_of["the device's, as after apply_layout" if is_laid_out else "the original's"].append(str(name))
    if len(names_of) == 1:
        return f"The observable's are taken as {next(iter(names_of))}."
    return " ".join(f"Those of {', '.join(names)} are taken as {meaning}." for meaning, names in names_of.items())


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
