"""Refuses lines that were read as sums, but could mean something else."""

import re
from collections.abc import Sequence
from itertools import pairwise

from cdrframework.errors import CDRError
from cdrframework.readers.paulis.numbers import REAL, is_coefficient, is_number
from cdrframework.readers.paulis.sums import lone_label, parse_sum
from cdrframework.readers.paulis.terms import Line, fault, two_readings

_LABEL_AND_NUMBER = re.compile(
    rf"""["']?(?P<label> \[[^\]\n]*\] | [ixyz][ixyz\d_()]*+ (?:[ \t*]+[ixyz][ixyz\d_()]*+)*+ )["']?
    \s+ (?P<number> \([^()]*\) | [+-]?{REAL}j?(?:[+-]{REAL}j)? ) [\s,;+]*""",
    re.IGNORECASE | re.VERBOSE,
)
_STARTS_WITH_A_FACTOR = re.compile(r"\s*[ixyz\[]", re.IGNORECASE)
_ENDS_WITH_A_NUMBER = re.compile(r"(?:^|[\s+-])\(?[\d.,][\d.,eEdDjJ+-]*\)?\s*$")
_SIGN_BETWEEN_TERMS = re.compile(r"[^\s(eE]\s*[+-]")


def refuse_second_readings(lines: Sequence[Line], sums: Sequence[Line]) -> None:
    """`sums` are those of the `lines` that are no rows of a table."""
    _refuse_stray_numbers(lines)
    _refuse_half_rows(lines, sums)
    _refuse_broken_terms(sums)
    if sums:
        _refuse_labels_before_their_numbers(lines)
    _refuse_columns_of_numbers(sums)


def _refuse_stray_numbers(lines: Sequence[Line]) -> None:
    """A number by itself may be a constant, a count of terms, or the coefficient of the label above or below."""
    texts = ["", *(line.text.strip() for line in lines), ""]
    for line, before, text, after in zip(lines, texts, texts[1:], texts[2:], strict=False):
        if not is_coefficient(text):
            continue
        is_joined = not is_number(text) and bool(re.match(r"[+-]\s", text))
        for label in (before, after):
            if lone_label(label.lstrip("+-")) is not None and not is_joined and not label.startswith(("+ ", "- ")):
                raise two_readings(line.number, f"{label} + {text}", f"{text} * {label}")
        is_count = text.isdecimal() and len(lines) > 1 and not before.endswith("+")
        if is_count or (is_number(text) and is_number(after)):
            raise fault(line.number, "This number has no label on its line. Write I beside it for the identity.")


def _refuse_half_rows(lines: Sequence[Line], sums: Sequence[Line]) -> None:
    """A lone number and a lone label in one table belong together, or the rows between them are shifted."""
    number = next((line for line in sums if is_coefficient(line.text)), None)
    label = next((line for line in sums if lone_label(line.text) is not None), None)
    if number and label and len(sums) < len(lines):
        raise fault(
            number.number,
            f"This row has no label, and line {label.number} has no coefficient. Give each row of a table both.",
        )


def _refuse_broken_terms(sums: Sequence[Line]) -> None:
    """Where a long sum was wrapped, a line may end inside a term."""
    is_wrapped = any(_SIGN_BETWEEN_TERMS.search(line.text) and len(_terms(line.text)) > 1 for line in sums)
    for (number, text), (_, following) in pairwise(sums):
        is_indented = len(following) - len(following.lstrip()) > len(text) - len(text.lstrip())
        may_go_on = (is_wrapped or is_indented or _ENDS_WITH_A_NUMBER.search(text)) and not text.rstrip().endswith("+")
        if may_go_on and _STARTS_WITH_A_FACTOR.match(following) and _terms(f"{text} {following}"):
            end, start = text.strip()[-25:], following.strip()[:25]
            raise two_readings(number, f"{end} + {start}", f"{end} {start}")


def _refuse_labels_before_their_numbers(lines: Sequence[Line]) -> None:
    """As in 'ZZ -0.5 XX -0.3', wherever the lines end."""
    text, pairs, position = "\n".join(line.text.strip() for line in lines), [], 0
    while pair := _LABEL_AND_NUMBER.match(text, position):
        pairs.append(pair)
        position = pair.end()
    if position == len(text):
        apart = " + ".join(f"{pair['label']} + {pair['number']}" for pair in pairs[:4])
        together = " + ".join(f"{pair['number']} {pair['label']}" for pair in pairs[:4])
        raise two_readings(lines[0].number, apart, together)


def _refuse_columns_of_numbers(sums: Sequence[Line]) -> None:
    """A sum has one constant. More, with only spaces around them, are an index, imaginary parts or coefficients."""
    loose = []
    for number, text in sums:
        words = ["", *text.split(), ""]
        loose += [
            (number, word)
            for before, word, after in zip(words, words[1:], words[2:], strict=False)
            if before not in ("+", "-") and (not after or (after[0] in "+-" and after[1:])) and is_coefficient(word)
        ]
        if len(loose) > 1:
            raise fault(
                number,
                f"{loose[0][1]} and {loose[1][1]} are ambiguous: constants to add, or cells of a table? Write I beside "
                "a constant, and give a table one label and one coefficient in each row.",
            )


def _terms(text: str) -> Sequence[object]:
    """Empty if it is no sum."""
    try:
        return parse_sum(text, None, has_decimal_commas=False)
    except CDRError:
        return ()
