"""Reads dense labels with Qiskit's projectors 0, 1, +, -, r and l, such as '0I+'."""

import re

from cdrframework.readers.paulis.terms import Term

_FACTORS_OR_A_PAULI = re.compile(r"(?=.*[XYZ]\d)(?:[IXYZ]\d+)+|[+-]?1?[IXYZ]+")
# No sum has these letters, a coefficient of 0 or a sign at its end, and none is written in I, 0 and 1 alone.
_SIGN_OF_A_PROJECTOR = re.compile(r"[rl]|(?<![01])0|1I*[+-]\Z|\AI*[01][I01]*\Z")


def is_projector_label(label: str) -> bool:
    """Z0Z1 is two numbered factors, and -ZZ a Pauli with a sign."""
    return bool(re.fullmatch(r"[IXYZ01+\-rl]+", label)) and not _FACTORS_OR_A_PAULI.fullmatch(label)


def recognises(text: str) -> bool:
    """A label by itself, unless it may be a sum such as X0+Z1, XX+ZZ or ZZ-1."""
    word = text.strip()
    is_a_label = len(word) > 1 and re.fullmatch(r"[IXYZ01+\-rl]+", word) and not re.search(r"[XYZ]\d", word)
    return bool(is_a_label and _SIGN_OF_A_PROJECTOR.search(word))


def parse(text: str) -> list[Term]:
    return [Term(1, text.strip(), None)]
