"""Tells a title or a header, which may be skipped, from a mistyped term, which must not be."""

import re
import warnings

from cdrframework.errors import CDRWarning
from cdrframework.readers.paulis.delimited import cells_of
from cdrframework.readers.paulis.numbers import is_number
from cdrframework.readers.paulis.sums import is_label
from cdrframework.readers.paulis.terms import Line, fault

_LONGEST = 500
_WORD = re.compile(r"[^\W\d_]{2,}")
_TRACE_OF_A_TERM = re.compile(
    r"""
      \[\s*\w\d                         # 0.5 [Q0 Z1]
    | \b[xyz]\d                         # half Z0
    | ^\W*\d*[.,]\d                     # 0.5 times this
    | ^\W*\d+\W+[ixyz]+\b               # 2 ZZ or so
    | ^\W*[ixyz]+\W+(?:\d|nan|inf)      # ZZ nan
    | ^\W*\d+\W*[a-z]\w*\W*$            # 2 ZQ
    | ^\W*\w+[^\w\n]+\d[\d.,]*\W*$      # ZQ 2
    | ^\W*(?:[ixyz]+\b\W*)+$            # ZZ, XX, YY
    | \d[.,]\d\S*\s+(?-i:[IXYZ]+)\W*$   # Hamiltonian: 0.5 ZZ
    """,
    re.IGNORECASE | re.VERBOSE,
)
# But not "coupling constant" or "on-site repulsion", which are a model's parameters.
_NAMES_A_CONSTANT = re.compile(
    r"identity|offset|nuclear|^\W*(?:const|shift|e_?(?:nuc|core|0\b))|constant (?:term|part)|core energy|energy shift",
    re.IGNORECASE,
)
_STARTS_A_PRINTED_OPERATOR = re.compile(
    r"\s*(?:[\[{(]|\w+\s*=|[-+\d.\s*(]*(?:SparsePauliOp|qml\.|Pauli[XYZ]\(|Identity\())"
)
# "H =" before a sum, but not a spreadsheet's "sep=".
_NAME_AND_EQUALS = re.compile(r"\s*(?!sep)([A-Za-z]\w*)\s*=(?!=)")


def pass_over(text: str, line: int | None) -> None:
    """For text that is no term. If it has a number, the user gets to know."""
    shown = repr(text.strip()[:60])
    if _NAMES_A_CONSTANT.search(text) and re.search(r"\d[.,]\d|[=:]\W*\d|-\d", text):
        cure = "If it is, write it as a term with I. If not, make it a # comment or remove it."
        raise fault(line, f"{shown} may be a constant term. {cure}")
    if re.search(r"\d", text):
        place = f"Line {line} of the observable, {shown}, was taken for a title" if line else f"{shown} is no term"
        warnings.warn(f"{place}, so its numbers were left out.", CDRWarning, stacklevel=2)


def split_titles(text: str) -> tuple[list[Line], str]:
    """The titles before an operator that is not read line by line, and the text with those lines left empty."""
    titles, start = [], 0
    for number, line in enumerate(re.finditer(r"(?m)^.*\n", text), 1):
        if line[0].strip():
            if _STARTS_A_PRINTED_OPERATOR.match(line[0]) or not is_heading(line[0][:-1]):
                break
            titles.append(Line(number, line[0]))
            start = line.end()
    return titles, "\n" * text.count("\n", 0, start) + text[start:]


def without_name(text: str) -> str:
    """Without the 'H =' in front. 'R = 0.74' on a line of its own names a number, and not what follows."""
    if not (name := _NAME_AND_EQUALS.match(text)):
        return text
    value, _, rest = text[name.end() :].partition("\n")
    is_continued = not rest.strip() or re.match(r"\s*(\+|-\s)", rest)
    is_the_operators = re.fullmatch(r"H|[hH]am\w*", name[1]) or _NAMES_A_CONSTANT.search(name[1])
    if is_number(value.partition("#")[0]) and not is_continued and not is_the_operators:
        cause = f"{name[1]} = {value.strip()} is ambiguous: a note, or a term? Put # before it, or I after it."
        raise fault(name[0].count("\n") + 1, cause)
    return "\n" * name[0].count("\n") + text[name.end() :]


def is_heading(text: str) -> bool:
    if len(text) > _LONGEST or not _WORD.search(text):
        return False
    return not (_TRACE_OF_A_TERM.search(text) or _is_a_formula(text) or _has_a_cell_of_a_row(text))


def _is_a_formula(text: str) -> bool:
    """'-J*ZZ' and 'pi ZZ' are, and 'The XX model' is not."""
    return bool(re.search(r"\b[IXYZ]{2,}\b", text) and (len(text.split()) <= 2 or re.search(r"[+*=]|\s-", text)))


def _has_a_cell_of_a_row(text: str) -> bool:
    """As in 'some words,0.5' and 'ZZ about 0.5'."""
    words = text.split()
    first_word = words[:1] if len(words) <= 3 and re.search(r"\d", text) else []
    return any(is_label(cell) or is_number(cell) for cell in [*cells_of(text), *first_word, text.rpartition(",")[2]])
