"""Tells a title or a header, which may be skipped, from a mistyped term, which must not be."""

import re

from cdrframework.readers.paulis.delimited import cells_of
from cdrframework.readers.paulis.numbers import is_number
from cdrframework.readers.paulis.sums import is_label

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
    | ^\W*[ixyz]+\W*$                   # ZZ,
    """,
    re.IGNORECASE | re.VERBOSE,
)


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
