"""Takes circuits with known values to points that share the target's gates and its bill."""

from collections.abc import Sequence
from itertools import zip_longest
from numbers import Real
from typing import Any, NamedTuple

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector

from cdrframework.circuits.echoes import is_mirrored, without_kick
from cdrframework.circuits.flattening import at_angles, final_wires
from cdrframework.engine.options import Options
from cdrframework.engine.point import Point, points_of
from cdrframework.errors import CDRError
from cdrframework.extension.problem import Task
from cdrframework.measuring.observables import paulis_of, placed_on
from cdrframework.store.fingerprint import digest

# Of the most that the observable can be. An echo with less has too little signal to show its damping.
_LEAST_SIGNAL = 0.1
_FORM = "(circuit, value), or (circuit, observable, value)"


class Reference(NamedTuple):
    point: Point
    value: float


def references_of(given: Any, target: Point, observable: Any) -> list[Reference] | None:
    """`observable` is the target's, as the caller gave it."""
    if given is None:
        return None
    if not isinstance(given, list | tuple):
        raise CDRError(f"references must be a list, with each entry as {_FORM}. It is a {type(given).__name__}.")
    references = []
    for number, entry in enumerate(given):
        try:
            if not isinstance(entry, list | tuple) or len(entry) not in (2, 3) or isinstance(entry[0], Real):
                raise CDRError(f"Give a list, with each entry as {_FORM}.")
            (point,) = points_of([Task(entry[0], entry[1] if len(entry) == 3 else observable)], target.options)
            _require_same_gates(point, target)
            references.append(Reference(point, _checked_value(entry[-1], point)))
        except CDRError as error:
            raise CDRError(f"references[{number}]: {error}") from error
    return references


def echo_of(target: Point) -> list[Reference]:
    """The target without its kick, if it is an echo."""
    terms, flat = target.terms, target.source.flat
    if not terms.labels or not is_mirrored(flat):
        return []
    paulis, wires = paulis_of(terms.labels, terms.num_qubits), target.source.wires_of(terms)
    if (found := without_kick(flat, placed_on(paulis, wires, flat.num_qubits))) is None:
        return []
    coefficients, is_measured = terms.coefficients[0], (paulis.x | paulis.z).any(axis=1)
    if abs(coefficients @ (found[1] * is_measured)) < _LEAST_SIGNAL * np.abs(coefficients) @ is_measured:
        return []
    source = attrs.evolve(target.source, flat=found[0], digest=digest([target.source.digest, "echo"]))
    return [Reference(attrs.evolve(target, source=source), float(coefficients @ found[1]))]


def on_the_same_gates(target: Point, references: Sequence[Reference], options: Options) -> list[Point]:
    """With a parameter for each angle in which they differ, so that one compilation serves all."""
    points = [target, *(reference.point for reference in references)]
    angles = np.array([[angle for step in point.source.flat.data for angle in step.params] for point in points], float)
    differs = (angles != angles[0]).any(axis=0)
    parameters = ParameterVector("reference", int(differs.sum()))
    free, choices, flat = iter(parameters), iter(differs), target.source.flat.copy_empty_like()
    for step in target.source.flat.data:
        its_angles = [next(free) if next(choices) else angle for angle in step.params]
        flat._append(step if its_angles == list(step.params) else at_angles(step, its_angles))
    name = digest([point.source.digest for point in points])
    source = attrs.evolve(target.source, flat=flat, parameters=tuple(parameters), digest=name)
    sharers = 1 if options.shots_per_circuit else len(points)
    return [
        Point(source, point.terms, row, options, sharers) for point, row in zip(points, angles[:, differs], strict=True)
    ]


def _checked_value(value: Any, point: Point) -> float:
    most = float(np.abs(point.terms.coefficients).sum())
    if isinstance(value, complex | np.complexfloating) and abs(complex(value).imag) <= 1e-9 * most:
        value = value.real
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) <= most * (1 + 1e-6):
        raise CDRError(
            f"Its value must be a real number that the observable can have, within ±{most:g}, not {value!r}."
        )
    return float(value)


def _require_same_gates(reference: Point, target: Point) -> None:
    given, wanted = reference.source.flat, target.source.flat
    cure = "A reference has the target's gates on the same qubits. Keep a gate that it does not need, at the angle 0."
    if _wires(given) != _wires(wanted):
        raise CDRError(f"It has other qubits than the target, or another layout. {cure}")
    for place, (gate, other) in enumerate(zip_longest(_gates(given), _gates(wanted), fillvalue="nothing")):
        if gate != other:
            raise CDRError(f"As gate {place} it has {gate}, where the target has {other}. {cure}")
    if reference.source.digest == target.source.digest and reference.terms.labels == target.terms.labels:
        raise CDRError("It is the target itself, whose value would then be known. Give it other angles.")


def _wires(flat: QuantumCircuit) -> list[int]:
    return list(final_wires(flat) if flat.layout else range(flat.num_qubits))


def _gates(flat: QuantumCircuit) -> list[str]:
    wire_of = {qubit: wire for wire, qubit in enumerate(flat.qubits)}
    return [
        f"{f'a delay of {step.params[0]} {step.operation.unit}' if step.name == 'delay' else step.name} on "
        f"{[wire_of[qubit] for qubit in step.qubits]}"
        for step in flat.data
    ]
