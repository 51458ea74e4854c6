"""Parses observables that are laid out in lines: tables of labels and coefficients, or one sum a line."""

import csv
import re
from collections.abc import Sequence
from itertools import pairwise

from cdrframework.errors import CDRError
from cdrframework.readers.pauli_text import EXAMPLES, Term, fault, parse_label, parse_number, parse_sum

_WORD = re.compile(r"[^\W\d_]{2,}")
# What a mistyped term still has and a title has not: a numbered factor, or a number beside a label or one word.
_TRACE_OF_A_TERM = re.compile(
    r"""\[\s*\w\d | \b[xyz]\d | ^\W*\d*[.,]\d | ^\W*\d+\W+[ixyz]+\b | ^\W*[ixyz]+\W+(?:\d|nan|inf)
    | ^\W*\d+\W*[a-z]\w*\W*$ | ^\W*\w+[^\w\n]+\d[\d.,]*\W*$ | ^\W*[ixyz]+\W*$""",
    re.IGNORECASE | re.VERBOSE,
)
_LONGEST_HEADING = 500
_BARE_NUMBER = re.compile(r"\s*[+-]?[\d.,]+(?:[eE][+-]?\d+)?\s*")
_SURE_DECIMAL_COMMA = re.compile(r"(?<![\w,.])(?:0,\d+|\d+,(?:\d{1,2}|\d{4,}))(?![\d,.])")
_LABEL_FIRST = re.compile(r"\s*((?:[ixyz]+\d*\s+)+)([+-]?[\d.,(][^\sixyz]*)\s*", re.IGNORECASE)
# "H =" before a sum, but not a spreadsheet's "sep=".
_NAME_AND_EQUALS = re.compile(r"\A\s*(?!sep)[A-Za-z]\w*\s*=(?!=)")


def parse_lines(text: str) -> list[Term]:
    """A title or header may come before the first term. After it, every line must be one or more terms."""
    lines = [
        (number, line.partition("#")[0])
        for number, line in enumerate(_NAME_AND_EQUALS.sub(_keep_lines, text).split("\n"), 1)
    ]
    lines = [
        (number, line)
        for number, line in lines
        if line.strip(" \t,;|\"'") and not re.fullmatch(r"[\s|:=-]{3,}|\W*sep=.\W*", line)
    ]
    has_decimal_commas = any(_SURE_DECIMAL_COMMA.search(line) for _, line in lines)
    terms: list[Term] = []
    header: list[str] = []
    for (number, line), (_, following) in pairwise([*lines, (0, "")]):
        if line.strip().lower() in ("fermionoperator:", "bosonoperator:", "quadoperator:"):
            raise fault(number, "This is not a qubit operator. Map it to qubits first, by Jordan-Wigner for one.")
        try:
            terms += _parse_line(line, number, header, has_decimal_commas)
        except CDRError:
            if terms or not _is_heading(line) or re.match(r"\s*[+-]\s", following):
                raise
            header = [cell.lower() for cell in _cells(line)]
    _refuse_ambiguous_lines(lines, is_inline="\n" not in text)
    if not terms:
        raise CDRError(f"There is no Pauli term. {EXAMPLES}")
    if lines[-1][1].rstrip().endswith("+"):
        raise fault(
            lines[-1][0],
            "The text ends with a plus, so it may be cut short. Complete it, or remove the plus.",
        )
    return terms


def _keep_lines(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")


def _refuse_ambiguous_lines(lines: Sequence[tuple[int, str]], is_inline: bool) -> None:
    has_rows = any(_LABEL_FIRST.fullmatch(line) for _, line in lines)
    texts = ["", *(line for _, line in lines), ""]
    for (number, line), before, after in zip(lines, texts, texts[2:], strict=False):
        row = _LABEL_FIRST.fullmatch(line)
        is_signed_row = is_inline and row and row[2][0] in "+-"
        is_split_row = has_rows and re.fullmatch(r"[\sixyzIXYZ\d]+[+-]\s+[\d.,]+\s*", line)
        if is_signed_row or is_split_row:
            raise fault(number, f"{line.strip()!r} is ambiguous: a sum, or a coefficient? Put the coefficient first.")
        is_count = line.strip().isdecimal() and len(lines) > 1 and not before.rstrip().endswith("+")
        is_stray = _BARE_NUMBER.fullmatch(line) and (
            _is_label(before) or _is_label(after) or _BARE_NUMBER.fullmatch(after)
        )
        if is_count or is_stray:
            raise fault(number, "This number has no label on its line. Write I beside it for the identity.")


def _is_heading(line: str) -> bool:
    if len(line) > _LONGEST_HEADING or not _WORD.search(line) or _TRACE_OF_A_TERM.search(line):
        return False
    words = line.split()
    if re.search(r"\b[IXYZ]{2,}\b", line) and (len(words) <= 2 or re.search(r"[+*=]|\s-", line)):
        return False
    suspects = [*_cells(line), *(words[:1] if len(words) <= 3 and re.search(r"\d", line) else ())]
    return not any(_is_label(cell) or _BARE_NUMBER.fullmatch(cell) for cell in [*suspects, line.rpartition(",")[2]])


def _cells(line: str) -> list[str]:
    delimiter = next((mark for mark in "\t;|:," if mark in line), ",")
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip(" \t'\"") for cell in cells]


def _parse_line(line: str, number: int, header: Sequence[str], has_decimal_commas: bool) -> list[Term]:
    cells = _cells(line)
    # "0,5 Z0" and "ZZ 0,5" have a decimal comma, and no cells.
    is_table = len(cells) > 1 and (
        any(mark in line for mark in '\t;|:"') or not re.search(r"\d,\d", line) or any(map(_is_label, cells))
    )
    if (
        is_table
        and re.search(r"\d,\d", line)
        and not re.search(r'[\t;|:"]', line)
        and re.search(r"[ixyz]\d+,", line, re.IGNORECASE) is None
    ):
        is_table = line.count(",") > 1
    if is_table and not (cells[-1].endswith("+") or any(cell in ("+", "-") for cell in cells)):
        return [_parse_row(cells, number, header, has_decimal_commas)]
    if label_first := _LABEL_FIRST.fullmatch(line):
        return [_parse_row([label_first[1], label_first[2]], number, (), has_decimal_commas)]
    return parse_sum(line.strip().strip('"'), number, has_decimal_commas=has_decimal_commas)


def _is_label(cell: str) -> bool:
    return bool(re.fullmatch(r"\[\s*\]|\[?\s*(?:[ixyz]+|(?:[ixyz]_?\d+\s*)+)\s*\]?", cell.strip(), re.IGNORECASE))


def _parse_row(cells: Sequence[str], line: int, header: Sequence[str], has_decimal_commas: bool) -> Term:
    names = header if len(header) == len(cells) else [""] * len(cells)
    # Where the header names the coefficients' column, other columns are the user's own business.
    chosen = [name for name in names if re.match(r"coef|weight|value|re(al)?\b|im(ag|\b)", name)]
    named = [
        (name, cell)
        for name, cell in zip(names, cells, strict=True)
        if cell and (not chosen or name in chosen or _is_label(cell))
    ]
    labels = [cell for _, cell in named if _is_label(cell)]
    numbers = [(name, cell) for name, cell in named if not _is_label(cell)]
    if not labels and len(numbers) == 1:
        raise fault(line, f"The row {numbers[0][1][:30]!r} has no Pauli label. Write I for the identity.")
    has_parts = [name.startswith("im") for name, _ in numbers] == [False, True]
    if len(labels) != 1 or not (has_parts or (len(numbers) == 1 and not numbers[0][0].startswith("im"))):
        raise fault(
            line,
            "A row needs one label of I, X, Y and Z and one coefficient, or columns headed real and imag. "
            "With decimal commas, separate the cells by semicolons.",
        )
    for _, cell in numbers:
        if re.fullmatch(r"\([\d.,]+\)", cell):
            raise fault(line, f"{cell} is ambiguous: spreadsheets bracket negative numbers. Write it with its sign.")
    parts = [parse_number(cell, line, has_decimal_commas=has_decimal_commas) for _, cell in numbers]
    return Term(parts[0] + 1j * sum(parts[1:]), parse_label(labels[0], line), line)
