"""What the report of a result, a table or a problem's answers says."""

import json
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path
from textwrap import shorten

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.errors import CDRError
from cdrframework.report.content import Content, Quantity, Series, Value
from cdrframework.report.page import write_report
from cdrframework.report.wording import counted, pauli_name
from cdrframework.results.complex_result import parts_of
from cdrframework.results.derived import Derived
from cdrframework.results.printing import PART_NAMES, name_text
from cdrframework.results.result import NORMAL_QUANTILE, Result, classical_note, unmeasured_note
from cdrframework.results.solution import InstanceResult, Solution, place_of
from cdrframework.results.table import Table, in_real_parts, notes_on
from cdrframework.results.validation import joined_validations

_MOST_TERMS_NAMED = 8


def report_on(
    subject: Result | Table | Solution | Sequence[Result],
    path: str | PathLike[str],
    derived: Mapping[str, Derived] | None = None,
) -> Path:
    if isinstance(subject, Table):
        content = _of_table(subject)
    elif isinstance(subject, Solution):
        content = _of_solution(subject)
    else:
        content = _of_results([subject] if isinstance(subject, Result) else subject)
    return write_report(attrs.evolve(content, derived=_of_derived({} if derived is None else derived)), path)


def _of_results(results: Sequence[Result]) -> Content:
    """Those of one call, each of which has the whole bill of its circuit."""
    is_single = len(results) == 1
    wholes = [("value" if is_single else f"value {number}", result) for number, result in enumerate(results, 1)]
    named = [entry for name, result in wholes for entry in _named_parts(name, result)]
    notes = [note for part in _named_parts("", results[0]) for note in _notes_on_one(*part)] if is_single else []
    return Content(
        title="A mitigated expectation value" if is_single else "Mitigated expectation values",
        quantities=[Quantity("", [Series("in the order of the call", [Value.of(*entry) for entry in named])])],
        results=named,
        shots=sum({id(result.training): result.shots for result in results if result.shots}.values()),
        warnings=[text if is_single else f"{name}: {text}" for name, result in wholes for text in result.warnings],
        notes=[*notes, *unmeasured_note([result for _, result in named])],
        validation=joined_validations(result.validation for result in results),
    )


def _named_parts(name: str, result: Result) -> list[tuple[str, Result]]:
    if len(parts := parts_of(result)) == 1:
        return [(name, result)]
    return [(f"{prefix} {name}", part) for prefix, part in zip(PART_NAMES, parts, strict=True)]


def _notes_on_one(prefix: str, result: Result) -> list[tuple[str, str]]:
    largest = sorted(result.terms, key=lambda term: -abs(term.coefficient))[:_MOST_TERMS_NAMED]
    text = " + ".join(f"{term.coefficient:.6g} {pauli_name(term.label)}" for term in largest).replace("+ -", "- ")
    rest = len(result.terms) - len(largest)
    observable = (text or "0") + f", and {counted(rest, 'more term')}" * bool(rest)
    return [(prefix + name, note) for name, note in (("observable", observable), *classical_note(result))]


def _of_table(table: Table) -> Content:
    rows, columns = _titles("circuit", table.circuits), _titles("observable", table.observables)
    real = in_real_parts(table)
    counts = counted(len(columns), "observable"), counted(len(rows), "circuit")
    return Content(
        title="Mitigated values of {} in {}".format(*counts),
        quantities=_quantities("", table, table.circuits, columns),
        results=[
            (f"{row}, {column}", result)
            for row, results in zip(rows, real.results, strict=True)
            for column, result in zip(_titles("observable", real.observables), results, strict=True)
        ],
        shots=table.shots,
        warnings=table.warnings,
        circuits=rows,
        notes=notes_on(table),
        validation=table.validation,
    )


def _of_derived(derived: Mapping[str, Derived]) -> list[Quantity]:
    if not isinstance(derived, Mapping) or not all(isinstance(entry, Derived) for entry in derived.values()):
        raise CDRError('derived must be a dict of what derive returns, by name: {"mean": table.derive(numpy.mean)}.')
    quantities = []
    for name, entry in derived.items():
        places = [", ".join(map(str, index)) for index in np.ndindex(entry.values.shape[1:])]
        columns = [f"entry {place}" if place else str(name) for place in places]
        quantities += _quantities(str(name), entry, entry.circuits, columns) if entry.values.size else []
    return quantities


def _quantities(
    name: str, source: Table | Derived, circuits: Sequence[Hashable] | None, columns: Sequence[str]
) -> list[Quantity]:
    """One of real numbers, and one of any imaginary parts. Rows that are not `circuits` go by their places."""
    arrays = np.reshape([source.values, source.stds, source.noisy], (3, -1, len(columns)))
    names = circuits or range(arrays.shape[1])
    rows = _titles("circuit" if circuits else "entry", names) if source.values.ndim else [name]
    is_numbered = all(isinstance(row, Real) and math.isfinite(row) for row in names)
    positions = np.array(names, dtype=float).tolist() if is_numbered else None

    def quantity(title: str, part: FloatArray, kept: Iterable[int]) -> Quantity:
        cells = (part * np.reshape([1, NORMAL_QUANTILE, 1], (3, 1, 1))).T.tolist()
        series = [
            Series(
                columns[column],
                [Value(row, *cell) for row, cell in zip(rows, cells[column], strict=True)],
                positions,
                "circuit" if circuits else "entry",
            )
            for column in kept
        ]
        return Quantity(title, series, is_grid=True)

    if not (complex_columns := np.flatnonzero(arrays[:2].imag.any(axis=(0, 1))).tolist()):
        return [quantity(name, arrays.real, range(len(columns)))]
    return [
        quantity(f"{name}, real part" if name else "Real parts", arrays.real, range(len(columns))),
        quantity(f"{name}, imaginary part" if name else "Imaginary parts", arrays.imag, complex_columns),
    ]


def _titles(kind: str, names: Sequence[Hashable]) -> list[str]:
    """A bare number would not say what it counts."""
    return [f"{kind} " * isinstance(name, Real) + name_text(name) for name in names]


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
        quantities=[Quantity("", [Series("all instances", numbers)] * bool(numbers) + arrays)],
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
    return Value(name, mitigated, high - mitigated, noisy, exact)


def _series(name: str, instance: InstanceResult) -> Series:
    shape, axis = np.shape(instance.mitigated), instance.axis
    values = [_value(place_of(instance, index), instance, index) for index in np.ndindex(shape)]
    return Series(name, values, axis.tolist() if axis is not None and axis.shape == shape == (len(values),) else None)
