"""Reads terms from the lists and dicts that JSON and Python's literals both come to. Numbers are still text."""

import json
import re
from typing import Any

from cdrframework.errors import CDRError
from cdrframework.readers.paulis.headings import pass_over
from cdrframework.readers.paulis.numbers import parse_number
from cdrframework.readers.paulis.projectors import is_projector_label
from cdrframework.readers.paulis.sums import parse_label
from cdrframework.readers.paulis.terms import Term


class Pairs(list[tuple[Any, Any]]):
    """A dict with every one of its keys: a real one would silently drop a term that is repeated."""


def parse_entries(content: list[Any]) -> list[Term]:
    """From labels with coefficients, as a dict, pairs or records; by themselves, or under the key "paulis"."""
    if isinstance(content, Pairs) and any(key == "paulis" for key, _ in content):
        content = _under_paulis(content)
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


def _under_paulis(content: Pairs) -> list[Any]:
    found, *others = (value for key, value in content if key == "paulis")
    if others or not isinstance(found, list):
        raise CDRError('The key "paulis" must come once, with a list of terms.')
    for key, value in content:
        if key != "paulis":
            pass_over(f"{key}: {json.dumps(value)}", None)
    return found


def _label_and_coefficient(entry: Any) -> tuple[Any, Any]:
    match entry:
        case Pairs():
            fields = _fields(entry)
            if fields.keys() in ({"label", "coeff"}, {"label", "coefficient"}):
                return fields.pop("label"), fields.popitem()[1]
        case [label, coefficient]:
            return label, coefficient
        case [str(letters), list(qubits), coefficient] if len(letters) == len(qubits):
            return Pairs(zip(qubits, letters, strict=True)), coefficient
    raise CDRError('It must be a label and a coefficient, as a pair or under the keys "label" and "coeff".')


def _fields(record: Pairs) -> dict[str, Any]:
    fields = {str(key): value for key, value in record}
    if len(fields) < len(record):
        raise CDRError("It has a key twice. Remove one.")
    return fields


def _coefficient(value: Any) -> complex:
    match value:
        case Pairs() if value and _fields(value).keys() <= {"real", "imag"}:
            return _coefficient([_fields(value).get(part, "0") for part in ("real", "imag")])
        case [str(real), str(imaginary)]:
            return parse_number(real, None) + 1j * parse_number(imaginary, None)
    return parse_number(value if isinstance(value, str) else json.dumps(value), None)


def _paulis(label: Any) -> dict[int, str] | str:
    if isinstance(label, str):
        return label if is_projector_label(label) else parse_label(label, None)
    if isinstance(label, list) and all(map(_is_qubit_and_letter, label)):
        return parse_label(" ".join(f"{letter}{qubit.strip()}" for qubit, letter in label), None)
    raise CDRError('Its label must be text such as "ZZI", or letters by qubit such as {"0": "Z"}.')


def _is_qubit_and_letter(pair: Any) -> bool:
    match pair:
        case [str(qubit), str(letter)]:
            return qubit.strip().isdecimal() and len(letter) == 1
    return False
