"""Values with their errors as rows of text, for a table and for what is derived from one."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.results.propagation import Numbers

_MOST_ROWS, _MOST_COLUMNS = 60, 4
_USUAL_DECIMALS, _MOST_DECIMALS, _LARGEST_PLAIN = 4, 8, 1e6
PART_NAMES = ("Re", "Im")


class Column(NamedTuple):
    name: str
    values: FloatArray
    stds: FloatArray
    noisy: FloatArray


def real_columns(names: Sequence[Hashable], values: Numbers, stds: Numbers, noisy: Numbers) -> list[Column]:
    """The arrays have a column for each name. One with an imaginary part becomes two."""
    columns = []
    for name, *numbers in zip(map(name_text, names), values.T, stds.T, noisy.T, strict=True):
        real, imaginary = [array.real for array in numbers], [array.imag for array in numbers]
        if imaginary[0].any() or imaginary[1].any():
            parts = zip(PART_NAMES, (real, imaginary), strict=True)
            columns += [Column(f"{prefix} {name}".strip(), *part) for prefix, part in parts]
        else:
            columns.append(Column(name, *real))
    return columns


def rows_of(heading: str, names: Sequence[Hashable], columns: Sequence[Column]) -> list[list[str]]:
    """A header, and the first rows of the first columns, each value with the measured one beside it."""
    shown = columns[:_MOST_COLUMNS]
    rows = [[heading, *(title for column in shown for title in (column.name, "noisy"))]]
    for row, name in enumerate(names[:_MOST_ROWS]):
        rows.append([name_text(name)])
        for _, values, stds, noisy in shown:
            form = number_format(values[row], stds[row])
            measured = "-" if math.isnan(noisy[row]) else format(noisy[row], form)
            rows[-1] += [f"{values[row]:{form}} +- {stds[row]:{'.1e' if 'e' in form else form}}", measured]
    return rows


def notes_on_rows(rows: int, columns: int) -> list[tuple[str, str]]:
    cut = f"{min(rows, _MOST_ROWS)} of {rows} rows and {min(columns, _MOST_COLUMNS)} of {columns} columns"
    return [*[("shown", cut)] * (rows > _MOST_ROWS or columns > _MOST_COLUMNS), ("errors", "one standard deviation")]


def as_text(rows: Sequence[Sequence[str]], notes: Sequence[tuple[str, str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
    return "\n".join([*lines, *(f"{name}: {text}" for name, text in notes)])


def number_format(value: float, std: float) -> str:
    """One that shows two digits of the error, in any unit."""
    if not np.isfinite([value, std]).all() or not (size := max(abs(value), std)):
        return f"z.{_USUAL_DECIMALS}f"
    decimals = 1 - math.floor(math.log10(std if std > 1e-9 * size else size / 10))
    if decimals <= _MOST_DECIMALS and size < _LARGEST_PLAIN:
        return f"z.{max(decimals, _USUAL_DECIMALS)}f"
    return f"z.{decimals + math.floor(math.log10(size))}e"


def name_text(name: Hashable) -> str:
    """Without a float's rounding dust, and with a file name's bytes read as Latin-1 where they are no UTF-8."""
    if isinstance(name, float | np.floating):
        return f"{name:.12g}"
    if isinstance(name, tuple):
        return f"({', '.join(map(name_text, name))})"
    letters = (chr(ord(letter) - 0xDC00) if "\udca0" <= letter <= "\udcff" else letter for letter in str(name))
    return "".join(letters).encode(errors="backslashreplace").decode()
