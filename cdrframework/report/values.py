"""The numbers that were asked for, or derived from them, as pictures and tables."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from cdrframework.report import series_figures
from cdrframework.report.content import Quantity, Series, Value
from cdrframework.report.markup import (
    MOST_ROWS_OPEN,
    Markup,
    block,
    element,
    folded,
    joined,
    paragraph,
    table,
    table_folded_if_long,
)
from cdrframework.report.wording import rounded

COLUMNS = ("mitigated", "95% interval", "noisy", "exact")
_MOST_SERIES_DRAWN, _SERIES_BESIDE_A_MAP, _SMALLEST_MAP = 8, 4, (3, 4)


def of_quantities(quantities: Sequence[Quantity]) -> Markup:
    """Named quantities that are a single number share one table."""
    numbers = [quantity for quantity in quantities if quantity.name and len(_values_of(quantity)) == 1]
    rows = [[quantity.name, *cells(*_values_of(quantity))] for quantity in numbers]
    others = (part for quantity in quantities if quantity not in numbers for part in _shown(quantity))
    return joined([*([table(["", *COLUMNS], rows)] if rows else []), *others])


def cells(value: Value) -> list[str]:
    mitigated, half_width = value.mitigated, value.half_width
    return [
        rounded(mitigated, half_width),
        f"{rounded(mitigated - half_width, half_width)} to {rounded(mitigated + half_width, half_width)}",
        _noisy(value),
        "" if value.exact is None else rounded(value.exact, half_width),
    ]


def _values_of(quantity: Quantity) -> list[Value]:
    return [value for series in quantity.series for value in series.values]


def _noisy(value: Value) -> str:
    return "not measured" if math.isnan(value.noisy) else rounded(value.noisy, value.half_width)


def _shown(quantity: Quantity) -> Iterator[Markup]:
    if quantity.name:
        yield element("h3", quantity.name)
    columns = quantity.series
    if quantity.is_grid and len(columns[0].values) == 1 < len(columns):
        across = [series.values[0]._replace(name=series.name) for series in columns]
        columns = [Series(columns[0].values[0].name, across)]
    yield from _pictures(columns, is_grid=quantity.is_grid)
    count = sum(len(series.values) for series in columns)
    if quantity.is_grid and len(columns) > 1 and count > MOST_ROWS_OPEN:
        yield from _as_grids(columns, count)
    else:
        rows = [
            [series.name * (len(columns) > 1), value.name, *cells(value)]
            for series in columns
            for value in series.values
        ]
        yield table_folded_if_long(f"All {count:,} values", ["", "", *COLUMNS], rows)


def _pictures(columns: Sequence[Series], *, is_grid: bool) -> Iterator[Markup]:
    drawn, most = [series for series in columns if len(series.values) > 1], _MOST_SERIES_DRAWN
    if is_grid and len(columns[0].values) >= _SMALLEST_MAP[0] and len(columns) >= _SMALLEST_MAP[1]:
        yield block("figures maps", *series_figures.maps_of(columns))
        most = most if len(drawn) <= most else _SERIES_BESIDE_A_MAP
    if len(drawn) > most:
        yield paragraph(f"These are {most} of the {len(drawn):,} series, evenly spaced.")
        drawn = [drawn[int(place)] for place in (np.arange(most) + 0.5) * len(drawn) / most]
    yield block("figures", *map(series_figures.of_series, drawn))


def _as_grids(columns: Sequence[Series], count: int) -> Iterator[Markup]:
    """The longer side runs down the page."""
    header, names = [value.name for value in columns[0].values], [series.name for series in columns]
    grid: Sequence[Sequence[Value]] = [series.values for series in columns]
    if len(header) > len(names):
        header, names, grid = names, header, list(zip(*grid, strict=True))
    for summary, cell in (
        (f"All {count:,} mitigated values, ± half the width of their 95% intervals", _with_error),
        (f"All {count:,} values as measured", _noisy),
    ):
        rows = [[name, *map(cell, values)] for name, values in zip(names, grid, strict=True)]
        yield folded(summary, table(["", *header], rows))


def _with_error(value: Value) -> str:
    return f"{rounded(value.mitigated, value.half_width)} ± {rounded(value.half_width, value.half_width)}"
