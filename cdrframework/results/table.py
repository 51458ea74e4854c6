"""The values of many circuits and observables, from one run."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
from numpy.typing import ArrayLike

from cdrframework.arrays import FloatArray, frozen_floats
from cdrframework.data.dataset import Dataset
from cdrframework.errors import CDRError
from cdrframework.results.derived import Cells, Derived, derived
from cdrframework.results.error_budget import Covariance
from cdrframework.results.notebook import html_summary, html_table
from cdrframework.results.result import NORMAL_QUANTILE, Result, unmeasured_note
from cdrframework.results.validation import Validation, joined_validations, validation_note

_MOST_ROWS, _MOST_COLUMNS, _MOST_NAMED, _MOST_WARNINGS = 60, 5, 6, 10


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Table:
    """What `mitigate_many` and `mitigate_data` return. Arrays are by circuit and observable.

    Attributes:
        circuits: The rows' names: the keys of a mapping, or the places in a list.
        observables: The columns' names.
        results: The whole `Result` of each cell, by row. Each has the shots of its circuit.
        shots: The whole bill.
    """

    circuits: tuple[Hashable, ...]
    observables: tuple[Hashable, ...]
    results: tuple[tuple[Result, ...], ...]
    shots: int
    _errors: Covariance

    @property
    def data(self) -> Dataset:
        """All shots that it rests on. `mitigate_data` puts other observables to them."""
        return self.results[0][0].data

    @cached_property
    def values(self) -> FloatArray:
        """The mitigated values."""
        return self._array(lambda result: result.value)

    @cached_property
    def stds(self) -> FloatArray:
        """Their standard deviations: the 95% interval's half-width over 1.96."""
        return self._array(lambda result: (result.interval[1] - result.value) / NORMAL_QUANTILE)

    @cached_property
    def noisy(self) -> FloatArray:
        """The values as measured."""
        return self._array(lambda result: result.noisy)

    @cached_property
    def covariance(self) -> FloatArray:
        """Of `values.ravel()`, from the shots and learnt noise that they share. It is built when first asked for."""
        from scipy import sparse

        return self._errors.of(sparse.eye_array(self.values.size))

    @cached_property
    def validation(self) -> Validation | None:
        """All checks of `validate=True`, with the table's names. None without it, or if no shot was needed."""
        if (found := joined_validations(row[0].validation for row in self.results)) is None:
            return None
        cells: dict[Hashable, Any] = dict(zip(map(tuple, self._errors.places), self._cells(), strict=True))
        checks = []
        for check in found:
            circuit, observable, _ = cells[check.circuit, check.observable]
            checks.append(attrs.evolve(check, circuit=circuit, observable=observable))
        return attrs.evolve(found, checks=tuple(checks))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each warning of its results once, with the circuits that it is about."""
        rows: dict[str, dict[Hashable, None]] = defaultdict(dict)
        for name, row in zip(self.circuits, self.results, strict=True):
            for warning in (warning for result in row for warning in result.warnings):
                rows[warning][name] = None
        return tuple(f"{self._about(list(names))}: {warning}" for warning, names in rows.items())

    def derive(self, function: Callable[[FloatArray], ArrayLike]) -> Derived:
        """Any smooth function of `values`, with errors to first order. It warns where that order is too low."""
        return derived(function, Cells(self.circuits, self.values, self.stds, self.noisy), self._errors)

    def to_frame(self) -> Any:
        """A pandas `DataFrame` with a row for each circuit and observable, in the order of `values.ravel()`."""
        try:
            import pandas
        except ImportError:
            raise CDRError("to_frame needs pandas. Install the extra `pandas`, or use to_dict.") from None
        rows = [
            (circuit, observable, result.value, std, *result.interval, result.noisy, result.shots, result.warnings)
            for (circuit, observable, result), std in zip(self._cells(), self.stds.ravel(), strict=True)
        ]
        names = ["circuit", "observable", "value", "std", "low", "high", "noisy", "circuit_shots", "warnings"]
        return pandas.DataFrame(rows, columns=names)

    def to_dict(self) -> dict[str, Any]:
        """The names as text, the arrays, the bill, the warnings and any validation, as JSON data."""
        names = {"circuits": list(map(str, self.circuits)), "observables": list(map(str, self.observables))}
        arrays = {"values": self.values.tolist(), "stds": self.stds.tolist(), "noisy": self.noisy.tolist()}
        checks = {} if self.validation is None else {"validation": self.validation.to_dict()}
        return {**names, **arrays, "shots": self.shots, "warnings": list(self.warnings), **checks}

    def report(self, path: str | PathLike[str]) -> Path:
        """Writes one HTML file that opens offline, with the values, their warnings and all that they rest on."""
        from cdrframework.report.contents import report_on

        return report_on(self, path)

    def __str__(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
        return "\n".join([*lines, *(f"{name}: {text}" for name, text in self._remarks())])

    def __repr__(self) -> str:
        return f"<Table: {len(self.circuits)} circuits, {len(self.observables)} observables, {self.shots:,} shots>"

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(header, rows) + html_summary(self._remarks())

    def _array(self, number: Callable[[Result], float]) -> FloatArray:
        return frozen_floats([list(map(number, row)) for row in self.results])

    def _cells(self) -> list[tuple[Hashable, Hashable, Result]]:
        return [
            (circuit, observable, result)
            for circuit, row in zip(self.circuits, self.results, strict=True)
            for observable, result in zip(self.observables, row, strict=True)
        ]

    def _rows(self) -> list[list[str]]:
        shown = range(min(len(self.observables), _MOST_COLUMNS))
        return [["circuit", *(str(self.observables[column]) for column in shown)]] + [
            [str(name), *(f"{values[column]:z.4f} +- {stds[column]:.4f}" for column in shown)]
            for name, values, stds in zip(self.circuits[:_MOST_ROWS], self.values, self.stds, strict=False)
        ]

    def _remarks(self) -> list[tuple[str, str]]:
        rows, columns = len(self.circuits), len(self.observables)
        cut = f"{min(rows, _MOST_ROWS)} of {rows} circuits and {min(columns, _MOST_COLUMNS)} of {columns} observables"
        warnings = self.warnings
        return [
            *[("shown", cut)] * (rows > _MOST_ROWS or columns > _MOST_COLUMNS),
            ("errors", "one standard deviation"),
            ("shots", f"{self.shots:,}"),
            *(note for note in notes_on(self) if note[0] != "noisy"),
            *validation_note(self.validation),
            *(("warning", text) for text in warnings[:_MOST_WARNINGS]),
            *[("warning", f"{len(warnings) - _MOST_WARNINGS} more are in warnings")] * (len(warnings) > _MOST_WARNINGS),
        ]

    def _about(self, names: Sequence[Hashable]) -> str:
        if len(names) == len(self.circuits) > 1:
            return "All circuits"
        listed = ", ".join(map(str, names[:_MOST_NAMED]))
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return f"Circuit{'s' * (len(names) > 1)} {listed}{more}"


def notes_on(table: Table) -> list[tuple[str, str]]:
    results = [result for row in table.results for result in row]
    checks = dict.fromkeys(
        f"on the {check['circuits']} circuits with values that simulation settles, the correction was "
        f"{check['excess']:+.1%} +- {check['deviation']:.1%} off"
        for result in results
        if (check := result.diagnostics.get("check"))
    )
    return [*unmeasured_note(results), *(("check", text) for text in checks)]
