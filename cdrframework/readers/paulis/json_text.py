"""Reads JSON: '{"IZZ": 0.5}', lists of pairs or records, and HamLib's letters by qubit."""

import json
import re

from cdrframework.errors import CDRError
from cdrframework.readers.paulis import python_text
from cdrframework.readers.paulis.entries import Pairs, parse_entries
from cdrframework.readers.paulis.terms import Term, fault


def recognises(text: str) -> bool:
    return bool(re.match(r"""\s*(\{|\[\s*[\[{])[\s\[{]*+(?!['(])""", text))


def parse(text: str) -> list[Term]:
    try:
        content = json.loads(text, object_pairs_hook=Pairs, parse_float=str, parse_int=str, parse_constant=str)
        return parse_entries(content)
    except json.JSONDecodeError as error:
        # A Python dict with double quotes starts as JSON does.
        if python_text.is_python(text):
            return python_text.parse(text)
        raise fault(error.lineno, f"This is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise CDRError("The JSON nests too deeply to be a list of terms.") from None
