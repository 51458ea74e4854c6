"""Keeps a table's other columns from being taken for its coefficients, or passed over where they change its terms."""

import re
import warnings
from collections.abc import Sequence

from cdrframework.errors import CDRWarning
from cdrframework.readers.paulis.delimited import COEFFICIENT_COLUMN, cells_of
from cdrframework.readers.paulis.numbers import is_number
from cdrframework.readers.paulis.sums import is_label
from cdrframework.readers.paulis.terms import Line, Term, fault, two_readings

CHANGES_A_TERM = re.compile(r"(?:qubit|wire|site|target|sign|phase)s?|indices|support|coef\w*_im(?:ag)?", re.IGNORECASE)
_NUMBERS_THE_ROWS = re.compile(r"index|idx|id|n[or]\.?|row|unnamed: 0")
_WHOLE_NUMBER_IN_FRONT = re.compile(r"\s*\(?\d+[.)]?[\s,;|:]++(?![\d*])")


def check_other_columns(header: Sequence[str], lines: Sequence[Line], terms: Sequence[Term]) -> None:
    """`terms` are what the `lines` under the header were read as."""
    names_coefficients = any(map(COEFFICIENT_COLUMN.match, header))
    rows = [row for line in lines if len(row := cells_of(line.text)) == len(header) > 1]
    for name, cells in zip(header, zip(*rows, strict=True), strict=False):
        if COEFFICIENT_COLUMN.match(name) or not any(cells) or all(map(is_label, cells)):
            continue
        if CHANGES_A_TERM.fullmatch(name):
            raise fault(lines[0].number, why_it_is_ambiguous(name))
        if _NUMBERS_THE_ROWS.fullmatch(name):
            if not names_coefficients:
                raise fault(lines[0].number, f"The only numbers are under {name!r}. Add a column headed coefficient.")
        elif name and names_coefficients and all(map(is_number, cells)):
            warnings.warn(f"The observable's column {name!r} was left out.", CDRWarning, stacklevel=2)
    if not names_coefficients:
        _refuse_a_numbered_list(lines, terms)


def why_it_is_ambiguous(name: str) -> str:
    return (
        f"This is ambiguous: {name!r} may change the terms, or be only a note. Work it into the labels and "
        "coefficients, as in -0.5 Z0 X3, or remove it."
    )


def _refuse_a_numbered_list(lines: Sequence[Line], terms: Sequence[Term]) -> None:
    """Two rows that start with 1 and 2 are as likely chance."""
    start = terms[0].coefficient
    if len(lines) != len(terms) or start not in (0, 1) or len(terms) < 2 + start.real:
        return
    is_counting = all(term.coefficient == start + place for place, term in enumerate(terms))
    if is_counting and all(_WHOLE_NUMBER_IN_FRONT.match(line.text) for line in lines):
        label = _WHOLE_NUMBER_IN_FRONT.sub("", lines[-1].text, count=1).strip()
        raise two_readings(lines[-1].number, f"{terms[-1].coefficient.real} {label}", label)
