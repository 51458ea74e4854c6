"""Multiplies out sums and products in brackets, for the formats that print operators as formulas."""

import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import attrs

from cdrframework.readers.paulis.numbers import parse_number
from cdrframework.readers.paulis.terms import Term, fault

_DEEPEST = 50
_MOST_MADE_BY_BRACKETS = 100_000
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NUMBER = rf"\(\s*-?{_REAL}[+-]{_REAL}j\s*\)|{_REAL}j?"


class _Product(NamedTuple):
    coefficient: complex
    letters: dict[int, str]
    line: int


class _Token(NamedTuple):
    """A number or a factor has a `value`."""

    text: str
    line: int
    value: _Product | None = None


def parse_formula(text: str, factor: str) -> list[Term]:
    """`factor` is the pattern of one Pauli on one qubit, with the groups `letter` and `qubit`."""
    formula = _Formula(deque(_tokens(text, factor)))
    products = formula.sum(0)
    formula.expect("")
    return [Term(*product) for product in products]


def _tokens(text: str, factor: str) -> Iterator[_Token]:
    line = 1
    for match in re.finditer(rf"(?P<number>{_NUMBER})|(?P<factor>{factor})|\n|\S", text, re.ASCII):
        if match["number"]:
            yield _Token(match[0], line, _Product(parse_number(match[0], line), {}, line))
        elif match["factor"]:
            yield _Token(match[0], line, _Product(1, _letters(match["letter"], match["qubit"], line), line))
        elif match[0] != "\n":
            yield _Token(match[0], line)
        line += match[0].count("\n")
    yield _Token("", text.rstrip().count("\n") + 1)


def _letters(letter: str | None, qubit: str | None, line: int) -> dict[int, str]:
    if letter is None or qubit is None:
        return {}
    if not re.fullmatch(r"\s*[0-9]{1,12}\s*", qubit):
        raise fault(
            line,
            f"The qubit ({qubit[:30]}) has no number. Number the qubits from 0, or pass the circuit and the "
            "operator themselves to mitigate.",
        )
    return {int(qubit): letter}


@attrs.define
class _Formula:
    tokens: deque[_Token]
    made_by_brackets: int = 0

    def expect(self, text: str) -> None:
        if (token := self.tokens.popleft()).text != text:
            raise _unexpected(token, f"+, -, * or {text or 'the end'}")

    def sum(self, depth: int) -> list[_Product]:
        products = self._product(depth)
        while self.tokens[0].text in ("+", "-"):
            products += self._product(depth)
        return products

    def _product(self, depth: int) -> list[_Product]:
        left = self._signed(depth)
        while self.tokens[0].text in ("*", "@"):
            line, right = self.tokens.popleft().line, self._signed(depth)
            self.made_by_brackets += (len(left) - 1) * (len(right) - 1)
            if self.made_by_brackets > _MOST_MADE_BY_BRACKETS:
                raise fault(line, "The products of sums make too many terms. Simplify the operator before printing it.")
            left = [_times(one, other) for one in left for other in right]
        return left

    def _signed(self, depth: int) -> list[_Product]:
        sign = 1
        while (token := self.tokens.popleft()).text in ("+", "-"):
            sign *= -1 if token.text == "-" else 1
        if token.value:
            products = [token.value]
        elif token.text != "(":
            raise _unexpected(token, "a number or a Pauli factor")
        elif depth == _DEEPEST:
            raise fault(
                token.line, f"Brackets nest more than {_DEEPEST} deep. Simplify the operator before printing it."
            )
        else:
            products = self.sum(depth + 1)
            self.expect(")")
        return [one._replace(coefficient=sign * one.coefficient) for one in products]


def _times(one: _Product, other: _Product) -> _Product:
    if shared := one.letters.keys() & other.letters.keys():
        raise fault(other.line, f"A term has two factors on qubit {min(shared)}. Multiply them out.")
    return _Product(one.coefficient * other.coefficient, one.letters | other.letters, other.line)


def _unexpected(token: _Token, wanted: str) -> Exception:
    found = f"not {token.text[:30]!r}" if token.text else "but the text ends, so it may be cut short"
    return fault(token.line, f"Expected {wanted}, {found}.")
