"""The sections on what the values rest on."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean, median

from cdrframework.report import figures
from cdrframework.report.content import Content, Value
from cdrframework.report.markup import (
    MOST_ROWS_OPEN,
    Markup,
    block,
    element,
    facts,
    folded,
    joined,
    paragraph,
    table,
    table_folded_if_long,
)
from cdrframework.report.series_figures import of_deviations
from cdrframework.report.values import COLUMNS, cells
from cdrframework.report.wording import pauli_name, qubit_runs, rounded
from cdrframework.results.result import NORMAL_QUANTILE, Result
from cdrframework.results.validation import Check, Validation, validation_note, worst_of

_MOST_RESULTS_SHOWN, _MOST_TERMS, _MOST_CIRCUITS_LISTED = 3, 200, 8
_CAUSES = {
    "target": "shots of the circuit itself",
    "training": "shots of the training circuits",
    "lasting": "bias, which no shots remove",
}
# As the page's style colours them.
_CAUSES_DRAWN = {"target": ("its shots", "#1f77b4"), "training": ("training", "#e0a000"), "lasting": ("bias", "#555")}


def of_validation(validation: Validation) -> Markup:
    about = (
        "Each check has the gates of one of the circuits, at other angles whose exact value is known. It was measured "
        "and corrected as they were, and that value was withheld. A miss is in standard deviations."
    )
    header = ["check", *COLUMNS, "miss", "passed"]
    rows = [
        [label, *cells(_value_of(check)), f"{check.miss:.1f}", "yes" if check.passed else "NO"]
        for label, check in worst_of(validation, len(validation))
    ]
    verdict, picture = facts(validation_note(validation)), figures.of_validation(validation)
    return joined([paragraph(about), verdict, picture, table_folded_if_long(f"All {len(rows):,} checks", header, rows)])


def of_known_values(content: Content) -> Markup:
    rows = [
        [
            name,
            known["name"],
            *(f"{known[key]:.4g}" for key in ("exact", "mitigated", "change")),
            f"{known['miss']:.1f}",
        ]
        for name, result in content.measured
        for known in result.diagnostics.get("references", ())
    ]
    header = ["", "", "exact", "mitigated", "moved the value by", "miss, in standard deviations"]
    return table_folded_if_long(f"All {len(rows):,} of them", header, rows)


def of_levels(content: Content) -> Markup:
    measured, about = content.measured, []
    if all(len(point.training.noise_scales) == 1 for point in content.points):
        about.append("The circuits ran at one noise level, without folding.")
    if content.figures_of("copies"):
        about.append("Measured levels are those of the first copy, and corrected ones of the copy that weighs most.")
    shown = measured
    if len(measured) > _MOST_RESULTS_SHOWN:
        ranked = sorted(measured, key=lambda named: _half_width(named[1]))
        shown = [ranked[len(ranked) // 2], ranked[-1]]
        about.append(f"Of {len(ranked):,} measured values, these have the median and the widest interval.")
    parts = [paragraph(" ".join(about))] * bool(about)
    for name, result in shown:
        parts += [*[element("h3", name)] * (len(content.results) > 1), _levels_and_terms(result)]
    if len(content.results) > 1 and not content.circuits:
        rows = [[name, *cells(Value.of(name, result))] for name, result in content.results]
        parts.append(folded(f"All {len(rows):,} expectation values", table(["", *COLUMNS], rows)))
    return joined(parts)


def of_noise(content: Content) -> Markup | None:
    """Circuits that learnt it together have the same, so the one with the most couplers stands for all."""
    learnt = [named for named in content.measured if any(named[1].diagnostics.get("noise", {}).values())]
    if not learnt:
        return None
    name, result = max(reversed(learnt), key=lambda named: len(named[1].diagnostics["noise"]["pairs"]))
    noise = result.diagnostics["noise"]
    caption = "The chance of an error in a gate on each coupler, and in the readout of each of the device's qubits."
    caption += " This is the copy that weighs most." * ("copies" in result.diagnostics)
    caption += f" It is the noise behind {name}." * any(other.diagnostics["noise"] != noise for _, other in learnt)
    entries, rows = [], []
    for kind, places in (("gate", noise["pairs"]), ("readout", noise["readout"])):
        if percents := [100 * max(chance, 0) for *_, chance in places]:
            entries.append((f"{kind} error", f"median {median(percents):.2f}%, largest {max(percents):.2f}%"))
        for (*qubits, _), percent in zip(places, percents, strict=True):
            rows.append([kind, ", ".join(map(str, qubits)), f"{percent:.3f}"])
    numbers = folded("The noise as numbers", table(["", "qubits", "error (%)"], rows))
    return joined([facts(entries), figures.of_noise(result, caption), numbers])


def of_copies(content: Content) -> Markup | None:
    if not (copied := [named for named in content.measured if named[1].diagnostics.get("copies")]):
        return None
    name, result = max(copied, key=lambda named: _half_width(named[1]))
    about = "Copies ran side by side on the chip. Each met other noise, and had its own correction."
    about += f" These are the copies of {name}, whose interval is widest." * (len(content.results) > 1)
    rows = []
    for number, copy in enumerate(result.diagnostics["copies"], 1):
        value, half_width = copy["value"], NORMAL_QUANTILE * copy["std"]
        interval = " to ".join(rounded(end, half_width) for end in (value - half_width, value + half_width))
        weight = f"{copy['weight']:.0%}" if copy["weight"] else "left out"
        rows.append([f"copy {number}", qubit_runs(copy["qubits"]), rounded(value, half_width), interval, weight])
    numbers = table_folded_if_long(f"All {len(rows)} copies", ["", "qubits", *COLUMNS[:2], "weight"], rows)
    return joined([paragraph(about), figures.of_copies(result), numbers])


def of_causes(content: Content) -> Markup:
    about, results = "Standard deviations of each expectation value, by cause.", content.results
    groups = [(name, [result]) for name, result in results]
    if content.circuits and len(results) > max(MOST_ROWS_OPEN, len(content.circuits)):
        about = "Standard deviations by cause, as the root mean square over each circuit's measured observables."
        width = len(results) // len(content.circuits)
        groups = [
            (name, [result for _, result in results[row * width : (row + 1) * width]])
            for row, name in enumerate(content.circuits)
        ]
    variances = [_mean_variances(group) for _, group in groups]
    rows = [_causes(*group, parts) for group, parts in zip(groups, variances, strict=True) if any(parts.values())]
    if not rows:
        return paragraph("These results do not say. Fit a stored run again, with --ansatz, to find out.")
    pictures = []
    if len(groups) == len(content.circuits) > _MOST_CIRCUITS_LISTED:
        drawn = [(*style, [math.sqrt(parts[cause]) for parts in variances]) for cause, style in _CAUSES_DRAWN.items()]
        pictures.append(block("figures", of_deviations(content.quantities[0].series[0], drawn)))
    header = [element("span", text, attributes={"class": f"key {cause}"}) for cause, text in _CAUSES.items()]
    columns = ["", *header, "in all", "shares of the variance", "bound on unmeasured terms"]
    numbers = table_folded_if_long("The parts as numbers", columns, rows)
    return joined([paragraph(f"{about} Their squares add up."), *pictures, numbers])


def _mean_variances(results: Sequence[Result]) -> dict[str, float]:
    variances = [found for result in results if (found := result.diagnostics.get("variance"))]
    return {cause: fmean(found[cause] for found in variances) if variances else 0.0 for cause in _CAUSES}


def _causes(name: str, results: Sequence[Result], variances: Mapping[str, float]) -> list[str]:
    whole = sum(variances.values())
    bar = (
        element("span", attributes={"class": cause, "style": f"width:{100 * part / whole:.1f}%"})
        for cause, part in variances.items()
    )
    bound = max(result.diagnostics.get("unmeasured_bound", 0) for result in results)
    deviations = [rounded(math.sqrt(part), math.sqrt(whole)) for part in (*variances.values(), whole)]
    return [name, *deviations, block("bar", *bar), f"{bound:.2g}" if bound else ""]


def _value_of(check: Check) -> Value:
    return Value(check.name, check.value, check.interval[1] - check.value, check.noisy, check.truth)


def _half_width(result: Result) -> float:
    return result.interval[1] - result.value


def _levels_and_terms(result: Result) -> Markup:
    levels = zip(result.training.noise_scales, *figures.measured_levels(result), strict=True)
    rows = [[f"{scale:g}", f"{value:.6g}", f"{deviation:.2g}"] for scale, value, deviation in levels]
    largest = sorted(result.terms, key=lambda term: -abs(term.coefficient))[:_MOST_TERMS]
    terms = [
        [
            pauli_name(term.label),
            f"{term.coefficient:.6g}",
            f"{term.value:.4g}",
            "not measured" if math.isnan(term.noisy) else f"{term.noisy:.4g}",
            ", ".join(f"{name} {number:.4g}" for name, number in (term.fit or {}).items()),
        ]
        for term in largest
    ]
    cut = [paragraph(f"These are the {len(largest)} largest of {len(result.terms):,} terms.")]
    numbers = folded(
        "The levels and terms as numbers",
        table(["noise scale", "measured", "standard deviation"], rows),
        table(["term", "coefficient", "mitigated", "noisy", "fit"], terms),
        *cut * (len(largest) < len(result.terms)),
        element("pre", str(result)),
    )
    return joined([block("figures", *figures.of_result(result)), numbers])
