"""Reads a row of CSV, or of a table with semicolons, tabs, bars or colons: 'IZZ,0.5' or '0,5;IZZ'."""

import csv
import re
from collections.abc import Sequence

from cdrframework.readers.paulis.numbers import is_number, parse_number
from cdrframework.readers.paulis.sums import is_label, parse_label
from cdrframework.readers.paulis.terms import Term, fault

COEFFICIENT_COLUMN = re.compile(r"coef|weight|value|re(al)?\b|im(ag|\b)")


def cells_of(text: str) -> list[str]:
    delimiter = next((mark for mark in "\t;|:," if mark in text), ",")
    try:
        cells = next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [text]
    return [cell.strip(" \t'\"") for cell in cells]


def is_row(text: str) -> bool:
    cells = cells_of(text)
    is_sum = cells[-1:] and (cells[-1].endswith("+") or "+" in cells or "-" in cells)
    return len(cells) > 1 and not is_sum and not _has_only_decimal_commas(text, cells)


def parse_row(cells: Sequence[str], line: int, header: Sequence[str], has_decimal_commas: bool) -> Term:
    names = header if len(header) == len(cells) else [""] * len(cells)
    # Where the header names the coefficients' column, other columns are the user's own business.
    chosen = [name for name in names if COEFFICIENT_COLUMN.match(name)]
    labels = [cell for cell in cells if is_label(cell)]
    numbers = [
        (name, cell)
        for name, cell in zip(names, cells, strict=True)
        if cell and not is_label(cell) and (not chosen or name in chosen)
    ]
    if not labels:
        raise fault(line, _why_there_is_no_label(cells))
    if len(labels) > 1 or [name.startswith("im") for name, _ in numbers] not in ([False], [False, True]):
        may_be_split = len(numbers) == 2 and numbers[1][1].isdecimal() and "." not in numbers[0][1]
        raise fault(
            line,
            f"A row needs one label and one coefficient, or columns headed real and imag, but this has {len(labels)} "
            f"and {len(numbers)}." + " With decimal commas, separate the cells by semicolons." * may_be_split,
        )
    for _, cell in numbers:
        if re.fullmatch(r"\([\d.,]+\)", cell):
            raise fault(line, f"{cell} is ambiguous: spreadsheets bracket negative numbers. Write it with its sign.")
    parts = [parse_number(cell, line, has_decimal_commas=has_decimal_commas) for _, cell in numbers]
    return Term(parts[0] + 1j * sum(parts[1:]), parse_label(labels[0], line), line)


def _why_there_is_no_label(cells: Sequence[str]) -> str:
    if words := [cell for cell in cells if cell and not is_number(cell) and not cell.startswith("(")]:
        return f"{words[0][:30]!r} is not a Pauli label. Use I, X, Y and Z, as in ZZI or Z0 Z1."
    return f"The row {' '.join(cells).strip()[:30]!r} has no Pauli label. Write I for the identity."


def _has_only_decimal_commas(text: str, cells: Sequence[str]) -> bool:
    """'0,5 Z0' and 'ZZ 0,5' have no cells, but 'Z1,0.5' has two."""
    if any(mark in text for mark in '\t;|:"') or not re.search(r"\d,\d", text):
        return False
    has_one_plain_comma = text.count(",") == 1 and not re.search(r"[ixyz]\d+,", text, re.IGNORECASE)
    return has_one_plain_comma or not any(map(is_label, cells))
