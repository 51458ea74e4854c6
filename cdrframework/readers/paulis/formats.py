"""Tells the format of an observable by its content, and hands the text to that reader."""

import re

from cdrframework.readers.paulis import cirq_text, json_text, pennylane_text, projectors, python_text, qulacs_text
from cdrframework.readers.paulis.headings import pass_over, split_titles, without_name
from cdrframework.readers.paulis.lines import parse_lines
from cdrframework.readers.paulis.terms import Term

# Each has recognises(text) and parse(text). What none of them knows is read line by line.
_READERS = (json_text, python_text, cirq_text, pennylane_text, qulacs_text, projectors)
_STRING_OR_COMMENT = re.compile(
    r"""(?P<string>"(?:[^"\\\n]|\\.)*+" | '[^'\n]*')
    | \#[^\n]*
    | //(?![ ]*[\d.]+[ ]*[*,)\]}])[^\n]*    # but not a division, which must be refused
    | /\*(?:(?!/\*).)*?\*/""",
    re.DOTALL | re.VERBOSE,
)


def terms_of(text: str) -> list[Term]:
    titles, body = split_titles(_without_comments(text))
    body = without_name(body)
    for reader in _READERS:
        if reader.recognises(body):
            for title in titles:
                pass_over(title.text, title.number)
            terms: list[Term] = reader.parse(body)
            return terms
    return parse_lines(text)


def _without_comments(text: str) -> str:
    """Lines keep their numbers."""
    return _STRING_OR_COMMENT.sub(lambda match: match["string"] or "\n" * match[0].count("\n"), text)
