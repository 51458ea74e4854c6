"""Pictures of many values: a series, and a map of several."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.report.content import Series
from cdrframework.report.drawing import MITIGATED, NOISY, as_label, figure, legend, with_bars
from cdrframework.report.markup import Markup

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS, _LETTERS_IN_A_ROW = 8, 44
_MOST_MAP_TICKS, _LETTERS_UNDER_A_MAP = 5, 24


def of_series(series: Series) -> Markup:
    return figure(partial(_draw_series, series), f"{series.name}, by {series.axis}." if series.axis else series.name)


def of_deviations(along: Series, deviations: Sequence[tuple[str, str, Sequence[float]]]) -> Markup:
    """Each of the `deviations` is a label, a colour, and a number for each value of the series."""
    return figure(partial(_draw_deviations, along, deviations), "The error's parts, by circuit.")


def maps_of(columns: Sequence[Series]) -> list[Markup]:
    """The mitigated and the measured values share their colours."""
    cells = np.array([[value[1:4] for value in series.values] for series in columns], dtype=float).T
    mitigated, half_widths, noisy = np.where(np.isfinite(cells), cells, np.nan)
    if not len(shown := np.ma.masked_invalid([mitigated, noisy]).compressed()):
        return []
    low, high = shown.min(), shown.max()
    # Values that only scatter about zero on one side need no colour for that sign.
    is_signed = min(-low, high) > 0.15 * max(-low, high)
    reach = max(-low, high)
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if is_signed else {"vmin": low, "vmax": high}
    maps = [
        (mitigated, colours, "Mitigated values."),
        (noisy, colours, "As measured, in the same colours." + " Grey was not measured." * int(np.isnan(noisy).any())),
        (half_widths, {"cmap": "magma_r", "vmin": 0}, "Half the width of each 95% interval."),
    ]
    return [
        figure(partial(_draw_map, columns, numbers, style), caption, width=3.2, height=3.7)
        for numbers, style, caption in maps
        if not np.isnan(numbers).all()
    ]


def _draw_series(series: Series, ax: "Axes") -> None:
    _, mitigated, half_widths, noisy, exact = zip(*series.values, strict=True)
    places = _laid_out(series, ax)
    for values, marker, size, colour, label in ((exact, "_", 16, "black", "exact"), (noisy, "o", 3.5, NOISY, "noisy")):
        if not np.isnan(numbers := np.array(values, dtype=float)).all():
            ax.plot(places, numbers, marker, markersize=size, fillstyle="none", color=colour, label=label)
    with_bars(ax, places, mitigated, half_widths, MITIGATED, "mitigated, 95% interval")
    ax.set(ylabel=as_label(series.name, 32) if series.axis else "value")
    legend(ax)


def _draw_deviations(along: Series, deviations: Sequence[tuple[str, str, Sequence[float]]], ax: "Axes") -> None:
    places = _laid_out(along, ax)
    for label, colour, numbers in deviations:
        ax.plot(places, numbers, "o", markersize=3, color=colour, label=label)
    ax.set(ylabel="standard deviation", ylim=(0, None))
    legend(ax)


def _laid_out(series: Series, ax: "Axes") -> FloatArray:
    """Labels the horizontal axis, and gives each value's place on it."""
    ax.set(xlabel=series.axis)
    if series.positions is None:
        _name_ticks(ax, [value.name for value in series.values], _MOST_TICKS, _LETTERS_IN_A_ROW)
        return np.arange(len(series.values), dtype=float)
    ax.locator_params(axis="x", integer=all(place % 1 == 0 for place in series.positions))
    return np.array(series.positions)


def _draw_map(columns: Sequence[Series], numbers: FloatArray, style: dict[str, Any], ax: "Axes") -> None:
    first = columns[0]
    places = np.arange(len(numbers)) if first.positions is None else np.array(first.positions)
    order = np.argsort(places, kind="stable")
    # As one image: a shape for each cell would take megabytes.
    mesh = ax.pcolormesh(range(len(columns)), places[order], numbers[order], rasterized=True, **style)
    ax.figure.colorbar(mesh, location="top", aspect=25, pad=0.02)
    _name_ticks(ax, [series.name for series in columns], _MOST_MAP_TICKS, _LETTERS_UNDER_A_MAP)
    if first.positions is None:
        step = -(-len(places) // _MOST_TICKS)
        ax.set_yticks(places[::step], [as_label(value.name, 10) for value in first.values[::step]])
    else:
        ax.locator_params(axis="y", integer=not (places % 1).any())
    ax.set(ylabel=first.axis, facecolor="0.75")


def _name_ticks(ax: "Axes", names: Sequence[str], most: int, letters: int) -> None:
    step = -(-len(names) // most)
    labels = [as_label(name) for name in names[::step]]
    is_crowded = len(labels) * max(map(len, labels)) > letters
    ax.set_xticks(range(0, len(names), step), labels, rotation=35 * is_crowded, ha="right" if is_crowded else "center")
    ax.set_xlim(-0.5, len(names) - 0.5)
