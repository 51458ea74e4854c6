"""What the method gave on circuits whose values were known, and withheld from it."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, overload

import attrs

from cdrframework.results.notebook import html_summary, html_table

_MOST_ROWS = 24


@attrs.frozen(kw_only=True)
class Check:
    """One observable on one circuit with a known value. Terms that the target was not measured for are left out.

    Attributes:
        kind: "early depth", "patch" or "clifford".
        name: Which of the target's rotations it keeps.
        value: The mitigated value.
        interval: The ends of its 95% interval.
        truth: The exact value.
        passed: Whether `miss` is within the validation's `limit`.
        miss: The distance from the value to the truth, in standard deviations.
        noisy: The value as measured.
        classical_value: What the ansatz's own simulation gave, held back as on the target. None if it has none.
        circuit: Whose gates it has: a name in `Table.validation`, and else a place among the call's distinct circuits.
        observable: A name in `Table.validation`, and else a place among that circuit's observables.
    """

    kind: str
    name: str
    value: float
    interval: tuple[float, float]
    truth: float
    passed: bool
    miss: float
    noisy: float
    classical_value: float | None
    circuit: Hashable
    observable: Hashable


@attrs.frozen(repr=False, cache_hash=True)
class Validation(Sequence[Check]):
    """The checks of `validate=True`, as a sequence. It prints as a table, in a notebook too.

    Attributes:
        checks: All of them.
        limit: The `miss` at which one fails. If the intervals are right, one call in 500 has a check beyond it.
        shots: What they cost. It is part of the bill.
    """

    checks: tuple[Check, ...]
    limit: float
    shots: int

    @property
    def passed(self) -> bool:
        """Whether there are checks, and none has failed."""
        return bool(self.checks) and all(check.passed for check in self.checks)

    def to_dict(self) -> dict[str, Any]:
        """The fields and `passed`, as JSON data. Names other than whole numbers become text."""
        checks = [
            attrs.asdict(check, recurse=False)
            | {
                "interval": list(check.interval),
                "circuit": _plain(check.circuit),
                "observable": _plain(check.observable),
            }
            for check in self.checks
        ]
        return {"passed": self.passed, "limit": self.limit, "shots": self.shots, "checks": checks}

    @overload
    def __getitem__(self, index: int) -> Check: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Check]: ...
    def __getitem__(self, index: int | slice) -> Check | Sequence[Check]:
        return self.checks[index]

    def __len__(self) -> int:
        return len(self.checks)

    def __str__(self) -> str:
        rows = rows_of(self, _MOST_ROWS)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
        return "\n".join([*lines * bool(self.checks), *(f"{name}: {text}" for name, text in self._remarks())])

    def __repr__(self) -> str:
        return f"<Validation: {verdict_of(self)}>"

    def _repr_html_(self) -> str:
        header, *rows = rows_of(self, _MOST_ROWS)
        return html_table(header, rows) + html_summary(self._remarks())

    def _remarks(self) -> list[tuple[str, str]]:
        cut = f"the {_MOST_ROWS} of {len(self)} checks that miss by most"
        return [*[("shown", cut)] * (len(self) > _MOST_ROWS), *validation_note(self)]


def validation_from(content: Mapping[str, Any]) -> Validation:
    """The inverse of `to_dict`."""
    checks = (Check(**check | {"interval": tuple(check["interval"])}) for check in content["checks"])
    return Validation(tuple(checks), content["limit"], content["shots"])


def joined_validations(validations: Iterable[Validation | None]) -> Validation | None:
    """Those of one call's results, which share them by cohort."""
    if not (distinct := [validation for validation in dict.fromkeys(validations) if validation is not None]):
        return None
    checks = dict.fromkeys(check for validation in distinct for check in validation)
    return Validation(tuple(checks), distinct[0].limit, sum(validation.shots for validation in distinct))


def verdict_of(validation: Validation) -> str:
    failed, count = sum(not check.passed for check in validation), len(validation)
    return f"{failed or count} of {count} checks {'FAILED' if failed else 'passed'}" if count else "no checks"


def validation_note(validation: Validation | None) -> list[tuple[str, str]]:
    if not validation:
        return [] if validation is None else [("validation", verdict_of(validation))]
    worst = max(check.miss for check in validation)
    misses = f"The largest miss is {worst:.1f} standard deviations, and the limit {validation.limit:.1f}."
    return [("validation", f"{verdict_of(validation)}, on {validation.shots:,} shots. {misses}")]


def worst_of(validation: Validation, most: int) -> Iterator[tuple[str, Check]]:
    """In their order, with labels that tell them apart."""
    kept = sorted(sorted(range(len(validation)), key=lambda place: -validation[place].miss)[:most])
    fields = ("circuit", "observable")
    varying = [field for field in fields if len({getattr(check, field) for check in validation}) > 1]
    for check in (validation[place] for place in kept):
        yield ", ".join([check.name, *(f"{field} {getattr(check, field)}" for field in varying)]), check


def rows_of(validation: Validation, most: int) -> list[list[str]]:
    """A header, and a row for each of the checks that miss by most."""
    return [["check", "kind", "noisy", "value", "95% interval", "truth", "miss", "passed"]] + [
        [
            label,
            check.kind,
            f"{check.noisy:z.5g}",
            f"{check.value:z.5g}",
            f"{check.interval[0]:z.5g} to {check.interval[1]:z.5g}",
            f"{check.truth:z.5g}",
            f"{check.miss:.1f}",
            "yes" if check.passed else "NO",
        ]
        for label, check in worst_of(validation, most)
    ]


def _plain(name: Hashable) -> int | str:
    return name if isinstance(name, int) else str(name)
