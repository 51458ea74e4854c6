"""What the report of a result, a table or a problem's answers says."""

import json
from collections.abc import Hashable, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from textwrap import shorten

import numpy as np

from cdrframework.report.content import Content, Series, Value
from cdrframework.report.page import write_report
from cdrframework.results.result import Result, classical_note, unmeasured_note
from cdrframework.results.solution import InstanceResult, Solution, place_of
from cdrframework.results.table import Table, notes_on
from cdrframework.results.validation import joined_validations


def report_on(outcome: Result | Table | Solution | Sequence[Result], path: str | PathLike[str]) -> Path:
    if isinstance(outcome, Table):
        return write_report(_of_table(outcome), path)
    if isinstance(outcome, Solution):
        return write_report(_of_solution(outcome), path)
    return write_report(_of_results([outcome] if isinstance(outcome, Result) else outcome), path)


def _of_results(results: Sequence[Result]) -> Content:
    """Those of one call, each of which has the whole bill of its circuit."""
    is_single = len(results) == 1
    named = [("value" if is_single else f"value {number}", result) for number, result in enumerate(results, 1)]
    return Content(
        title="A mitigated expectation value" if is_single else "Mitigated expectation values",
        series=[Series("in the order of the call", [Value.of(name, result) for name, result in named])],
        results=named,
        shots=sum({id(result.training): result.shots for result in results if result.shots}.values()),
        warnings=[text if is_single else f"{name}: {text}" for name, result in named for text in result.warnings],
        notes=[*unmeasured_note(results), *(classical_note(results[0]) if is_single else ())],
        validation=joined_validations(result.validation for result in results),
    )


def _of_table(table: Table) -> Content:
    is_numbered = all(isinstance(name, Real) for name in table.circuits)
    rows, columns = _titles("circuit", table.circuits), _titles("observable", table.observables)
    positions = np.array(table.circuits, dtype=float).tolist() if is_numbered else None
    return Content(
        title=f"Mitigated values of {len(table.circuits)} circuit" + "s" * (len(table.circuits) > 1),
        series=[
            Series(column, list(map(Value.of, rows, results)), positions)
            for column, results in zip(columns, zip(*table.results, strict=True), strict=True)
        ],
        results=[
            (f"{row}, {column}", result)
            for row, results in zip(rows, table.results, strict=True)
            for column, result in zip(columns, results, strict=True)
        ],
        shots=table.shots,
        warnings=table.warnings,
        notes=notes_on(table),
        validation=table.validation,
    )


def _titles(kind: str, names: Sequence[Hashable]) -> list[str]:
    """A bare number would not say what it counts."""
    return [f"{kind} {name}" if isinstance(name, Real) else str(name) for name in names]


def _of_solution(solution: Solution) -> Content:
    named = [(f"instance {number}", instance) for number, instance in enumerate(solution.instances, 1)]
    numbers = [_value(name, instance, ()) for name, instance in named if not np.ndim(instance.mitigated)]
    arrays = [_series(name, instance) for name, instance in named if np.ndim(instance.mitigated)]
    results = [
        (name + f", task {number}" * (len(instance.results) > 1), result)
        for name, instance in named
        for number, result in enumerate(instance.results, 1)
    ]
    details = [(name, _details(instance)) for name, instance in named if instance.details]
    return Content(
        title=f"The answers to {results[0][1].provenance.get('problem') or 'a problem'}",
        series=[Series("all instances", numbers)] * bool(numbers) + arrays,
        results=results,
        shots=sum(instance.shots for instance in solution.instances),
        warnings=[f"{name}: {warning}" for name, instance in named for warning in instance.warnings],
        notes=[*unmeasured_note([result for _, result in results]), *details],
        validation=solution.validation,
    )


def _details(instance: InstanceResult) -> str:
    entries = instance.details.items()
    return ", ".join(f"{key}: {shorten(json.dumps(detail, ensure_ascii=False), 200)}" for key, detail in entries)


def _value(name: str, instance: InstanceResult, index: tuple[int, ...]) -> Value:
    mitigated, high, noisy = (
        float(np.asarray(answer)[index]) for answer in (instance.mitigated, instance.interval[1], instance.noisy)
    )
    exact = None if instance.exact is None else float(np.asarray(instance.exact)[index])
    return Value(name, mitigated, high - mitigated, noisy if instance.shots else None, exact)


def _series(name: str, instance: InstanceResult) -> Series:
    shape, axis = np.shape(instance.mitigated), instance.axis
    values = [_value(place_of(instance, index), instance, index) for index in np.ndindex(shape)]
    return Series(name, values, axis.tolist() if axis is not None and axis.shape == shape == (len(values),) else None)
