"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cdrframework.errors import CDRError, unknown_name
from cdrframework.noise.pauli_noise import PauliNoise
from cdrframework.noise.summary import chances_of_errors
from cdrframework.results.coupling_layout import positions_of
from cdrframework.results.printing import name_text, real_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cdrframework.results.derived import Derived
    from cdrframework.results.plan import Plan
    from cdrframework.results.result import Result
    from cdrframework.results.solution import InstanceResult, Solution
    from cdrframework.results.table import Table

__all__ = [
    "plot_errors",
    "plot_instances",
    "plot_layout",
    "plot_noise",
    "plot_series",
    "plot_spectrum",
    "plot_trace",
    "plot_training",
]

_COLOURS = {"noisy": "tab:red", "mitigated": "tab:blue", "exact": "black"}
_LABELS = {"noisy": "noisy", "mitigated": "mitigated, 95% interval", "exact": "exact"}
_IS_USED = {True: "deepskyblue", False: "gainsboro"}
_AS_MEASURED, _MOST_LABELS = "noisy", 10
_OTHER_COLOURS = ("tab:green", "tab:purple", "tab:orange", "tab:brown", "tab:cyan", "tab:gray")


def plot_training(result: "Result", ax: "Axes | None" = None, *, term: str | None = None) -> "Axes":
    """One term's training data, its fitted line and the target. By default the heaviest term's."""
    training = result.training
    fitted = {one.label: one for one in result.terms if one.fit is not None}
    if not fitted:
        raise CDRError("This value is exact, so it has no training data to plot.")
    if term is not None and term not in fitted:
        raise unknown_name("fitted term", term, fitted)
    trained = [fitted[label] for label in training.labels if label in fitted]
    if not trained or (term is not None and term not in training.labels):
        raise CDRError(
            f"The term {term or next(iter(fitted))} was measured apart from those in this result's training set. "
            "Ask mitigate_data for it alone, and plot that result."
        )
    chosen = fitted[term] if term else max(trained, key=lambda found: abs(found.coefficient * found.value))
    column = training.labels.index(chosen.label)
    ax = _axes(ax)
    noisy = training.noisy[:, column]
    ax.plot(noisy, training.exact[:, column], "o", color="tab:gray", markersize=4, label="training circuits")
    ends = np.array([noisy.min(initial=chosen.noisy), noisy.max(initial=chosen.noisy)])
    fit = chosen.fit or {}
    if "constant" in fit:
        ax.plot(ends, [fit["constant"]] * 2, color=_COLOURS["mitigated"], label="fit")
    elif "slope" in fit and not any(name.startswith("slope_at") for name in fit):
        label = "the target's correction" if result.diagnostics.get("is_self_assessed") else "fit"
        ax.plot(ends, fit["slope"] * ends + fit.get("intercept", 0), color=_COLOURS["mitigated"], label=label)
    ax.plot(chosen.noisy, chosen.value, "*", color=_COLOURS["noisy"], markersize=14, label="target, mitigated")
    factors = [f"{letter}{qubit}" for qubit, letter in enumerate(reversed(chosen.label)) if letter != "I"]
    ax.set(xlabel="noisy value", ylabel="exact value", title=" ".join(factors[:8]) + " ..." * (len(factors) > 8))
    _legend(ax)
    return ax


def plot_noise(result: "Result | PauliNoise", ax: "Axes | None" = None) -> "Axes":
    """A result's learnt errors, or a noise's, on the coupling map: each pair's for a gate, each qubit's in readout."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize

    chances = chances_of_errors(result.rates) if isinstance(result, PauliNoise) else result.diagnostics.get("noise")
    if chances is None:
        raise CDRError("This result has no learnt noise to plot. Use the twin ansatz.")
    pairs, readout = (np.reshape(chances[key], (-1, width)) for key, width in (("pairs", 3), ("readout", 2)))
    if not len(qubits := np.union1d(pairs[:, :2], readout[:, 0]).astype(int)):
        raise CDRError("This noise has no rates for entangling gates or readout to plot. Print it instead.")
    ends = np.searchsorted(qubits, pairs[:, :2])
    positions, size = positions_of(len(qubits), ends), min(220, 3500 / len(qubits))
    ax = _axes(ax)
    lines = LineCollection(
        list(positions[ends]), cmap="viridis_r", norm=Normalize(0), linewidths=size**0.5 / 2, zorder=1
    )
    lines.set_array(100 * np.maximum(pairs[:, 2], 0))
    ax.add_collection(lines)
    ax.scatter(positions[:, 0], positions[:, 1], s=size, c="white", edgecolors="tab:gray", linewidths=0.5)
    measured, errors = positions[np.searchsorted(qubits, readout[:, 0])], 100 * np.maximum(readout[:, 1], 0)
    dots = ax.scatter(
        measured[:, 0],
        measured[:, 1],
        s=size,
        c=errors,
        cmap="Reds",
        vmin=0,
        vmax=max(1, 1.3 * errors.max(initial=0)),
        edgecolors="tab:gray",
        linewidths=0.5,
    )
    for qubit, place in zip(qubits, positions, strict=True):
        ax.annotate(str(qubit), place, ha="center", va="center", fontsize=size**0.5 / 1.8)
    for colours, label, left in ((lines, "error of a gate (%)", 0.03), (dots, "readout error (%)", 0.53)):
        ax.figure.colorbar(colours, cax=ax.inset_axes((left, -0.08, 0.44, 0.04)), label=label, orientation="horizontal")
    ax.set(aspect="equal", adjustable="datalim", xticks=[], yticks=[], title="learnt noise")
    ax.margins(0.08)
    return ax


def plot_layout(plan: "Plan", ax: "Axes | None" = None, *, backend: Any = None) -> "Axes":
    """The qubits and couplers of all a plan's copies, on the whole chip if its `backend` or `Target` is given."""
    from matplotlib.collections import LineCollection

    if not plan.qubits:
        raise CDRError("This plan runs no gates, so it has no layout to plot.")
    target = getattr(backend, "target", backend)
    if target is not None and not hasattr(target, "build_coupling_map"):
        raise CDRError(f"backend must be a Qiskit backend or its Target, not {type(backend).__name__}.")
    on_chip = {tuple(sorted(pair)) for pair in (target is not None and target.build_coupling_map()) or ()}
    if on_chip and not on_chip.issuperset(plan.couplers):
        raise CDRError("The plan uses couplers that this backend lacks. Give the backend that it was made for.")
    moves = [dict(zip(plan.qubits, of_copy, strict=True)) for of_copy in plan.copy_qubits or [plan.qubits]]
    used = {qubit for moved in moves for qubit in moved.values()}
    couplers = {tuple(sorted(moved[qubit] for qubit in pair)) for moved in moves for pair in plan.couplers}
    pairs = sorted(on_chip | couplers)
    qubits = sorted({*used, *(qubit for pair in pairs for qubit in pair)})
    ends = np.searchsorted(qubits, np.reshape(pairs, (-1, 2)))
    positions, size, ax = positions_of(len(qubits), ends), min(220, 12000 / len(qubits)), _axes(ax)
    colours = [_IS_USED[pair in couplers] for pair in pairs]
    ax.add_collection(LineCollection(list(positions[ends]), colors=colours, linewidths=size**0.5 / 3, zorder=1))
    ax.scatter(positions[:, 0], positions[:, 1], s=size, c=[_IS_USED[qubit in used] for qubit in qubits])
    for qubit, place in zip(qubits, positions, strict=True):
        ax.annotate(str(qubit), place, ha="center", va="center", fontsize=size**0.5 / 2)
    ax.set(aspect="equal", adjustable="datalim", xticks=[], yticks=[], title="qubits in use")
    return ax


def plot_series(
    series: "Table | Derived", ax: "Axes | None" = None, *, labels: Sequence[str] | str | None = None
) -> "Axes":
    """Each column of a table, or of what was derived from one, along the circuits, with 95% intervals.

    Circuits that are named by numbers are drawn at those. Measured values are hollow. `labels` name the columns.
    A complex one is drawn as its two parts.
    """
    if not 1 <= np.ndim(getattr(series, "stds", 0)) <= 2:
        raise CDRError("plot_series needs a table, or derived values with one or two axes.")
    values, stds, noisy = (array.reshape(len(array), -1) for array in (series.values, series.stds, series.noisy))
    names = [labels] if isinstance(labels, str) else getattr(series, "observables", ()) if labels is None else labels
    if labels is not None and len(names) != values.shape[1]:
        raise CDRError(f"There are {values.shape[1]} columns to plot, and {len(names)} labels. Give one for each.")
    ax, circuits = _axes(ax), series.circuits or range(len(values))
    is_numbered = all(isinstance(name, Real) for name in circuits)
    places = np.array(circuits, dtype=float) if is_numbered else np.arange(len(circuits))
    order = np.argsort(places, kind="stable")
    columns = real_columns(list(names) or [""] * values.shape[1], values[order], stds[order], noisy[order])
    for name, mitigated, std, measured in columns:
        label = _literal(name) if name and len(columns) <= _MOST_LABELS else None
        bars = ax.errorbar(
            places[order], mitigated, 1.96 * std, fmt="o-", markersize=4, linewidth=1, capsize=2, label=label
        )
        ax.plot(places[order], measured, "o:", color=bars[0].get_color(), markersize=4, fillstyle="none", linewidth=0.8)
    if not is_numbered:
        ax.set_xticks(places, [_literal(name) for name in circuits], rotation=30, ha="right")
    if not np.isnan(noisy).all() and _AS_MEASURED not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], "o:", color="gray", markersize=4, fillstyle="none", linewidth=0.8, label=_AS_MEASURED)
    ax.set(xlabel=ax.get_xlabel() or "circuit", ylabel=ax.get_ylabel() or "value")
    _legend(ax)
    return ax


def plot_instances(solution: "Solution", ax: "Axes | None" = None, *, divisor: float = 1.0) -> "Axes":
    """Each instance's exact, noisy and mitigated value over `divisor`, with 95% intervals."""
    if any(np.ndim(one.mitigated) for one in solution.instances):
        raise CDRError("These answers are lists. Plot each instance with plot_spectrum.")
    ax = _axes(ax)
    numbers = np.arange(1, len(solution.instances) + 1)
    for name, marker in (("noisy", "o"), ("mitigated", "o"), ("exact", "_")):
        values = [getattr(one, name) for one in solution.instances]
        if None not in values:
            bars = (
                np.array([_half_width(one) for one in solution.instances]) / abs(divisor)
                if name == "mitigated"
                else None
            )
            size = 16 if name == "exact" else 5
            ax.errorbar(
                numbers,
                np.array(values) / divisor,
                bars,
                fmt=marker,
                markersize=size,
                capsize=3,
                color=_COLOURS[name],
                label=_LABELS[name],
            )
    ax.set(xlabel="instance", ylabel="value")
    ax.locator_params(axis="x", integer=True)
    _legend(ax)
    return ax


def plot_errors(
    parameters: Sequence[float],
    errors: Mapping[str, Sequence[ArrayLike]],
    ax: "Axes | None" = None,
    *,
    label: str = "",
) -> "Axes":
    """Mean (circles) and largest (squares) error against a parameter.

    `errors` has, for each method, the instances' errors at each value of the parameter.
    """
    ax = _axes(ax)
    others = [name for name in errors if name not in _COLOURS]
    for name, groups in errors.items():
        if len(groups) != len(parameters):
            raise CDRError(f"There are {len(parameters)} parameters, but {len(groups)} lists of errors for {name}.")
        colour = _COLOURS.get(name) or _OTHER_COLOURS[others.index(name) % len(_OTHER_COLOURS)]
        sizes = [np.abs(np.asarray(group)) for group in groups]
        ax.semilogy(parameters, [size.mean() for size in sizes], "o-", color=colour, label=_literal(name))
        ax.semilogy(parameters, [size.max() for size in sizes], "s:", color=colour, markerfacecolor="none")
    ax.set(xlabel=_literal(label), ylabel="error (mean and largest)")
    _legend(ax)
    return ax


def plot_spectrum(instance: "InstanceResult", ax: "Axes | None" = None) -> "Axes":
    """An answer that is a list, such as binned weights, with 95% intervals. A table is drawn row after row."""
    if not np.ndim(instance.mitigated):
        raise CDRError("This answer is not a list. Plot it with plot_instances.")
    ax = _axes(ax)
    size = np.size(instance.mitigated)
    has_axis = instance.axis is not None and instance.axis.shape == (size,)
    places = np.asarray(instance.axis) if has_axis else np.arange(size)
    width = 0.27 * min(np.diff(np.unique(places)), default=1)
    for shift, name in enumerate(("noisy", "mitigated", "exact"), -1):
        if (values := getattr(instance, name)) is not None:
            bars = np.ravel(_half_width(instance)) if name == "mitigated" else None
            centres, heights = places + shift * width, np.ravel(values)
            ax.bar(centres, heights, width, yerr=bars, capsize=2, color=_COLOURS[name], label=_LABELS[name])
    is_list = np.ndim(instance.mitigated) == 1
    ax.set(xlabel="bin" if is_list else "entry, row after row", ylabel="weight" if is_list else "value")
    _legend(ax)
    return ax


def plot_trace(result: "Result", ax: "Axes | None" = None) -> "Axes":
    """The observable's exact value along a Markov chain, with its burn-in."""
    diagnostics = result.diagnostics
    if "trace" not in diagnostics:
        raise CDRError("This result has no chain to plot. Use the mcmc generator.")
    ax = _axes(ax)
    ax.plot(
        np.linspace(0, diagnostics["steps"] - 1, len(diagnostics["trace"])),
        diagnostics["trace"],
        linewidth=0.8,
    )
    ax.set(xlabel="step", ylabel="exact value", title=f"acceptance {diagnostics['acceptance']:.1%}")
    if diagnostics["burn_in"]:
        ax.axvspan(0, diagnostics["burn_in"], color="tab:gray", alpha=0.25, label="burn-in")
        _legend(ax)
    return ax


def _half_width(instance: "InstanceResult") -> ArrayLike:
    return np.subtract(instance.interval[1], instance.mitigated)


def _legend(ax: "Axes") -> None:
    """Below the axes and their label, where it can hide no point."""
    if not ax.get_legend_handles_labels()[1]:
        return
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4,
        ncols=3,
        frameon=False,
        fontsize="small",
        handletextpad=0.5,
        columnspacing=1,
    )


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _literal(name: Hashable) -> str:
    """Matplotlib would read dollar signs as mathematics, and leave a label out of the legend if it starts with _."""
    text = name_text(name).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text
