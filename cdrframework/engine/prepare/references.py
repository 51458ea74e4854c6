"""Takes circuits with known values to points that share their targets' gates."""

from collections.abc import Mapping, Sequence
from itertools import chain, zip_longest
from numbers import Complex, Real
from typing import Any, NamedTuple

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression, ParameterVector

from cdrframework.arrays import FloatArray
from cdrframework.circuits.echoes import is_mirrored, without_kick
from cdrframework.circuits.flattening import at_angles, final_wires
from cdrframework.engine.point import Point, hermitian_tasks, merged, points_of
from cdrframework.engine.prepare.source import Source
from cdrframework.errors import CDRError
from cdrframework.extension.problem import Task
from cdrframework.measuring.observables import paulis_of, placed_on
from cdrframework.readers.circuits import is_qasm, read_circuit
from cdrframework.store.fingerprint import digest

# Of the most that the observable can be. An echo with less has too little signal to show its damping.
_LEAST_SIGNAL = 0.1
_FORM = "(circuit, value), or (circuit, observable, value)"


class KnownValues(NamedTuple):
    """Of a reference: its `number` in the caller's list, the points that it serves, and a value for each observable.

    That of an echo without its kick `is_derived`: no caller has given it, so it cannot be wrong.
    """

    number: int
    targets: tuple[int, ...]
    values: tuple[float, ...]
    is_derived: bool = False


class Reference(NamedTuple):
    point: Point
    known: KnownValues


def references_of(given: Any, targets: Sequence[Point], observables: Sequence[Any] = ()) -> list[Reference] | None:
    """Each serves all targets with its gates. `observables` are as the caller gave them, if all have the same."""
    if given is None:
        return None
    if not isinstance(given, list | tuple):
        raise CDRError(f"references must be a list, with each entry as {_FORM}. It is a {type(given).__name__}.")
    references = []
    for number, entry in enumerate(given):
        try:
            references.append(_reference(number, entry, targets, observables))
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
    known = KnownValues(0, (0,), (float(coefficients @ found[1]),), is_derived=True)
    return [Reference(attrs.evolve(target, source=source), known)]


def on_the_same_gates(points: Sequence[Point]) -> list[Point]:
    """With a parameter for each angle in which they differ, so that one compilation serves all."""
    first, angles = points[0].source, np.array(list(map(_angles, points)))
    differs = (angles != angles[0]).any(axis=0)
    parameters = ParameterVector("reference", int(differs.sum()))
    free, flat = iter(parameters), first.flat.copy_empty_like()
    new_angles = (next(free) if is_free else angle for is_free, angle in zip(differs, angles[0].tolist(), strict=True))
    flat.global_phase = 0
    for step in first.flat.data:
        its_angles = [next(new_angles) for _ in step.params]
        flat._append(step if its_angles == list(step.params) else at_angles(step, its_angles))
    name = digest([first.digest, differs.tolist(), angles[0, ~differs].tolist()])
    source = attrs.evolve(first, flat=flat, parameters=tuple(parameters), digest=name)
    return [
        attrs.evolve(point, source=source, values=row) for point, row in zip(points, angles[:, differs], strict=True)
    ]


def _reference(number: int, entry: Any, targets: Sequence[Point], observables: Sequence[Any]) -> Reference:
    if not isinstance(entry, list | tuple) or len(entry) not in (2, 3) or isinstance(entry[0], Real):
        raise CDRError(f"Give a list, with each entry as {_FORM}.")
    if asked := entry[1:-1] or observables:
        by_observable = [hermitian_tasks(Task(entry[0], observable)) for observable in asked]
        tasks, parts = list(chain(*by_observable)), list(map(len, by_observable))
        (point,), _ = merged(points_of(tasks, targets[0].options), is_one_bill=True)
        served = _with_the_gates_of(point.source, targets)
    else:
        source = Source.of(read_circuit(entry[0]) if is_qasm(entry[0]) else entry[0])
        served = _with_the_gates_of(source, targets)
        if len({(target.terms.labels, target.terms.coefficients.tobytes()) for target in served.values()}) > 1:
            raise CDRError("Its targets have different observables. Give it as (circuit, observable, value).")
        point = attrs.evolve(targets[min(served)], source=source, values=source.checked_values(None))
        parts = [1] * len(point.terms.coefficients)
    for target in served.values():
        if point.terms.labels == target.terms.labels and np.array_equal(_angles(point), _angles(target)):
            raise CDRError("It is the target itself, whose value would then be known. Give it other angles.")
    return Reference(point, KnownValues(number, tuple(served), _checked_values(entry[-1], point, parts)))


def _angles(point: Point) -> FloatArray:
    binding = dict(zip(point.source.parameters, point.values.tolist(), strict=True))
    angles = (angle for step in point.source.flat.data for angle in step.params)
    return np.array(
        [angle.bind_all(binding) if isinstance(angle, ParameterExpression) else angle for angle in angles], float
    )


def _checked_values(given: Any, point: Point, parts: Sequence[int]) -> tuple[float, ...]:
    """An observable has two `parts` if it is complex, and its value then becomes two."""
    sizes = np.abs(point.terms.coefficients).sum(axis=1).tolist()
    values = given.tolist() if isinstance(given, np.ndarray) else given
    values = values if isinstance(values, list | tuple) else [values]
    if len(values) != len(parts):
        raise CDRError(
            f"It needs a value for each of the {len(parts)} observables, in their order, and has {len(values)}. "
            "To give one alone, write (circuit, observable, value)."
        )
    return tuple(map(_checked_value, chain(*map(_split, values, parts)), sizes))


def _split(value: Any, parts: int) -> list[Any]:
    return [value.real, value.imag] if parts == 2 and isinstance(value, Complex) else [value] * parts


def _checked_value(value: Any, most: float) -> float:
    if isinstance(value, complex | np.complexfloating) and abs(complex(value).imag) <= 1e-9 * most:
        value = value.real
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) <= most * (1 + 1e-6):
        raise CDRError(
            f"Its value must be a real number that the observable can have, within ±{most:g}, not {value!r}."
        )
    return float(value)


def _with_the_gates_of(reference: Source, targets: Sequence[Point]) -> Mapping[int, Point]:
    flats = {target.source.digest: target.source.flat for target in targets}
    differences = {name: _difference(reference.flat, flat) for name, flat in flats.items()}
    if served := {number: target for number, target in enumerate(targets) if not differences[target.source.digest]}:
        return served
    nearest = min(flats, key=lambda name: abs(len(flats[name].data) - len(reference.flat.data)))
    raise CDRError(
        "None of the circuits has its gates; take the one nearest in length as the target. "
        * (len(flats) > 1)
        + f"{differences[nearest]}. A reference has the target's gates on the same qubits. Keep a gate that it does "
        "not need, at the angle 0."
    )


def _difference(given: QuantumCircuit, wanted: QuantumCircuit) -> str | None:
    if _wires(given) != _wires(wanted):
        return "It has other qubits than the target, or another layout"
    for place, (gate, other) in enumerate(zip_longest(_gates(given), _gates(wanted), fillvalue="nothing")):
        if gate != other:
            return f"As gate {place} it has {gate}, where the target has {other}"
    return None


def _wires(flat: QuantumCircuit) -> list[int]:
    return list(final_wires(flat) if flat.layout else range(flat.num_qubits))


def _gates(flat: QuantumCircuit) -> list[str]:
    wire_of = {qubit: wire for wire, qubit in enumerate(flat.qubits)}
    return [
        f"{f'a delay of {step.params[0]} {step.operation.unit}' if step.name == 'delay' else step.name} on "
        f"{[wire_of[qubit] for qubit in step.qubits]}"
        for step in flat.data
    ]
