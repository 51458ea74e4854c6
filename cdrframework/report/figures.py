"""A report's pictures, each an image inside the page."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cdrframework import plots
from cdrframework.arrays import FloatArray
from cdrframework.report.content import Series
from cdrframework.report.markup import Markup, block, element
from cdrframework.results.validation import Check, Validation, worst_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cdrframework.results.result import Result

# Text stays text, for the browser's fonts, and is never read as mathematics.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "report", "text.parse_math": False, "font.size": 9.5}
_NOISY, _MITIGATED, _TWIN, _FAILED = "tab:red", "tab:blue", "tab:green", "darkorange"
_MOST_TICKS, _LONGEST_LABEL, _MOST_PAIRS_IN_A_COLUMN = 12, 16, 24
_MOST_CHECKS, _LONGEST_CHECK = 24, 56
_TO_95_PERCENT = 1.96


def of_series(series: Series) -> Markup:
    return _figure(partial(_draw_series, series), series.name, width=7.5)


def of_validation(validation: Validation) -> Markup:
    shown = list(worst_of(validation, _MOST_CHECKS))
    caption = (
        "How far each check is from its truth, as measured and as mitigated. It fails if the grey bar misses zero."
    )
    caption += f" These {len(shown)} of {len(validation)} miss by most." * (len(shown) < len(validation))
    return _figure(partial(_draw_checks, shown, validation.limit), caption, width=7.5, height=1.2 + 0.3 * len(shown))


def of_result(result: "Result") -> list[Markup]:
    if not any(term.fit is not None for term in result.terms):
        return []
    diagnostics = result.diagnostics
    pictures: list[tuple[Callable[[Result, Axes], object], str]] = [
        (_draw_levels, "The value as measured at each noise level, and mitigated. Bars are 95% intervals.")
    ]
    if "levels" in diagnostics:
        caption = (
            "Each level, corrected by the twin alone. They agree where the twin is right, and the fit follows their "
            "trend to no noise."
        )
        pictures.append((_draw_corrected_levels, caption))
    elif not diagnostics.get("is_self_assessed"):
        pictures.append((plots.plot_training, "The training circuits of the largest term, without folding."))
    if "noise" in diagnostics:
        pictures.append((plots.plot_noise, "The noise that was learnt, on the executor's qubits and their couplers."))
    if "trace" in diagnostics:
        pictures.append((plots.plot_trace, "The Markov chain that chose the training circuits."))
    is_large = len(diagnostics.get("noise", {}).get("pairs", ())) > _MOST_PAIRS_IN_A_COLUMN
    return [
        block("wide" * (is_large and draw is plots.plot_noise), _figure(partial(draw, result), caption, width=5))
        for draw, caption in pictures
    ]


def measured_levels(result: "Result") -> tuple[FloatArray, FloatArray]:
    """The observable at each noise level, and the standard deviations of its shots."""
    training, own = result.training, {term.label: term.coefficient for term in result.terms}
    coefficients = np.array([own.get(label, 0.0) for label in training.labels])
    if training.experiment is None:
        variances = (1 - training.target**2).clip(0) / training.target_shots @ coefficients**2
    else:
        levels = np.eye(len(training.target))
        variances = np.array([training.experiment.target_variance(np.outer(one, coefficients)) for one in levels])
    return result.noisy + (training.target - training.target[0]) @ coefficients, np.sqrt(variances)


def _figure(draw: Callable[["Axes"], object], caption: str, width: float, height: float = 3.5) -> Markup:
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=(width, height), layout="constrained")
        draw(figure.subplots())
        figure.savefig(picture := io.BytesIO(), format="svg", metadata=dict.fromkeys(("Creator", "Date")))
    source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
    return element("figure", element("img", attributes={"src": source, "alt": caption}), element("figcaption", caption))


def _draw_series(series: Series, ax: "Axes") -> None:
    names, mitigated, half_widths, noisy, exact = zip(*series.values, strict=True)
    places = np.arange(len(names)) if series.positions is None else np.array(series.positions)
    for values, marker, size, colour, label in ((exact, "_", 16, "black", "exact"), (noisy, "o", 4, _NOISY, "noisy")):
        if any(value is not None for value in values):
            ax.plot(places, np.array(values, dtype=float), marker, markersize=size, color=colour, label=label)
    _with_bars(ax, places, mitigated, half_widths, _MITIGATED, "mitigated, 95% interval")
    if series.positions is None:
        step = -(-len(names) // _MOST_TICKS)
        labels = [_as_label(name) for name in names[::step]]
        is_crowded = len(labels) * max(map(len, labels)) > 80
        ax.set_xticks(places[::step], labels, rotation=30 * is_crowded, ha="right" if is_crowded else "center")
        ax.set_xlim(-0.5, len(names) - 0.5)
    ax.set(ylabel="value")
    _legend(ax)


def _draw_checks(shown: Sequence[tuple[str, Check]], limit: float, ax: "Axes") -> None:
    labels, checks = zip(*shown, strict=True)
    figures = [(check.value - check.truth, check.interval[1] - check.value, check.passed) for check in checks]
    (errors, half_widths, passed), places = np.transpose(figures), np.arange(len(checks))
    ax.axvline(0, color="black", linewidth=1)
    ax.barh(places, 2 * (reach := limit / _TO_95_PERCENT * half_widths), 0.5, errors - reach, color="0.85")
    ax.plot([check.noisy - check.truth for check in checks], places, "o", markersize=4, color=_NOISY, label="noisy")
    for is_drawn, marker, colour, label in (
        (passed == 1, "o", _MITIGATED, "passed"),
        (passed == 0, "s", _FAILED, "failed"),
    ):
        if is_drawn.any():
            bars, label = half_widths[is_drawn], f"{label}, 95% interval"
            ax.errorbar(errors[is_drawn], places[is_drawn], xerr=bars, fmt=marker, capsize=3, color=colour, label=label)
    ax.set_yticks(places, [_as_label(label, _LONGEST_CHECK) for label in labels])
    ax.use_sticky_edges = False
    ax.set(xlabel="value minus truth", ylim=(len(checks) - 0.5, -0.5))
    _legend(ax)


def _draw_levels(result: "Result", ax: "Axes") -> None:
    values, deviations = measured_levels(result)
    _with_bars(ax, result.training.noise_scales, values, _TO_95_PERCENT * deviations, _NOISY, "measured")
    _finish_levels(result, ax)


def _draw_corrected_levels(result: "Result", ax: "Axes") -> None:
    levels, alone, scales = (
        result.diagnostics["levels"],
        result.diagnostics["classical_value"],
        result.training.noise_scales,
    )
    half_widths = _TO_95_PERCENT * np.array(levels["errors"])
    _with_bars(ax, scales, alone + np.array(levels["gaps"]), half_widths, _TWIN, "corrected")
    ax.plot([0, *scales], [result.value, *alone + np.array(levels["fit"])], color=_MITIGATED, linewidth=1, label="fit")
    if result.diagnostics.get("classical_converged"):
        ax.axhline(alone, color="black", linestyle=":", linewidth=1, label="simulated")
    _finish_levels(result, ax)


def _finish_levels(result: "Result", ax: "Axes") -> None:
    _with_bars(ax, [0], [result.value], [result.interval[1] - result.value], _MITIGATED, "mitigated")
    ax.set(xlabel="noise scale", ylabel="value", xticks=[0, *result.training.noise_scales])
    ax.margins(x=0.1)
    _legend(ax)


def _with_bars(ax: "Axes", places: Any, values: Any, half_widths: Any, colour: str, label: str) -> None:
    ax.errorbar(places, values, half_widths, fmt="o", markersize=4, capsize=3, color=colour, label=label)


def _legend(ax: "Axes") -> None:
    ax.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        frameon=False,
        handletextpad=0.4,
        columnspacing=0.8,
        handlelength=1.2,
    )


def _as_label(name: str, longest: int = _LONGEST_LABEL) -> str:
    """SVG cannot hold every character."""
    label = "".join(letter if letter.isprintable() else " " for letter in name)
    return label if len(label) <= longest else label[: longest - 1] + "…"
