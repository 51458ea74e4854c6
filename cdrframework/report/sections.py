"""The parts of a report, from the answer to what it rests on."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from cdrframework import __citation__, __version__
from cdrframework.report import figures
from cdrframework.report.content import Content, Value
from cdrframework.report.markup import Markup, block, element, facts, folded, joined, table
from cdrframework.results.validation import Validation, rows_of, validation_note

if TYPE_CHECKING:
    from cdrframework.results.result import Result

_MOST_SERIES_DRAWN, _MOST_RESULTS_SHOWN, _MOST_TERMS, _MOST_WARNINGS_OPEN = 8, 6, 200, 8
_VALUE_COLUMNS = ("mitigated", "95% interval", "noisy", "exact")
_CAUSES = {
    "target": "shots of the circuit itself",
    "training": "shots of the training circuits",
    "lasting": "bias, which no shots remove",
}


def sections(content: Content) -> Iterator[tuple[str, Markup]]:
    """Each with its heading."""
    yield "Values", _values(content)
    yield "Warnings", _warnings(content.warnings)
    if content.validation:
        yield "Validation", _validation(content.validation)
    if content.points:
        yield "Where the error comes from", _causes(content.results)
        if any("references" in result.diagnostics for _, result in content.results):
            yield "Known values", _known_values(content.results)
        yield "Levels, fit and noise", _evidence(content.results)
    yield "The bill", _bill(content)
    yield "The run and its versions", _provenance(content)
    yield "What to cite", _citation()


def _values(content: Content) -> Markup:
    drawn = [series for series in content.series if len(series.values) > 1]
    rows = [
        [series.name * (len(content.series) > 1), value.name, *_cells(value)]
        for series in content.series
        for value in series.values
    ]
    parts = [figures.of_series(series) for series in drawn[:_MOST_SERIES_DRAWN]]
    if len(drawn) > _MOST_SERIES_DRAWN:
        parts.append(element("p", f"These are the first {_MOST_SERIES_DRAWN} of {len(drawn)} pictures."))
    return joined([*parts, table(["", "", *_VALUE_COLUMNS], rows), facts(content.notes)])


def _cells(value: Value) -> list[str]:
    mitigated, half_width = value.mitigated, value.half_width

    def rounded(number: float) -> str:
        """To the second digit of the interval's half-width."""
        if not 1e-9 < half_width < 1e6:
            return f"{number:.8g}"
        return f"{number:z.{max(0, 1 - math.floor(math.log10(half_width)))}f}"

    return [
        rounded(mitigated),
        f"{rounded(mitigated - half_width)} to {rounded(mitigated + half_width)}",
        "not measured" if value.noisy is None else rounded(value.noisy),
        "" if value.exact is None else rounded(value.exact),
    ]


def _warnings(warnings: Sequence[str]) -> Markup:
    if not warnings:
        return element("p", "None. The interval is empirical, and not a bound.")
    listed = element("ul", *(element("li", warning) for warning in warnings))
    return block("warnings", block("rows", listed) if len(warnings) > _MOST_WARNINGS_OPEN else listed)


def _validation(validation: Validation) -> Markup:
    about = (
        "Each check has the gates of one of your circuits, at other angles whose exact value is known. It was measured "
        "and corrected as yours were, and that value was withheld. A miss is in standard deviations."
    )
    header, *rows = rows_of(validation, len(validation))
    verdict, picture = facts(validation_note(validation)), figures.of_validation(validation)
    return joined([element("p", about), verdict, picture, table(header, rows)])


def _known_values(results: Sequence[tuple[str, "Result"]]) -> Markup:
    rows = [
        [name, one["name"], *(f"{one[key]:.4g}" for key in ("exact", "mitigated", "change")), f"{one['miss']:.1f}"]
        for name, result in results
        for one in result.diagnostics.get("references", ())
    ]
    return table(["", "", "exact", "mitigated", "moved the value by", "miss, in standard deviations"], rows)


def _causes(results: Sequence[tuple[str, "Result"]]) -> Markup:
    rows = []
    for name, result in results:
        if (parts := result.diagnostics.get("variance")) and (whole := sum(parts.values())):
            bar = (
                element("span", attributes={"class": cause, "style": f"width:{100 * parts[cause] / whole:.1f}%"})
                for cause in _CAUSES
            )
            bound = result.diagnostics.get("unmeasured_bound")
            deviations = [f"{math.sqrt(part):.2g}" for part in (*map(parts.get, _CAUSES), whole)]
            rows.append([name, *deviations, block("bar", *bar), f"{bound:.2g}" if bound else ""])
    if not rows:
        return element("p", "These results do not say. Fit a stored run again, with --ansatz, to find out.")
    header = [element("span", text, attributes={"class": f"key {cause}"}) for cause, text in _CAUSES.items()]
    about = "Standard deviations of each expectation value, by cause. Their squares add up."
    columns = ["", *header, "in all", "shares of the variance", "bound on unmeasured terms"]
    return joined([element("p", about), table(columns, rows)])


def _evidence(results: Sequence[tuple[str, "Result"]]) -> Markup:
    measured = [(name, result) for name, result in results if result.shots]
    if len(results) == 1:
        return _of_one(results[0][1])
    widest = sorted(measured, key=lambda named: named[1].interval[0] - named[1].interval[1])[:_MOST_RESULTS_SHOWN]
    is_cut = len(widest) < len(measured)
    about = f"For the {len(widest)} of {len(measured)} measured values whose intervals are widest."
    shown = (
        folded(name, _of_one(result), is_open=not rank)
        for rank, (name, result) in enumerate(widest if is_cut else measured)
    )
    rows = [[name, *_cells(Value.of(name, result))] for name, result in results]
    every = folded(f"All {len(results)} expectation values", table(["", *_VALUE_COLUMNS], rows))
    return joined([*[element("p", about)] * is_cut, *shown, every])


def _of_one(result: "Result") -> Markup:
    levels = zip(result.training.noise_scales, *figures.measured_levels(result), strict=True)
    rows = [[f"{scale:g}", f"{value:.6g}", f"{deviation:.2g}"] for scale, value, deviation in levels]
    largest = sorted(result.terms, key=lambda term: -abs(term.coefficient))[:_MOST_TERMS]
    terms = [
        [
            " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(reversed(term.label)) if letter != "I") or "I",
            f"{term.coefficient:.6g}",
            f"{term.value:.4g}",
            "not measured" if term.fit is None else f"{term.noisy:.4g}",
            ", ".join(f"{name} {number:.4g}" for name, number in (term.fit or {}).items()),
        ]
        for term in largest
    ]
    which = (
        "The terms" if len(largest) == len(result.terms) else f"The {len(largest)} largest of {len(result.terms)} terms"
    )
    return joined(
        [
            block("figures", *figures.of_result(result)),
            folded("The levels as numbers", table(["noise scale", "measured", "standard deviation"], rows)),
            folded(which, table(["term", "coefficient", "mitigated", "noisy", "fit"], terms)),
            folded("As printed", element("pre", str(result))),
        ]
    )


def _bill(content: Content) -> Markup:
    entries, points = [("shots", f"{content.shots:,}")], content.points
    if points and all("target_shots" in one.diagnostics for one in points):
        asked = sum(one.diagnostics["target_shots"] for one in points)
        others = "checks, training and readout" if content.validation else "training and readout"
        entries.append(("ordered for your own circuits", f"{asked:,}; the rest went to {others}"))
    if content.validation:
        entries.append(("spent on checks", f"{content.validation.shots:,}"))
    if points:
        entries += [
            ("your circuits that were measured", f"{len(points):,}"),
            ("training circuits behind each", _span([len(one.training.exact) for one in points])),
            (
                "noise scales",
                "; ".join(sorted({", ".join(f"{scale:g}" for scale in one.training.noise_scales) for one in points})),
            ),
        ]
    for name in ("twirls", "rounds"):
        if counts := [one.diagnostics[name] for one in points if name in one.diagnostics]:
            entries.append((name, _span(counts)))
    return facts(entries)


def _span(counts: Sequence[int]) -> str:
    return f"{min(counts):,}" + f" to {max(counts):,}" * (max(counts) > min(counts))


def _provenance(content: Content) -> Markup:
    about = dict(content.results[0][1].provenance) if content.results else {}
    versions = ", ".join(f"{library} {version}" for library, version in about.pop("versions", {}).items())
    entries = [(name, str(value)) for name, value in about.items() if value is not None and name != "shots"]
    return facts(
        [*entries, ("begun with", versions or "unknown versions"), ("this report", f"cdrframework {__version__}")]
    )


def _citation() -> Markup:
    return joined(
        [element("p", "Cite the paper of the method, and give the version above."), element("pre", __citation__)]
    )
