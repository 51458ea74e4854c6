"""The answers to a problem."""

from collections import Counter
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.results.notebook import html_summary, html_table
from cdrframework.results.result import Result, unmeasured_note, with_gaps
from cdrframework.results.validation import Validation, joined_validations, validation_note


@attrs.frozen(eq=False, kw_only=True)
class InstanceResult:
    """One instance's answer: numbers, or arrays for an answer such as a spectrum.

    Attributes:
        exact: The true answer, if the problem knows it.
        noisy: The answer from the measured values; NaN where it needs one that was not measured.
        mitigated: The answer from the mitigated values.
        error_bar: From the error bars of the tasks, taken as independent.
        interval: The ends of the 95% interval. It knows which errors the tasks share.
        axis: Where each entry of an array belongs.
        details: What the problem says about this instance.
        results: One for each task.
    """

    exact: float | FloatArray | None
    noisy: float | FloatArray
    mitigated: float | FloatArray
    error_bar: float | FloatArray
    interval: tuple[float | FloatArray, float | FloatArray]
    axis: FloatArray | None
    details: Mapping[str, Any]
    results: tuple[Result, ...] = attrs.field(repr=False)

    @property
    def shots(self) -> int:
        """The shots of all its tasks."""
        return sum(result.shots for result in self.results)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each warning of its tasks, once."""
        counts = Counter(warning for result in self.results for warning in result.warnings)
        if len(self.results) == 1:
            return tuple(counts)
        return tuple(f"In {count} of {len(self.results)} values: {text}" for text, count in counts.items())

    def to_dict(self) -> dict[str, Any]:
        """The answer as JSON data. Diagnostics are included where there is one task."""
        names = ("exact", "noisy", "mitigated", "error_bar", "interval", "axis", "shots", "warnings")
        content = {name: np.asarray(getattr(self, name)).tolist() for name in names} | {"noisy": with_gaps(self.noisy)}
        diagnostics = dict(self.results[0].diagnostics) if len(self.results) == 1 else {}
        return {**content, "details": dict(self.details), "diagnostics": diagnostics}


@attrs.frozen(eq=False)
class Solution:
    """What `Mitigator.solve` returns. It prints as a table, in a notebook too.

    Attributes:
        instances: One answer for each instance of the problem.
    """

    instances: tuple[InstanceResult, ...]

    @property
    def validation(self) -> Validation | None:
        """All checks of `validate=True`. None without it, or if no shot was needed."""
        return joined_validations(result.validation for instance in self.instances for result in instance.results)

    def to_dict(self) -> dict[str, Any]:
        """The answers and any validation, as JSON data."""
        checks = {} if (validation := self.validation) is None else {"validation": validation.to_dict()}
        return {"instances": [instance.to_dict() for instance in self.instances], **checks}

    def report(self, path: str | PathLike[str]) -> Path:
        """Writes one HTML file that opens offline, with the answers, their warnings and all that they rest on."""
        from cdrframework.report.contents import report_on

        return report_on(self, path)

    def __str__(self) -> str:
        lines = ["".join(f" {cell:>12}" for cell in row) for row in self._table()]
        return "\n".join([*lines, f"{self._shots():,} shots", *(f"{name}: {text}" for name, text in self._remarks())])

    def _repr_html_(self) -> str:
        header, *rows = self._table()
        return html_table(header, rows) + html_summary([("shots", f"{self._shots():,}"), *self._remarks()])

    def _table(self) -> list[list[str]]:
        """The header, and a row for each entry of each answer, whatever its shape."""
        has_axis = any(np.ndim(instance.mitigated) for instance in self.instances)
        rows = [["instance", *["at"] * has_axis, "exact", "noisy", "mitigated", "95% within"]]
        for number, instance in enumerate(self.instances, 1):
            columns = (
                instance.exact,
                instance.noisy,
                instance.mitigated,
                np.subtract(instance.interval[1], instance.mitigated),
            )
            for index in np.ndindex(np.shape(instance.mitigated)):
                cells = ["unknown" if column is None else _cell(np.asarray(column)[index]) for column in columns]
                rows.append([str(number), *[place_of(instance, index)] * has_axis, *cells])
        return rows

    def _shots(self) -> int:
        return sum(instance.shots for instance in self.instances)

    def _remarks(self) -> list[tuple[str, str]]:
        numbered = enumerate(self.instances, 1)
        warnings = [
            (f"warning, instance {number}", warning) for number, instance in numbered for warning in instance.warnings
        ]
        results = [result for instance in self.instances for result in instance.results]
        return [*unmeasured_note(results), *validation_note(self.validation), *warnings]


def _cell(number: Any) -> str:
    return "not measured" if np.isnan(number) else f"{number:.5f}"


def place_of(instance: InstanceResult, index: tuple[int, ...]) -> str:
    """The axis stands in for the index along the first dimension that is as long, or for all if it has their shape."""
    shape, axis, parts = np.shape(instance.mitigated), instance.axis, [str(position) for position in index]
    if axis is not None and axis.shape == shape:
        return f"{axis[index]:.5f}"
    if axis is not None and axis.ndim == 1 and len(axis) in shape:
        dimension = shape.index(len(axis))
        parts[dimension] = f"{axis[index[dimension]]:g}"
    return ", ".join(parts)
