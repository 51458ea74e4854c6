"""Reads labels and coefficients on alternate lines, with either first."""

from collections.abc import Sequence

from cdrframework.readers.paulis.numbers import is_coefficient, parse_number
from cdrframework.readers.paulis.sums import lone_label
from cdrframework.readers.paulis.terms import Line, Term


def alternating_terms(lines: Sequence[Line], has_decimal_commas: bool) -> list[Term] | None:
    """None for any other layout, and for a single pair, which is as likely a term and a constant."""
    if len(lines) < 4 or len(lines) % 2:
        return None
    for numbers, labels in ((lines[::2], lines[1::2]), (lines[1::2], lines[::2])):
        if all(is_coefficient(line.text) for line in numbers):
            terms = []
            for (line, number), label in zip(numbers, labels, strict=True):
                if (paulis := lone_label(label.text)) is None:
                    return None
                terms.append(Term(parse_number(number, line, has_decimal_commas=has_decimal_commas), paulis, line))
            return terms
    return None
