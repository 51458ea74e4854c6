"""Pictures of what a value rests on: its noise levels, training circuits and copies, the noise, and the checks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cdrframework import plots
from cdrframework.arrays import FloatArray
from cdrframework.report.drawing import MITIGATED, NOISY, as_label, figure, legend, with_bars
from cdrframework.report.markup import MOST_ROWS_OPEN, Markup, block
from cdrframework.results.result import NORMAL_QUANTILE, Result
from cdrframework.results.validation import Check, Validation, worst_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TWIN, _FAILED = "tab:green", "darkorange"
_MOST_PAIRS_IN_A_COLUMN, _LONGEST_CHECK = 24, 48


def of_validation(validation: Validation) -> Markup:
    if len(validation) > MOST_ROWS_OPEN:
        return block(
            "figures",
            figure(partial(_draw_truths, validation), "Each check against its exact value. The line is equality."),
            figure(partial(_draw_misses, validation), "How many checks miss by how much. They fail beyond the limit."),
        )
    shown = list(worst_of(validation, len(validation)))
    caption = (
        "How far each check is from its truth, as measured and as mitigated. It fails if the grey bar misses zero."
    )
    draw = partial(_draw_checks, shown, validation.limit)
    return figure(draw, caption, width=6.5, height=1.1 + 0.25 * len(shown))


def of_result(result: Result) -> list[Markup]:
    training, diagnostics = result.training, result.diagnostics
    if not any(term.fit is not None and term.label in training.labels for term in result.terms):
        return []
    pictures: list[tuple[Callable[[Result, Axes], object], str]] = [
        (_draw_levels, "The value as measured at each noise level, and mitigated. Bars are 95% intervals.")
    ]
    if "levels" in diagnostics and len(training.noise_scales) > 1:
        caption = (
            "Each level, corrected by the twin alone. They agree where the twin is right, and the fit follows their "
            "trend to no noise."
        )
        pictures.append((_draw_corrected_levels, caption))
    elif len(training.exact):
        pictures.append((plots.plot_training, "The training circuits of the largest term, without folding."))
    if "trace" in diagnostics:
        pictures.append((plots.plot_trace, "The Markov chain that chose the training circuits."))
    return [figure(partial(draw, result), caption) for draw, caption in pictures]


def of_noise(result: Result, caption: str) -> Markup:
    if len(result.diagnostics["noise"]["pairs"]) > _MOST_PAIRS_IN_A_COLUMN:
        return figure(partial(_draw_noise, result, 9.5), caption, width=9.5, height=6.4)
    return block("figures", figure(partial(_draw_noise, result, 4.8), caption))


def of_copies(result: Result) -> Markup:
    caption = "Each copy, corrected by itself, and their weighted mean. Bars and band are 95% intervals."
    return block("figures", figure(partial(_draw_copies, result), caption))


def measured_levels(result: Result) -> tuple[FloatArray, FloatArray]:
    """The observable at each noise level of its training set, and the standard deviations of its shots.

    Terms that are known exactly enter with those values.
    """
    training, by_label = result.training, {term.label: term.coefficient for term in result.terms}
    coefficients = np.array([by_label.pop(label, 0.0) for label in training.labels])
    others = sum(
        term.coefficient * (term.value if term.fit is None else term.noisy)
        for term in result.terms
        if term.label in by_label
    )
    if training.experiment is None:
        variances = (1 - training.target**2).clip(0) / training.target_shots @ coefficients**2
    else:
        weights = (np.outer(level, coefficients) for level in np.eye(len(training.target)))
        variances = np.array(list(map(training.experiment.target_variance, weights)))
    return others + training.target @ coefficients, np.sqrt(variances)


def _draw_checks(shown: Sequence[tuple[str, Check]], limit: float, ax: "Axes") -> None:
    labels, checks = zip(*shown, strict=True)
    figures = [(check.value - check.truth, check.interval[1] - check.value, check.passed) for check in checks]
    (errors, half_widths, passed), places = np.transpose(figures), np.arange(len(checks))
    ax.axvline(0, color="black", linewidth=1)
    ax.barh(places, 2 * (reach := limit / NORMAL_QUANTILE * half_widths), 0.5, errors - reach, color="0.85")
    raw_errors = [check.noisy - check.truth for check in checks]
    ax.plot(raw_errors, places, "o", markersize=4, fillstyle="none", color=NOISY, label="noisy")
    for is_drawn, marker, colour, label in (
        (passed == 1, "o", MITIGATED, "passed"),
        (passed == 0, "s", _FAILED, "failed"),
    ):
        if is_drawn.any():
            bars, label = half_widths[is_drawn], f"{label}, 95% interval"
            ax.errorbar(errors[is_drawn], places[is_drawn], xerr=bars, fmt=marker, capsize=3, color=colour, label=label)
    ax.set_yticks(places, [as_label(label, _LONGEST_CHECK) for label in labels])
    ax.use_sticky_edges = False
    ax.locator_params(axis="x", nbins=6)
    ax.set(xlabel="value minus truth", ylim=(len(checks) - 0.5, -0.5))
    legend(ax)


def _draw_truths(validation: Validation, ax: "Axes") -> None:
    truths, values, noisy, passed = np.transpose(
        [(check.truth, check.value, check.noisy, check.passed) for check in validation]
    )
    ax.axline((truths[0], truths[0]), slope=1, color="black", linewidth=0.8)
    ax.plot(truths, noisy, "o", markersize=3, fillstyle="none", markeredgewidth=0.6, color=NOISY, label="noisy")
    for is_drawn, marker, colour, label in (
        (passed == 1, ".", MITIGATED, "passed"),
        (passed == 0, "s", _FAILED, "failed"),
    ):
        if is_drawn.any():
            ax.plot(truths[is_drawn], values[is_drawn], marker, markersize=4, color=colour, label=label)
    ax.set(xlabel="exact value", ylabel="value")
    legend(ax)


def _draw_misses(validation: Validation, ax: "Axes") -> None:
    """Those far beyond the limit share the last bin."""
    misses = np.minimum([check.miss for check in validation], 2 * validation.limit)
    ax.hist(misses, bins=20, range=(0, max(misses.max(), validation.limit)), color=MITIGATED)
    ax.axvline(NORMAL_QUANTILE, color="black", linestyle=":", linewidth=1, label="95% interval")
    ax.axvline(validation.limit, color=_FAILED, linewidth=1, label="limit")
    ax.set(xlabel="miss, in standard deviations", ylabel="checks")
    legend(ax)


def _draw_noise(result: Result, width: float, ax: "Axes") -> None:
    """Qubits are as large as the picture's `width`, in inches, allows, so that their numbers can be read."""
    from matplotlib.collections import PathCollection

    plots.plot_noise(result, ax).set_title("")
    diameter = min(17, 18 * width / len(ax.texts) ** 0.5)
    for dots in ax.collections:
        if isinstance(dots, PathCollection):
            dots.set_sizes([diameter**2])
    for number in ax.texts:
        number.set_fontsize(0.44 * diameter)


def _draw_copies(result: Result, ax: "Axes") -> None:
    values, stds = np.transpose([(copy["value"], copy["std"]) for copy in result.diagnostics["copies"]])
    ax.axhspan(*result.interval, color=MITIGATED, alpha=0.2, linewidth=0, label="mitigated")
    ax.axhline(result.value, color=MITIGATED, linewidth=1)
    with_bars(ax, range(1, len(values) + 1), values, NORMAL_QUANTILE * stds, _TWIN, "one copy")
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="copy", ylabel="value", xlim=(0.5, len(values) + 0.5))
    legend(ax)


def _draw_levels(result: Result, ax: "Axes") -> None:
    values, deviations = measured_levels(result)
    ax.plot(result.training.noise_scales, values, ":", color=NOISY, linewidth=1)
    with_bars(ax, result.training.noise_scales, values, NORMAL_QUANTILE * deviations, NOISY, "measured")
    _finish_levels(result, ax)


def _draw_corrected_levels(result: Result, ax: "Axes") -> None:
    levels, alone = result.diagnostics["levels"], result.diagnostics["classical_value"]
    scales, half_widths = result.training.noise_scales, NORMAL_QUANTILE * np.array(levels["errors"])
    with_bars(ax, scales, alone + np.array(levels["gaps"]), half_widths, _TWIN, "corrected")
    # The levels are those of the copy that weighs most, so their fit ends at its value.
    copy = max(result.diagnostics.get("copies", ()), key=lambda copy: copy["weight"], default={"value": result.value})
    ax.plot([0, *scales], [copy["value"], *alone + np.array(levels["fit"])], color=_TWIN, linewidth=1, label="fit")
    if result.diagnostics.get("classical_converged"):
        ax.axhline(alone, color="black", linestyle=":", linewidth=1, label="simulated")
    _finish_levels(result, ax)


def _finish_levels(result: Result, ax: "Axes") -> None:
    with_bars(ax, [0], [result.value], [result.interval[1] - result.value], MITIGATED, "mitigated")
    ax.set(xlabel="noise scale", ylabel="value", xticks=[0, *result.training.noise_scales])
    ax.margins(x=0.1)
    legend(ax)
