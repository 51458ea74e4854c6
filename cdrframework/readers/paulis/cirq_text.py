"""Reads what Cirq prints for line qubits: '0.500*Z(q(0))*Z(q(1))-1.200*X(q(2))'."""

import re
import warnings

from cdrframework.errors import CDRWarning
from cdrframework.readers.paulis.products import parse_formula
from cdrframework.readers.paulis.terms import Term

# Three decimals that all matter, or a term that they have wiped out.
_ROUNDED = re.compile(r"(?:\.\d\d[1-9]|\b0\.000)\*")


def recognises(text: str) -> bool:
    return bool(re.search(r"[XYZ]\(q\(", text))


def parse(text: str) -> list[Term]:
    terms = parse_formula(text, r"I\b|(?P<letter>[XYZ])\(q\((?P<qubit>[^()]*)\)\)")
    if _ROUNDED.search(text) and not re.search(r"\.\d{4}", text):
        advice = 'Cirq prints coefficients to three decimals, so these may be rounded. Print f"{operator:.17g}".'
        warnings.warn(advice, CDRWarning, stacklevel=2)
    return terms
