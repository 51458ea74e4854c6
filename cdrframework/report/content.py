"""What a report says, whether it is of one value, a problem, or many circuits."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import attrs

if TYPE_CHECKING:
    from cdrframework.results.result import Result
    from cdrframework.results.validation import Validation


class Value(NamedTuple):
    """One number that was asked for. `noisy` is NaN where nothing was measured, and `exact` where it is unknown."""

    name: str
    mitigated: float
    half_width: float
    noisy: float
    exact: float | None = None

    @classmethod
    def of(cls, name: str, result: "Result") -> "Value":
        return cls(name, result.value, result.interval[1] - result.value, result.noisy)


class Series(NamedTuple):
    """Values that belong in one picture: at their `positions`, or else side by side. `axis` says what they go by."""

    name: str
    values: Sequence[Value]
    positions: Sequence[float] | None = None
    axis: str = ""


class Quantity(NamedTuple):
    """In one that `is_grid`, all series have the same names and positions, as the columns of a table do."""

    name: str
    series: Sequence[Series]
    is_grid: bool = False


@attrs.frozen(kw_only=True)
class Content:
    """All text is the user's, or a plugin's, and is never taken for markup.

    `results` are the named expectation values behind the `quantities`. Of a table, they come row after row, and
    `circuits` name its rows. `shots` is the whole bill, and `notes` are further names with their text.
    """

    title: str
    quantities: Sequence[Quantity]
    results: Sequence[tuple[str, "Result"]]
    shots: int
    warnings: Sequence[str]
    circuits: Sequence[str] = ()
    derived: Sequence[Quantity] = ()
    notes: Sequence[tuple[str, str]] = ()
    validation: "Validation | None" = None

    @cached_property
    def measured(self) -> list[tuple[str, "Result"]]:
        return [(name, result) for name, result in self.results if result.shots]

    @cached_property
    def points(self) -> list["Result"]:
        """One result for each circuit that was measured. Its observables share their training set, and their shots."""
        return list({id(result.training): result for _, result in self.measured}.values())

    @cached_property
    def training_circuits(self) -> int:
        """Circuits that differ only in their angles may share theirs."""
        sets = {point.training.angles.tobytes(): len(point.training.angles) for point in self.points}
        return sum(sets.values())

    @property
    def provenance(self) -> Mapping[str, Any]:
        return self.results[0][1].provenance if self.results else {}

    def figures_of(self, key: str) -> list[Any]:
        """What the diagnostics of the measured circuits have under this key."""
        return [point.diagnostics[key] for point in self.points if key in point.diagnostics]
