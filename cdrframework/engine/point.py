"""What goes into the first stage, and how tasks and problems become it."""

import json
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from qiskit import QuantumCircuit

from cdrframework.arrays import FloatArray
from cdrframework.engine.options import MOST_SHOTS, Options
from cdrframework.engine.prepare.source import Source
from cdrframework.errors import CDRError
from cdrframework.extension import registry
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.problem import Instance, ProblemSpec, Task
from cdrframework.extension.returns import returned
from cdrframework.measuring.observables import Terms, collect_terms, hermitian_parts, label_for_widths, paulis_of
from cdrframework.measuring.placement import placement_warnings, widths_for
from cdrframework.measuring.setting import group_terms
from cdrframework.readers.circuits import is_qasm, read_circuit
from cdrframework.results.error_budget import Place
from cdrframework.results.result import Result

_PROBLEM_STREAM = 2


class Bill(NamedTuple):
    """The most shots that these points may take between them."""

    points: tuple[int, ...]
    shots: int


@attrs.frozen(eq=False)
class Point:
    """One circuit at one set of parameter values, with all its observables.

    The bill of its options is for all `sharers`, which are then the whole call. `layout` has the device's qubit for
    each of the circuit's, where that is not the executor's to choose.
    """

    source: Source
    terms: Terms
    values: FloatArray
    options: Options
    sharers: int = 1
    layout: tuple[int, ...] | None = None

    def __attrs_post_init__(self) -> None:
        self.source.wires_of(self.terms)

    def by_itself(self) -> "Point":
        """With an equal share of the bill."""
        if self.sharers == 1:
            return self
        options = attrs.evolve(self.options, shots=max(self.options.bill // self.sharers, 1))
        return attrs.evolve(self, options=options, sharers=1)

    def with_share(self, share: float) -> "Point":
        """With this share of its bill, if it has one. The rest is for circuits that serve it."""
        if share == 1 or self.options.shots_per_circuit:
            return self
        return attrs.evolve(self, options=attrs.evolve(self.options, shots=max(int(share * self.options.bill), 1)))

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.source.warnings, *placement_warnings(self.source.flat, self.terms))


def bills_of(points: Sequence[Point]) -> list[Bill]:
    if points and points[0].sharers > 1:
        return [Bill(tuple(range(len(points))), points[0].options.bill)]
    return [Bill((index,), point.options.bill) for index, point in enumerate(points)]


def in_qiskit(task: Task) -> Task:
    """The task with a Qiskit circuit, and an observable that needs no circuit to be understood."""
    if is_qasm(task.circuit):
        task = attrs.evolve(task, circuit=read_circuit(task.circuit))
    task = registry.installed().converted(task)
    if isinstance(task.observable, str) and isinstance(task.circuit, QuantumCircuit):
        return attrs.evolve(task, observable=label_for_widths(task.observable, widths_for(task.circuit)))
    return task


def hermitian_tasks(task: Task) -> list[Task]:
    """The task in Qiskit's types; or one for each part of its observable, if that is complex."""
    task = in_qiskit(task)
    return [attrs.evolve(task, observable=part) for part in hermitian_parts(task.observable)]


def executor_on(executor: NoisyExecutor, tasks: Sequence[Task]) -> NoisyExecutor:
    """On the qubits that the tasks name."""
    choices = [
        returned(executor, "executor.on_qubits", executor.on_qubits(names)) if names else executor
        for names in {task.qubit_names for task in tasks}
    ]
    if len({id(choice) for choice in choices}) > 1:
        raise CDRError("The circuits of one batch must name the same qubits for this executor. Make a call for each.")
    return choices[0] if choices else executor


def points_of(given: Sequence[Task], options: Options, name_of: Callable[[int], str] | None = None) -> list[Point]:
    """`name_of` tells an error which task it is about."""
    tasks, sources, points = [in_qiskit(task) for task in given], dict[int, Source](), []
    for number, task in enumerate(tasks):
        try:
            source = sources.get(id(task.circuit)) or sources.setdefault(id(task.circuit), Source.of(task.circuit))
            values = source.checked_values(task.parameter_values)
            points.append(Point(source, collect_terms([task.observable]), values, options))
        except CDRError as error:
            if name_of is None:
                raise
            raise CDRError(f"{name_of(number)}: {error}") from error
    return points


def merged(points: Sequence[Point], *, is_one_bill: bool = False) -> tuple[list[Point], list[Place]]:
    """One point for all observables on the same circuit and values, and where each of the given ones is now."""
    alike: dict[Hashable, list[int]] = {}
    for index, point in enumerate(points):
        # The paper's count of shots is for each task by itself.
        is_apart = point.options.shots_per_circuit and not is_one_bill
        key = index if is_apart else (point.source.digest, point.values.tobytes(), point.terms.num_qubits)
        alike.setdefault(key, []).append(index)
    together: list[Point] = []
    places: dict[int, Place] = {}
    for members in alike.values():
        places |= {index: (len(together), column) for column, index in enumerate(members)}
        terms = [points[index].terms for index in members]
        labels = tuple(dict.fromkeys(label for of_task in terms for label in of_task.labels))
        columns = {label: column for column, label in enumerate(labels)}
        coefficients = np.zeros((len(terms), len(labels)))
        for row, of_task in zip(coefficients, terms, strict=True):
            row[[columns[label] for label in of_task.labels]] = of_task.coefficients[0]
        first, whole = points[members[0]], Terms(labels, coefficients)
        # Tasks that need other settings cannot share their shots, and bring their own.
        has_own_bills = len(members) > 1 and not is_one_bill
        bills = min(len(members), _settings(whole) / max(map(_settings, terms))) if has_own_bills else 1
        options = (
            attrs.evolve(first.options, shots=min(int(bills * first.options.bill), MOST_SHOTS))
            if bills > 1
            else first.options
        )
        sharers = len(alike) if is_one_bill and not options.shots_per_circuit else 1
        together.append(attrs.evolve(first, terms=whole, options=options, sharers=sharers))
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
