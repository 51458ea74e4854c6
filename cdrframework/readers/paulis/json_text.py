"""Reads JSON: '{"IZZ": 0.5}', lists of pairs or records, and HamLib's letters by qubit."""

import json
import re

from cdrframework.errors import CDRError
from cdrframework.readers.paulis import python_text
from cdrframework.readers.paulis.documents import parse_document
from cdrframework.readers.paulis.entries import Number, Pairs
from cdrframework.readers.paulis.terms import Term, fault


def recognises(text: str) -> bool:
    return bool(re.match(r"""\s*(\{|\[\s*[\[{])[\s\[{]*+(?!['(])""", text))


def parse(text: str) -> list[Term]:
    try:
        content = json.loads(text, object_pairs_hook=Pairs, parse_float=Number, parse_int=Number, parse_constant=Number)
        return parse_document(content)
    except json.JSONDecodeError as error:
        # A Python dict with double quotes starts as JSON does.
        if python_text.is_python(text):
            return python_text.parse(text)
        raise fault(error.lineno, f"This is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise CDRError("The JSON nests too deeply to be a list of terms.") from None
