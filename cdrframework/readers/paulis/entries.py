"""Reads terms from the lists and dicts that JSON and Python's literals both come to. Numbers are still text."""

import json
import re
from typing import Any

from cdrframework.errors import CDRError
from cdrframework.readers.paulis.numbers import parse_number
from cdrframework.readers.paulis.projectors import is_projector_label
from cdrframework.readers.paulis.sums import parse_label
from cdrframework.readers.paulis.terms import Term

LABEL_KEY = re.compile(r"(?:pauli_?)?(?:label|string|term|word)s?|paulis?|op(?:erator)?s?", re.IGNORECASE)
COEFFICIENT_KEY = re.compile(r"(?:coef(?:f|ficient)?|weight)s?", re.IGNORECASE)
_PARTS = {"real": "real", "re": "real", "imag": "imag", "im": "imag"}


class Number(str):
    """What was written without quotes, and so is no label of projectors."""


class Pairs(list[tuple[Any, Any]]):
    """A dict with every one of its keys: a real one would silently drop a term that is repeated."""


def parse_entries(content: list[Any]) -> list[Term]:
    """From labels with coefficients, as a dict, pairs or records."""
    if not content:
        raise CDRError("There is no Pauli term between the brackets.")
    terms = []
    for position, entry in enumerate(content, 1):
        try:
            label, coefficient = _label_and_coefficient(entry)
            terms.append(Term(_coefficient(coefficient), _paulis(label), None))
        except CDRError as error:
            raise CDRError(f"entry {position}: {error}") from None
    if any(term.paulis and isinstance(term.paulis, dict) for term in terms):
        # Among numbered factors, I0 is one of them, and no projector.
        return [term._replace(paulis={}) if re.fullmatch(r"(I\d+)+", str(term.paulis)) else term for term in terms]
    return terms


def _label_and_coefficient(entry: Any) -> tuple[Any, Any]:
    match entry:
        case Pairs():
            fields = _fields(entry)
            labels = [fields.pop(key) for key in list(fields) if LABEL_KEY.fullmatch(key)]
            if len(labels) == 1 and fields and fields.keys() <= _PARTS.keys():
                return labels[0], Pairs(fields.items())
            if len(labels) == len(fields) == 1 and all(map(COEFFICIENT_KEY.fullmatch, fields)):
                return labels[0], fields.popitem()[1]
        case [Number() | [Number(), Number()] as coefficient, str(label)] if not isinstance(label, Number):
            return label, coefficient
        case [label, coefficient]:
            return label, coefficient
        case [str(letters), list(qubits), coefficient] if len(letters) == len(qubits):
            return Pairs(zip(qubits, letters, strict=True)), coefficient
        case [label, Number() as real, Number() as imaginary]:
            return label, [real, imaginary]
    raise CDRError('It must be a label and a coefficient, as a pair or under the keys "label" and "coeff".')


def _fields(record: Pairs) -> dict[str, Any]:
    fields = {str(key): value for key, value in record}
    if len(fields) < len(record):
        raise CDRError("It has a key twice. Remove one.")
    return fields


def _coefficient(value: Any) -> complex:
    match value:
        case Pairs() if value and _fields(value).keys() <= _PARTS.keys():
            parts = _fields(Pairs((_PARTS[key], part) for key, part in value))
            return _coefficient([parts.get(part, "0") for part in ("real", "imag")])
        case [str(real), str(imaginary)]:
            return parse_number(real, None) + 1j * parse_number(imaginary, None)
    return parse_number(value if isinstance(value, str) else json.dumps(value), None)


def _paulis(label: Any) -> dict[int, str] | str:
    if isinstance(label, str) and not isinstance(label, Number):
        return label if is_projector_label(label) else parse_label(label, None)
    if isinstance(label, list) and all(map(_is_qubit_and_letter, label)):
        return parse_label(" ".join(f"{letter}{qubit.strip()}" for qubit, letter in label), None)
    raise CDRError('Its label must be text such as "ZZI", or letters by qubit such as {"0": "Z"}.')


def _is_qubit_and_letter(pair: Any) -> bool:
    match pair:
        case [str(qubit), str(letter)]:
            return qubit.strip().isdecimal() and len(letter) == 1
    return False
