"""The values of many circuits and observables, from one run."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cdrframework.arrays import FloatArray
from cdrframework.data.dataset import Dataset
from cdrframework.errors import CDRError
from cdrframework.results.complex_result import ComplexResult, parts_of
from cdrframework.results.derived import Derived, derived, picked
from cdrframework.results.error_budget import Covariance
from cdrframework.results.notebook import html_summary, html_table
from cdrframework.results.printing import PART_NAMES, as_text, name_text, notes_on_rows, real_columns, rows_of
from cdrframework.results.propagation import Numbers
from cdrframework.results.result import NORMAL_QUANTILE, Result, unmeasured_note, with_gaps
from cdrframework.results.validation import Validation, joined_validations, validation_note

_MOST_NAMED, _MOST_WARNINGS = 6, 10


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Table:
    """What `mitigate_many` and `mitigate_data` return. Arrays are by circuit and observable.

    `table["Z0"]` is that observable's column, as a `Derived`. `table[0.5, :]` is a circuit's row, and
    `table[0.5, "Z0"]` one value. The arrays are complex if an observable is.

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

    # Python would otherwise iterate by asking for the names 0, 1, 2.
    __iter__ = None

    @property
    def data(self) -> Dataset:
        """All shots that it rests on. `mitigate_data` puts other observables to them."""
        return self.results[0][0].data

    @cached_property
    def values(self) -> Numbers:
        """The mitigated values."""
        return self._array(lambda result: result.value)

    @cached_property
    def stds(self) -> Numbers:
        """Their standard deviations: the 95% interval's half-width over 1.96. If complex, those of the parts."""
        return self._array(lambda result: (result.interval[1] - result.value) / NORMAL_QUANTILE)

    @cached_property
    def noisy(self) -> Numbers:
        """The values as measured; NaN where the device did not give one, as for a Clifford circuit."""
        return self._array(lambda result: result.noisy)

    @cached_property
    def covariance(self) -> FloatArray:
        """Of `values.ravel()`, from the shots and learnt noise that they share. It is built when first asked for.

        Of complex values it is that of `values.ravel().view(float)`: each real part, and then its imaginary one.
        """
        return self._whole.covariance

    @cached_property
    def validation(self) -> Validation | None:
        """All checks of `validate=True`, with the table's names. None without it, or if no shot was needed."""
        if (found := joined_validations(row[0].validation for row in self.results)) is None:
            return None
        cells: dict[Hashable, Any] = dict(
            zip(map(tuple, self._errors.places), in_real_parts(self)._cells(), strict=True)
        )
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

    def derive(self, function: Callable[[Any], ArrayLike]) -> Derived:
        """Any smooth function of `values`, with its errors, and without the bias that they give a square or product.

        It warns where a parabola does not describe the function within the errors.
        """
        return derived(function, self._whole)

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
        """The names as text, the arrays, the bill, the warnings and any validation, as JSON data.

        What was not measured is None. A complex observable G has the two columns "Re G" and "Im G".
        """
        real = in_real_parts(self)
        names = {"circuits": list(map(str, real.circuits)), "observables": list(map(str, real.observables))}
        arrays = {"values": real.values.tolist(), "stds": real.stds.tolist(), "noisy": with_gaps(real.noisy)}
        checks = {} if self.validation is None else {"validation": self.validation.to_dict()}
        return {**names, **arrays, "shots": self.shots, "warnings": list(self.warnings), **checks}

    def report(self, path: str | PathLike[str], *, derived: Mapping[str, Derived] | None = None) -> Path:
        """Writes one offline HTML file, with the values, any `derived` by name, and all that they rest on."""
        from cdrframework.report.contents import report_on

        return report_on(self, path, derived)

    def __getitem__(self, names: Any) -> Derived:
        is_pair = isinstance(names, tuple) and len(names) == 2 and names not in self.observables
        circuit, observable = names if is_pair else (slice(None), names)
        row, column = _place(circuit, self.circuits, "circuit"), _place(observable, self.observables, "observable")
        asked = self.results[0][column] if isinstance(column, slice) else [self.results[0][column]]
        is_real = not any(isinstance(result, ComplexResult) for result in asked)
        return picked(self._whole, (row, column), self.circuits if isinstance(row, slice) else None, is_real=is_real)

    def __str__(self) -> str:
        return as_text(*self._shown())

    def __repr__(self) -> str:
        return f"<Table: {len(self.circuits)} circuits, {len(self.observables)} observables, {self.shots:,} shots>"

    def _repr_html_(self) -> str:
        (header, *rows), notes = self._shown()
        return html_table(header, rows) + html_summary(notes)

    @cached_property
    def _whole(self) -> Derived:
        """Its errors have a place for each real number. Among complex values, a real one has no imaginary error."""
        from scipy import sparse

        stride = 2 if self.values.dtype.kind == "c" else 1
        parts = [len(parts_of(result)) for row in self.results for result in row]
        rows = [stride * cell + part for cell, count in enumerate(parts) for part in range(count)]
        slopes = sparse.csr_array((np.ones(len(rows)), (rows, range(len(rows)))), (stride * len(parts), len(rows)))
        arrays = {"values": self.values, "stds": self.stds, "noisy": self.noisy}
        return Derived(**arrays, circuits=self.circuits, slopes=slopes, errors=self._errors)

    def _array(self, number: Callable[[Result], float]) -> Numbers:
        array = np.array([list(map(number, row)) for row in self.results])
        array.setflags(write=False)
        return array

    def _cells(self) -> list[tuple[Hashable, Hashable, Result]]:
        return [
            (circuit, observable, result)
            for circuit, row in zip(self.circuits, self.results, strict=True)
            for observable, result in zip(self.observables, row, strict=True)
        ]

    def _shown(self) -> tuple[list[list[str]], list[tuple[str, str]]]:
        columns, warnings = real_columns(self.observables, self.values, self.stds, self.noisy), self.warnings
        return rows_of("circuit", self.circuits, columns), [
            *notes_on_rows(len(self.circuits), len(columns)),
            ("shots", f"{self.shots:,}"),
            *notes_on(self),
            *validation_note(self.validation),
            *(("warning", text) for text in warnings[:_MOST_WARNINGS]),
            *[("warning", f"{len(warnings) - _MOST_WARNINGS} more are in warnings")] * (len(warnings) > _MOST_WARNINGS),
        ]

    def _about(self, names: Sequence[Hashable]) -> str:
        if len(names) == len(self.circuits) > 1:
            return "All circuits"
        listed = ", ".join(map(name_text, names[:_MOST_NAMED]))
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return f"Circuit{'s' * (len(names) > 1)} {listed}{more}"


def in_real_parts(table: Table) -> Table:
    """With a column for each part of a complex observable."""
    if table.values.dtype.kind != "c":
        return table
    names: list[Hashable] = []
    for name, result in zip(table.observables, table.results[0], strict=True):
        is_complex = isinstance(result, ComplexResult)
        names += [f"{prefix} {name_text(name)}" for prefix in PART_NAMES] if is_complex else [name]
    results = tuple(tuple(part for result in row for part in parts_of(result)) for row in table.results)
    return attrs.evolve(table, observables=tuple(names), results=results)


def notes_on(table: Table) -> list[tuple[str, str]]:
    results = [result for row in in_real_parts(table).results for result in row]
    checks = dict.fromkeys(
        f"on the {check['circuits']} circuits with values that simulation settles, the correction was "
        f"{check['excess']:+.1%} +- {check['deviation']:.1%} off"
        for result in results
        if (check := result.diagnostics.get("check"))
    )
    return [*unmeasured_note(results), *_classical_note(results), *(("check", text) for text in checks)]


def _classical_note(results: Sequence[Result]) -> list[tuple[str, str]]:
    verdicts = [verdict for result in results if (verdict := result.diagnostics.get("classical_converged")) is not None]
    if not any(verdicts):
        return [("classical", "simulation alone has not converged")] * bool(verdicts)
    which, those = ("all", "") if all(verdicts) else (f"{sum(verdicts)} of the {len(verdicts)}", " for those")
    return [("classical", f"simulation alone has converged for {which} values, so the device was not needed{those}")]


def _place(name: Any, names: Sequence[Hashable], kind: str) -> int | slice:
    """0.3 also finds the name 0.1 * 3."""
    if isinstance(name, slice) and name == slice(None):
        return name
    if isinstance(name, Hashable) and name in names:
        return names.index(name)
    if len(near := [place for place, other in enumerate(names) if _is_close(name, other)]) == 1:
        return near[0]
    listed = ", ".join(map(repr, names[:_MOST_NAMED])) + ", ..." * (len(names) > _MOST_NAMED)
    raise CDRError(
        f"The table has no {kind} named {name!r}. It has {listed}. Write table[observable], table[circuit, :] or "
        "table[circuit, observable]. To pick by place, index its values, or use derive."
    )


def _is_close(name: Any, other: Any) -> bool:
    if isinstance(name, tuple) and isinstance(other, tuple):
        return len(name) == len(other) and all(map(_is_close, name, other))
    if isinstance(name, Real) and isinstance(other, Real):
        return math.isclose(name, other, rel_tol=1e-12)
    return isinstance(name, str) and name == other
