"""Parses observables in JSON: labels to coefficients, lists of pairs, and HamLib's letters by qubit."""

import json
import re
from typing import Any

from cdrframework.errors import CDRError
from cdrframework.readers.paulis.numbers import parse_number
from cdrframework.readers.paulis.sums import parse_label
from cdrframework.readers.paulis.terms import Term, fault


class _Pairs(list[tuple[str, Any]]):
    """A JSON object with every one of its keys: a dict would silently drop a term that is repeated."""


def looks_like_json(text: str) -> bool:
    return bool(re.match(r"\s*(\{|\[\s*[\[{])", text))


def parse_json(text: str) -> list[Term]:
    try:
        content = json.loads(text, object_pairs_hook=_Pairs, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise fault(error.lineno, f"This is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise CDRError("The JSON nests too deeply to be a list of terms.") from None
    if not content:
        raise CDRError("There is no Pauli term in the JSON.")
    terms = []
    for position, entry in enumerate(content, 1):
        try:
            if isinstance(entry, _Pairs) or not isinstance(entry, list | tuple) or len(entry) != 2:
                raise CDRError("It must be a label and a coefficient.")
            terms.append(Term(_coefficient(entry[1]), _paulis(entry[0]), None))
        except CDRError as error:
            raise CDRError(f"entry {position}: {error}") from None
    return terms


def _coefficient(value: Any) -> complex:
    if isinstance(value, list) and len(value) == 2 and all(isinstance(part, str) for part in value):
        return parse_number(value[0], None) + 1j * parse_number(value[1], None)
    return parse_number(value if isinstance(value, str) else json.dumps(value), None)


def _paulis(label: Any) -> dict[int, str] | str:
    if isinstance(label, _Pairs) and all(isinstance(letter, str) and len(letter) == 1 for _, letter in label):
        return parse_label(" ".join(f"{letter}{qubit.strip()}" for qubit, letter in label), None)
    if isinstance(label, str):
        return parse_label(label, None)
    raise CDRError('Its label must be text such as "ZZI", or letters by qubit such as {"0": "Z"}.')
