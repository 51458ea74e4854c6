"""Reads a row of plain columns with the label first: 'IZZ 0.5' or 'Z0 Z1  -1'."""

import re
from collections.abc import Sequence

from cdrframework.readers.paulis.terms import Line, two_readings

_ROW = re.compile(r"\s*((?:[ixyz]+\d*\s+)+)([+-]?[\d.,(][^\sixyz]*)\s*", re.IGNORECASE)
_ROW_WITH_A_LOOSE_SIGN = re.compile(r"[\sixyzIXYZ\d]+[+-]\s+[\d.,]+\s*")


def columns_of(text: str) -> tuple[str, str] | None:
    """The label and the coefficient, if the line is such a row."""
    row = _ROW.fullmatch(text)
    return (row[1], row[2]) if row else None


def refuse_rows_like_sums(lines: Sequence[Line], is_inline: bool) -> None:
    """'Z1 -1' by itself, and 'XX - 0.3' among rows, may be either."""
    has_rows = any(columns_of(line.text) for line in lines)
    for number, text in lines:
        row = columns_of(text)
        is_signed = is_inline and row and row[1][0] in "+-"
        if is_signed or (has_rows and _ROW_WITH_A_LOOSE_SIGN.fullmatch(text)):
            label, sign, size = (part.strip() for part in re.split(r"([+-])", text, maxsplit=1))
            raise two_readings(number, f"{label} {sign} {size} I", f"{sign}{size} {label}")
