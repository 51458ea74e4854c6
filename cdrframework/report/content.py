"""What a report says, whether it is of one value, a problem, or many circuits."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import attrs

if TYPE_CHECKING:
    from cdrframework.results.result import Result
    from cdrframework.results.validation import Validation


class Value(NamedTuple):
    """One number that was asked for. `noisy` is None where nothing was measured, and `exact` where it is unknown."""

    name: str
    mitigated: float
    half_width: float
    noisy: float | None
    exact: float | None = None

    @classmethod
    def of(cls, name: str, result: "Result") -> "Value":
        noisy = result.noisy if any(term.fit is not None for term in result.terms) else None
        return cls(name, result.value, result.interval[1] - result.value, noisy)


class Series(NamedTuple):
    """Values that belong in one picture: at their `positions`, or else side by side."""

    name: str
    values: Sequence[Value]
    positions: Sequence[float] | None = None


@attrs.frozen(kw_only=True)
class Content:
    """All text is the user's, or a plugin's, and is never taken for markup.

    `results` are the named expectation values behind the `series`. `shots` is the whole bill, and `notes` are further
    names with their text.
    """

    title: str
    series: Sequence[Series]
    results: Sequence[tuple[str, "Result"]]
    shots: int
    warnings: Sequence[str]
    notes: Sequence[tuple[str, str]] = ()
    validation: "Validation | None" = None

    @property
    def points(self) -> list["Result"]:
        """One result for each circuit that was measured. Its observables share their training set, and their shots."""
        return list({id(result.training): result for _, result in self.results if result.shots}.values())
