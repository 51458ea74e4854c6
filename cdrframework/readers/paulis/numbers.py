"""Reads coefficients: real or complex, with a decimal point or a decimal comma."""

import re

from cdrframework.readers.paulis.terms import fault

REAL = r"(?:\d+[.,]\d*|[.,]\d+|\d+)(?:[ed][+-]?\d+)?"
_COEFFICIENT = re.compile(rf"[+-]?{REAL}[ji]?(?:[+-]{REAL}[ji])?", re.ASCII)
_BARE = re.compile(r"\s*[+-]?[\d.,]+(?:[eE][+-]?\d+)?\s*")
_SURE_DECIMAL_COMMA = re.compile(r"(?<![\w,.])(?:0,\d+|\d+,(?:\d{1,2}|\d{4,}))(?![\d,.])")


def is_number(text: str) -> bool:
    return bool(_BARE.fullmatch(text))


def is_coefficient(text: str) -> bool:
    """Whether it is one number, real or complex, perhaps in brackets. A capital I is the identity."""
    return "I" not in text and bool(_COEFFICIENT.fullmatch(_plain(text)))


def shows_decimal_comma(text: str) -> bool:
    """Whether some number has a comma that cannot mark thousands."""
    return bool(_SURE_DECIMAL_COMMA.search(text))


def parse_number(text: str, line: int | None, *, has_decimal_commas: bool = False) -> complex:
    """`has_decimal_commas` settles a number such as 1,234, where the rest of the file shows it."""
    plain = _plain(text)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", plain) and not has_decimal_commas:
        raise fault(line, f"{text!r} is ambiguous: its comma may mark decimals or thousands. Write it with a point.")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", plain) and has_decimal_commas:
        raise fault(line, f"{text!r} is ambiguous beside decimal commas: its point may mark thousands. Use one style.")
    try:
        if not _COEFFICIENT.fullmatch(plain):
            raise ValueError
        number = complex(plain.replace(",", ".").replace("d", "e").replace("i", "j"))
        if abs(number) == float("inf"):
            raise ValueError
    except (ValueError, OverflowError):
        raise fault(line, f"{text[:40]!r} is not a finite number.") from None
    return number


def _plain(text: str) -> str:
    return re.sub(r"\s*([()+-])\s*", r"\1", text.strip().lower()).strip("()")
