"""Reads what PennyLane prints: '0.5 * (Z(0) @ Z(1)) + -1.2 * X(2)'."""

import re

from cdrframework.readers.paulis.products import parse_formula
from cdrframework.readers.paulis.sums import has_only_tokens_of_a_sum
from cdrframework.readers.paulis.terms import Term

_IDENTITY = r"I(?:dentity)?\b(?:\([^()]*\))?"
_PAULI = r"(?:Pauli)?(?P<letter>[XYZ])\((?:wires=)?\[?(?P<qubit>[^()\[\]]*)\]?\)"


def recognises(text: str) -> bool:
    """A plain sum may write Z(0) too, and is freer with spaces and line ends."""
    return bool(re.search(r"\b(Pauli)?([IXYZ]|Identity)\(", text)) and not has_only_tokens_of_a_sum(text)


def parse(text: str) -> list[Term]:
    return parse_formula(text, rf"(?:qml\.)?(?:{_IDENTITY}|{_PAULI})")
