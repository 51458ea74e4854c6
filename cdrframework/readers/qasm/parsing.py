"""Parses OpenQASM 3. The reference parser takes milliseconds for a statement, so plain calls go round it."""

import io
import re
from collections.abc import Iterator
from contextlib import redirect_stderr
from functools import cache, lru_cache
from typing import Any

import openqasm3
from openqasm3 import ast

from cdrframework.readers.qasm.constants import changed

_SPACE = r"[ \t]*"
_OPERAND = r"(?:[A-Za-z_]\w*\[\d{1,9}\]|\$\d+)"
_CALL = re.compile(
    rf"([A-Za-z_]\w*)(?:{_SPACE}\(([^();{{}}\n]+)\){_SPACE}|[ \t]+)"
    rf"({_OPERAND}(?:{_SPACE},{_SPACE}{_OPERAND})*){_SPACE};",
    re.ASCII,
)
_NESTED = (list, ast.QASMNode)
_DECIMAL = re.compile(r"[ \t]*(-?)(\d+\.\d*(?:[eE][-+]?\d+)?)[ \t]*", re.ASCII)
# Inside these, a semicolon or a brace need not end a statement.
_FREE_TEXT = re.compile(r"""pragma|@\w|\b(?:def)?cal\b|/\*|'|"(?<!include ")(?<!\.inc")|"[^"\n]*[;{}][^"\n]*\"""")


def parsed(code: str) -> list[Any]:
    """The statements of code without comments, as the reference parser gives them."""
    calls, rest, end = [], [], 0
    for match, call in () if _FREE_TEXT.search(code) else _plain_calls(code):
        calls.append(call)
        rest += [code[end : match.start()], " " * len(match[0])]
        end = match.end()
    if not calls:
        return _by_the_parser(code)
    # What is left keeps its lines and columns.
    others = "\n".join(line.rstrip(" ") for line in "".join([*rest, code[end:]]).split("\n"))
    return sorted([*_by_the_parser(others), *calls], key=lambda one: (one.span.start_line, one.span.start_column))


def _plain_calls(code: str) -> Iterator[tuple[re.Match[str], Any]]:
    """Gates and barriers outside any block, on one line, without modifiers, and on qubits that are written out."""
    depth, line, counted = 0, 1, 0
    pattern_of, operand_of = cache(_pattern), cache(_operand)
    for boundary in re.finditer(r"([;{}])[ \t\r\n]*", code):
        depth += (boundary[1] == "{") - (boundary[1] == "}")
        # A closing brace may end the set of a loop, whose body then follows.
        if depth or boundary[1] != ";" or not (match := _CALL.match(code, boundary.end())):
            continue
        name, angles, operands = match.groups()
        decimals = [_DECIMAL.fullmatch(one) for one in angles.split(",")] if angles else [None]
        pattern = pattern_of(name, "0.0" if all(decimals) else angles)
        qubits = [operand_of(one.strip()) for one in operands.split(",")]
        if pattern is None or None in qubits:
            continue
        line, counted = line + code.count("\n", counted, match.start()), match.start()
        column = match.start() - code.rfind("\n", 0, match.start()) - 1
        span = ast.Span(line, column, line, column + len(match[0]) - 1)
        call = _placed(changed(pattern, {"qubits": qubits}), span)
        if all(decimals):
            call.arguments = [_placed(_decimal(one[1], one[2]), span) for one in decimals if one]
        yield match, call


def _pattern(name: str, angles: str | None) -> Any:
    """The call on any qubit. None where the parser takes it for something else, or refuses it."""
    statement = _only_statement(f"{name}({angles}) $0;" if angles else f"{name} $0;")
    return statement if isinstance(statement, ast.QuantumGate | ast.QuantumBarrier) else None


def _operand(text: str) -> Any:
    name, _, index = text.partition("[")
    if not index:
        return ast.Identifier(name)
    first = _first_qubit(name)
    return first and changed(first, {"indices": [[ast.IntegerLiteral(int(index[:-1]))]]})


@lru_cache(maxsize=256)
def _first_qubit(register: str) -> Any:
    statement = _only_statement(f"x {register}[0];")
    return statement.qubits[0] if isinstance(statement, ast.QuantumGate) else None


def _decimal(sign: str, digits: str) -> ast.Expression:
    number = ast.FloatLiteral(float(digits))
    return ast.UnaryExpression(ast.UnaryOperator["-"], number) if sign else number


def _placed(node: Any, span: ast.Span) -> Any:
    """A copy of which every part is at this place, so that an error names its line."""
    if isinstance(node, list):
        return [_placed(one, span) for one in node]
    parts = {name: _placed(part, span) for name, part in vars(node).items() if isinstance(part, _NESTED)}
    return changed(node, parts | {"span": span})


def _only_statement(code: str) -> Any:
    try:
        (statement,) = _by_the_parser(code)
    except ValueError:
        return None
    return statement


def _by_the_parser(code: str) -> list[Any]:
    printed = io.StringIO()
    try:
        with redirect_stderr(printed):
            statements = list(openqasm3.parse(code).statements)
    except openqasm3.parser.QASM3ParsingError as error:
        raise ValueError(printed.getvalue().partition("\n")[0] or _syntax_fault(error)) from None
    if printed.getvalue().startswith("line "):
        # Its lexer may skip what it cannot read, and only say so.
        raise ValueError(printed.getvalue().partition("\n")[0])
    return statements


def _syntax_fault(error: Exception) -> str:
    """The parser may raise without a place, and leave the token in the cause."""
    causes = getattr(error.__cause__, "args", ())
    token = getattr(causes[0], "offendingToken", None) if causes else None
    return f"line {token.line}:{token.column} unexpected {token.text!r}" if token else str(error) or "a syntax error"
