"""Hands each line of a table or a sum to the reader of its format."""

import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from cdrframework.errors import CDRError
from cdrframework.readers.paulis.alternating import alternating_terms
from cdrframework.readers.paulis.columns import columns_of, refuse_rows_like_sums
from cdrframework.readers.paulis.delimited import cells_of, is_row, parse_row
from cdrframework.readers.paulis.headings import is_heading, pass_over, without_name
from cdrframework.readers.paulis.numbers import shows_decimal_comma
from cdrframework.readers.paulis.other_columns import check_other_columns
from cdrframework.readers.paulis.second_readings import refuse_second_readings
from cdrframework.readers.paulis.sums import parse_sum
from cdrframework.readers.paulis.terms import EXAMPLES, Line, Term, fault

_RULE_OR_SEPARATOR_HINT = re.compile(r"[\s|:=-]{3,}|\W*sep=.\W*")


def parse_lines(text: str) -> list[Term]:
    """A title or header may come before the first term. After it, every line must be one or more terms."""
    lines = _filled_lines(without_name(text))
    has_decimal_commas = any(shows_decimal_comma(line.text) for line in lines)
    start = _first_term(lines, has_decimal_commas)
    titles, body = lines[:start], lines[start:]
    header = [cell.lower() for title in titles[-1:] for cell in cells_of(title.text)]
    terms = alternating_terms(body, has_decimal_commas)
    if terms is None:
        terms = [term for line in body for term in _parse_line(line, header, has_decimal_commas)]
        refuse_rows_like_sums(lines, is_inline="\n" not in text)
        refuse_second_readings(body, [line for line in body if not is_row(line.text) and not columns_of(line.text)])
    if not terms:
        raise CDRError(f"There is no Pauli term. {EXAMPLES}")
    check_other_columns(header, body, terms)
    if lines[-1].text.rstrip().endswith("+"):
        cause = "The text ends with a plus, so it may be cut short. Complete it, or remove the plus."
        raise fault(lines[-1].number, cause)
    for title in titles:
        pass_over(title.text, title.number)
    return terms


def _first_term(lines: Sequence[Line], has_decimal_commas: bool) -> int:
    """The place of the first line that is no title or header."""
    header: list[str] = []
    for place, (line, following) in enumerate(pairwise([*lines, Line(0, "")])):
        if line.text.strip().lower() in ("fermionoperator:", "bosonoperator:", "quadoperator:"):
            raise fault(line.number, "This is not a qubit operator. Map it to qubits first, by Jordan-Wigner for one.")
        if not is_heading(line.text) or re.match(r"\s*[+-]\s", following.text):
            return place
        with suppress(CDRError):
            _parse_line(line, header, has_decimal_commas)
            return place
        header = [cell.lower() for cell in cells_of(line.text)]
    return len(lines)


def _filled_lines(text: str) -> list[Line]:
    lines = (Line(number, line.partition("#")[0]) for number, line in enumerate(text.split("\n"), 1))
    return [line for line in lines if line.text.strip(" \t,;|\"'") and not _RULE_OR_SEPARATOR_HINT.fullmatch(line.text)]


def _parse_line(line: Line, header: Sequence[str], has_decimal_commas: bool) -> list[Term]:
    if is_row(line.text):
        return [parse_row(cells_of(line.text), line.number, header, has_decimal_commas)]
    if columns := columns_of(line.text):
        return [parse_row(columns, line.number, (), has_decimal_commas)]
    return parse_sum(line.text.strip().strip('"'), line.number, has_decimal_commas=has_decimal_commas)
