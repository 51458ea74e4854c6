"""Reads Qulacs' terms, which have a space before each qubit: '0.5 Z 0 Z 1'."""

import re

from cdrframework.readers.paulis.lines import parse_lines
from cdrframework.readers.paulis.terms import Term

_FACTOR = r"\b([IXYZ])[ \t]+(\d+)(?![\w.,])"


def recognises(text: str) -> bool:
    """Only after a coefficient or another factor: 'Z 1' by itself is a label and its coefficient."""
    return bool(re.search(rf"[\d.)j][ \t*]+{_FACTOR}", text, re.IGNORECASE))


def parse(text: str) -> list[Term]:
    return parse_lines(re.sub(_FACTOR, r"\1\2", text, flags=re.IGNORECASE))
