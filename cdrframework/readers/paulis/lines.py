"""Hands each line of a table or a sum to the reader of its format."""

import re
from collections.abc import Sequence
from itertools import pairwise

from cdrframework.errors import CDRError
from cdrframework.readers.paulis.columns import columns_of, refuse_rows_like_sums
from cdrframework.readers.paulis.delimited import cells_of, is_row, parse_row
from cdrframework.readers.paulis.headings import is_heading, pass_over, without_name
from cdrframework.readers.paulis.numbers import is_number, shows_decimal_comma
from cdrframework.readers.paulis.sums import is_label, parse_sum
from cdrframework.readers.paulis.terms import EXAMPLES, Line, Term, fault

_RULE_OR_SEPARATOR_HINT = re.compile(r"[\s|:=-]{3,}|\W*sep=.\W*")


def parse_lines(text: str) -> list[Term]:
    """A title or header may come before the first term. After it, every line must be one or more terms."""
    lines = _filled_lines(without_name(text))
    has_decimal_commas = any(shows_decimal_comma(line.text) for line in lines)
    terms: list[Term] = []
    titles: list[Line] = []
    header: list[str] = []
    for line, following in pairwise([*lines, Line(0, "")]):
        if line.text.strip().lower() in ("fermionoperator:", "bosonoperator:", "quadoperator:"):
            raise fault(line.number, "This is not a qubit operator. Map it to qubits first, by Jordan-Wigner for one.")
        try:
            terms += _parse_line(line, header, has_decimal_commas)
        except CDRError:
            if terms or not is_heading(line.text) or re.match(r"\s*[+-]\s", following.text):
                raise
            titles.append(line)
            header = [cell.lower() for cell in cells_of(line.text)]
    refuse_rows_like_sums(lines, is_inline="\n" not in text)
    _refuse_stray_numbers(lines)
    if not terms:
        raise CDRError(f"There is no Pauli term. {EXAMPLES}")
    if lines[-1].text.rstrip().endswith("+"):
        cause = "The text ends with a plus, so it may be cut short. Complete it, or remove the plus."
        raise fault(lines[-1].number, cause)
    for title in titles:
        pass_over(title.text, title.number)
    return terms


def _filled_lines(text: str) -> list[Line]:
    lines = (Line(number, line.partition("#")[0]) for number, line in enumerate(text.split("\n"), 1))
    return [line for line in lines if line.text.strip(" \t,;|\"'") and not _RULE_OR_SEPARATOR_HINT.fullmatch(line.text)]


def _parse_line(line: Line, header: Sequence[str], has_decimal_commas: bool) -> list[Term]:
    if is_row(line.text):
        return [parse_row(cells_of(line.text), line.number, header, has_decimal_commas)]
    if columns := columns_of(line.text):
        return [parse_row(columns, line.number, (), has_decimal_commas)]
    return parse_sum(line.text.strip().strip('"'), line.number, has_decimal_commas=has_decimal_commas)


def _refuse_stray_numbers(lines: Sequence[Line]) -> None:
    """A number by itself may be a count of terms, or the coefficient of the label on the next line."""
    texts = ["", *(line.text for line in lines), ""]
    for (number, text), before, after in zip(lines, texts, texts[2:], strict=False):
        is_count = text.strip().isdecimal() and len(lines) > 1 and not before.rstrip().endswith("+")
        if is_count or (is_number(text) and (is_label(before) or is_label(after) or is_number(after))):
            raise fault(number, "This number has no label on its line. Write I beside it for the identity.")
