"""Reads a row of plain columns with the label first: 'IZZ 0.5' or 'Z0 Z1  -1'."""

import re
from collections.abc import Sequence

from cdrframework.readers.paulis.terms import Line, fault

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
        if (is_inline and row and row[1][0] in "+-") or (has_rows and _ROW_WITH_A_LOOSE_SIGN.fullmatch(text)):
            raise fault(number, f"{text.strip()!r} is ambiguous: a sum, or a coefficient? Put the coefficient first.")
