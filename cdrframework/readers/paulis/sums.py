"""Parses sums of Pauli terms: '0.5 Z0 Z1 - X2', '2 * XZI', and OpenFermion's '(0.5+0j) [X0 Y1] +'."""

import re
from collections.abc import Iterator

from cdrframework.errors import CDRError
from cdrframework.readers.paulis.numbers import REAL, parse_number
from cdrframework.readers.paulis.terms import EXAMPLES, Term, fault, two_readings

_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<number>\(\s*[+-]?{REAL}j?(?:\s*[+-]\s*{REAL}[ji])?\s*\) | {REAL}(?:[+-]{REAL})?j | {REAL})
    | (?P<indexed>[ixyz]_?\d+ | [ixyz]\(\d+\))
    | (?P<dense>[ixyz]+\b)
    | (?P<sign>[+-])
    | (?P<open>\[) | (?P<close>\]) | (?P<times>\*)
    )""",
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_IMAGINARY_OR_IDENTITY = re.compile(rf"(?<![\w.,])({REAL})i\b")
# As in '0.5 + 0j Z0' and '0.5 -0.0 Z0'.
_COMPLEX_WITHOUT_BRACKETS = re.compile(
    rf"(?<![\w.,(+-])([+-]?{REAL})(\s+[+-]\s*{REAL}j|[+-]\s+{REAL}j|\s+[+-]0[.,]?0*(?![\w.,+-]))(?!\s*\))",
    re.IGNORECASE,
)


def parse_sum(text: str, line: int | None, *, has_decimal_commas: bool = False) -> list[Term]:
    """The terms of one line. A plus at its end joins it to the next, as in OpenFermion."""
    tokens = list(_tokens(text, line))
    if imaginary := _IMAGINARY_OR_IDENTITY.search(text):
        raise two_readings(line, f"{imaginary[1]} I", f"{imaginary[1]}j")
    if parts := _COMPLEX_WITHOUT_BRACKETS.search(text):
        raise two_readings(line, f"{parts[1]} I {parts[2]} ...", f"({parts[0].strip()}) ...")
    if tokens and tokens[-1] == ("sign", "+"):
        tokens.pop()
    kinds = ["start", *(kind for kind, _ in tokens), "end"]
    for before, kind, after in zip(kinds, kinds[1:], kinds[2:], strict=False):
        if kind == "times" and (before not in ("number", "indexed") or after not in ("indexed", "dense", "open")):
            raise fault(line, "A * must come before a Pauli factor. Give each term one coefficient, in front.")
    terms: list[Term] = []
    while tokens:
        coefficient: complex = 1
        if terms and tokens[0][0] != "sign":
            raise fault(line, f"Expected + or - before {tokens[0][1]!r}.")
        while tokens and tokens[0][0] == "sign":
            coefficient *= -1 if tokens.pop(0)[1] == "-" else 1
        has_number = bool(tokens) and tokens[0][0] == "number"
        if has_number:
            coefficient *= parse_number(tokens.pop(0)[1], line, has_decimal_commas=has_decimal_commas)
        end = next((at for at, (kind, _) in enumerate(tokens) if kind in ("sign", "number")), len(tokens))
        if not end and not has_number:
            raise fault(line, "A sign has no term after it.")
        terms.append(Term(coefficient, _paulis(tokens[:end], line), line))
        del tokens[:end]
    return terms


def parse_label(text: str, line: int | None) -> dict[int, str] | str:
    """One term without a coefficient. Empty text is the identity."""
    return _paulis(list(_tokens(text, line)), line)


def lone_label(text: str) -> dict[int, str] | str | None:
    """None unless the text is one term without a coefficient."""
    label = text.strip(" \t'\"")
    try:
        return parse_label(label, None) if label else None
    except CDRError:
        return None


def is_label(text: str) -> bool:
    return bool(re.fullmatch(r"\[\s*\]|\[?\s*(?:[ixyz]+|(?:[ixyz]_?\d+\s*)+)\s*\]?", text.strip(), re.IGNORECASE))


def has_only_tokens_of_a_sum(text: str) -> bool:
    return not _TOKEN.sub("", text).strip()


def _tokens(text: str, line: int | None) -> Iterator[tuple[str, str]]:
    position, text = 0, text.rstrip()
    while position < len(text):
        if (match := _TOKEN.match(text, position)) is None:
            raise fault(
                line,
                f"Cannot read {text[position:].strip()[:30]!r}. {EXAMPLES}",
            )
        kind = match.lastgroup or ""
        if kind == "dense" and re.fullmatch("i[IXYZ]+", label := match[kind]):
            # Qiskit and Stim print a phase so.
            raise two_readings(line, label.upper(), f"1j {label[1:]}")
        yield kind, match[kind].upper()
        position = match.end()


def _paulis(tokens: list[tuple[str, str]], line: int | None) -> dict[int, str] | str:
    tokens = [token for token in tokens if token[0] != "times"]
    if len(tokens) > 1 and (tokens[0][0], tokens[-1][0]) == ("open", "close"):
        tokens = tokens[1:-1]
    if len(tokens) == 1 and tokens[0][0] == "dense":
        return {} if tokens[0][1] == "I" else tokens[0][1]
    letters: dict[int, str] = {}
    for kind, text in tokens:
        if kind != "indexed":
            raise fault(line, f"{text!r} is out of place. A term is one label such as ZZI, or factors such as Z0 Z1.")
        qubit = int(text[1:].strip("_()").lstrip("0")[:12] or 0)
        if qubit in letters:
            raise fault(line, f"A term has two factors on qubit {qubit}. Multiply them out.")
        letters[qubit] = text[0]
    return letters
