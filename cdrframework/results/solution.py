"""The answers to a problem."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.results.result import Result


@attrs.frozen(eq=False, kw_only=True)
class InstanceResult:
    """One instance's answer: numbers, or arrays for an answer such as a spectrum.

    Attributes:
        exact: The true answer, if the problem knows it.
        noisy: The answer from the measured values.
        mitigated: The answer from the mitigated values.
        error_bar: From the paper's error bars of the tasks, taken as independent.
        interval: The ends of the 95% interval, likewise.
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
        content = {name: np.asarray(getattr(self, name)).tolist() for name in names}
        diagnostics = dict(self.results[0].diagnostics) if len(self.results) == 1 else {}
        return {**content, "details": dict(self.details), "diagnostics": diagnostics}


@attrs.frozen(eq=False)
class Solution:
    """What `Mitigator.solve` returns. It prints as a table.

    Attributes:
        instances: One answer for each instance of the problem.
    """

    instances: tuple[InstanceResult, ...]

    def to_dict(self) -> dict[str, Any]:
        """The answers as JSON data."""
        return {"instances": [instance.to_dict() for instance in self.instances]}

    def __str__(self) -> str:
        has_axis = any(np.ndim(instance.mitigated) for instance in self.instances)
        header = ["instance", *["at"] * has_axis, "exact", "noisy", "mitigated", "95% within"]
        lines = ["".join(f"{name:>13}" for name in header)]
        notes = [f"{sum(instance.shots for instance in self.instances):,} shots"]
        for number, one in enumerate(self.instances, 1):
            places = np.arange(np.size(one.mitigated)) if one.axis is None else one.axis
            half_width = np.subtract(one.interval[1], one.mitigated)
            columns = [*[places] * has_axis, one.exact, one.noisy, one.mitigated, half_width]
            for row in np.broadcast(*(np.ravel(np.asarray(column)) for column in columns)):
                cells = ("unknown" if value is None else f"{value:.5f}" for value in row)
                lines.append(f"{number:>13}" + "".join(f"{cell:>13}" for cell in cells))
            notes += [f"warning, instance {number}: {warning}" for warning in one.warnings]
        return "\n".join(lines + notes)
