"""What goes into the first stage, and how tasks and problems become it."""

import json
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import attrs
import numpy as np
from qiskit import QuantumCircuit

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.source import Source
from cdrframework.engine.options import MOST_SHOTS, Options
from cdrframework.errors import CDRError
from cdrframework.extension import registry
from cdrframework.extension.problem import Instance, ProblemSpec, Task
from cdrframework.extension.returns import returned
from cdrframework.measuring.observables import Terms, collect_terms, label_for_widths, paulis_of
from cdrframework.measuring.placement import placement_warnings, widths_for
from cdrframework.measuring.setting import group_terms
from cdrframework.readers.circuits import is_qasm, read_circuit
from cdrframework.results.result import Result

_PROBLEM_STREAM = 2

Place: TypeAlias = tuple[int, int]
"""A point, and one of its observables."""


@attrs.frozen(eq=False)
class Point:
    """One circuit at one set of parameter values, with all its observables."""

    source: Source
    terms: Terms
    values: FloatArray
    options: Options

    def __attrs_post_init__(self) -> None:
        self.source.wires_of(self.terms)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.source.warnings, *placement_warnings(self.source.flat, self.terms))


def in_qiskit(task: Task) -> Task:
    """The task with a Qiskit circuit, and an observable that needs no circuit to be understood."""
    if is_qasm(task.circuit):
        task = attrs.evolve(task, circuit=read_circuit(task.circuit))
    task = registry.installed().converted(task)
    if isinstance(task.observable, str) and isinstance(task.circuit, QuantumCircuit):
        return attrs.evolve(task, observable=label_for_widths(task.observable, widths_for(task.circuit)))
    return task


def points_of(given: Sequence[Task], options: Options) -> list[Point]:
    tasks = [in_qiskit(task) for task in given]
    circuits = {id(task.circuit): task.circuit for task in tasks}
    sources = {key: Source.of(circuit) for key, circuit in circuits.items()}
    return [
        Point(source, collect_terms([task.observable]), source.checked_values(task.parameter_values), options)
        for task in tasks
        for source in [sources[id(task.circuit)]]
    ]


def merged(points: Sequence[Point]) -> tuple[list[Point], list[Place]]:
    """One point for all observables on the same circuit and values, and where each of the given ones is now."""
    alike: dict[Hashable, list[int]] = {}
    for index, one in enumerate(points):
        # The paper's count of shots is for each task by itself.
        key = (
            index if one.options.shots_per_circuit else (one.source.digest, one.values.tobytes(), one.terms.num_qubits)
        )
        alike.setdefault(key, []).append(index)
    together: list[Point] = []
    places: dict[int, Place] = {}
    for members in alike.values():
        places |= {index: (len(together), column) for column, index in enumerate(members)}
        terms = [points[index].terms for index in members]
        labels = tuple(dict.fromkeys(label for own in terms for label in own.labels))
        columns = {label: column for column, label in enumerate(labels)}
        coefficients = np.zeros((len(terms), len(labels)))
        for row, own in zip(coefficients, terms, strict=True):
            row[[columns[label] for label in own.labels]] = own.coefficients[0]
        first, whole = points[members[0]], Terms(labels, coefficients)
        # Tasks that need other settings cannot share their shots, and bring their own.
        bills = min(len(members), _settings(whole) / max(map(_settings, terms))) if len(members) > 1 else 1
        options = (
            attrs.evolve(first.options, shots=min(int(bills * first.options.bill), MOST_SHOTS))
            if bills > 1
            else first.options
        )
        together.append(attrs.evolve(first, terms=whole, options=options))
    return together, [places[index] for index in range(len(points))]


def _settings(terms: Terms) -> int:
    paulis = paulis_of(terms.labels, terms.num_qubits)
    return len(group_terms(paulis, np.abs(terms.coefficients).max(axis=0))) if terms.labels else 1


def by_task(results: Sequence[Sequence[Result]], places: Sequence[Place]) -> list[Result]:
    """The tasks that were measured at one point share its shots evenly."""
    shared = [list(group) for group in results]
    for group in shared:
        measured = [column for column, result in enumerate(group) if result.shots]
        for rank, column in enumerate(measured):
            each, spare = divmod(group[column].shots, len(measured))
            group[column] = attrs.evolve(group[column], shots=each + (rank < spare))
    return [shared[point][column] for point, column in places]


def instances_of(problem: ProblemSpec, entropy: int) -> list[Instance]:
    instances = returned(problem, "problem.build", problem.build(np.random.default_rng((entropy, _PROBLEM_STREAM))))
    name = type(problem).__name__
    try:
        json.dumps([dict(instance.details) for instance in instances])
    except (TypeError, ValueError) as error:
        raise CDRError(f"The details of {name}'s instances must be JSON data: {error}") from None
    return list(instances)
