"""Works out the constant parts of OpenQASM 3 expressions."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

from openqasm3 import ast

from cdrframework.errors import CDRError

Scope: TypeAlias = Mapping[str, ast.Expression]
"""What stands for each name: a literal, or a gate's parameter under another name."""
Node = TypeVar("Node", bound=ast.QASMNode)

_LARGEST_INTEGER = 2**63
_NAMED = {
    "pi": math.pi,
    "\N{GREEK SMALL LETTER PI}": math.pi,
    "tau": math.tau,
    "\N{GREEK SMALL LETTER TAU}": math.tau,
    "euler": math.e,
    "\N{EULER CONSTANT}": math.e,
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": math.pow,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
}


def fault(node: ast.QASMNode, message: str) -> CDRError:
    return CDRError(f"line {node.span.start_line}: {message}" if node.span else message)


def changed(node: Node, fields: Mapping[str, Any]) -> Node:
    """A copy that keeps its place in the text."""
    copy = object.__new__(type(node))
    vars(copy).update(vars(node), **fields)
    return copy


def value_of(node: ast.QASMNode | None) -> int | float | None:
    return node.value if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral) else None


def literal(value: float, place: ast.QASMNode) -> ast.Expression:
    node = ast.IntegerLiteral(value) if isinstance(value, int) else ast.FloatLiteral(value)
    return changed(node, {"span": place.span})


def folded(node: Any, scope: Scope, *, is_angle: bool = False) -> Any:
    """An expression, an operand or a list of them, with names replaced and constants worked out."""
    match node:
        case list():
            return [folded(item, scope, is_angle=is_angle) for item in node]
        case ast.Identifier(name):
            return scope.get(name) or (literal(_NAMED[name], node) if name in _NAMED else node)
        case ast.IntegerLiteral() | ast.FloatLiteral():
            return node
        case ast.IndexedIdentifier(name, [[ast.IntegerLiteral()]]) if folded(name, scope) is name:
            return node
        case ast.QASMNode():
            parts = {name: folded(part, scope, is_angle=is_angle) for name, part in vars(node).items()}
            try:
                return _worked_out(changed(node, parts), is_angle)
            except (ArithmeticError, ValueError):
                raise fault(node, "An expression has no finite, real value. Correct it.") from None
    return node


def _worked_out(node: ast.QASMNode, is_angle: bool) -> ast.QASMNode:
    match node:
        case ast.UnaryExpression(sign, inner) if sign.name == "-" and (value := value_of(inner)) is not None:
            return literal(-value, node)
        case ast.FunctionCall(ast.Identifier(name), [inner]) if name in _FUNCTIONS:
            value = value_of(inner)
            return node if value is None else literal(_FUNCTIONS[name](value), node)
        case ast.RangeDefinition(_, end, step) if value_of(end) == (0 if (value_of(step) or 1) < 0 else -1):
            # The importer moves a slice's end on by one, which would empty q[0:-1] and q[2:-1:0].
            return changed(node, {"end": None})
        case ast.BinaryExpression(sign, left, right) if sign.name in _OPERATORS:
            first, second = value_of(left), value_of(right)
            if isinstance(first, int) and isinstance(second, int):
                return literal(_of_integers(node, first, second, is_angle), node)
            if first is not None and second is not None:
                return literal(_OPERATORS[sign.name](first, second), node)
            if is_angle and sign.name in ("+", "-"):
                # The importer adds a float to a gate's parameter, but no integer.
                return changed(node, {"lhs": _as_float(left), "rhs": _as_float(right)})
    return node


def _of_integers(node: ast.BinaryExpression, first: int, second: int, is_angle: bool) -> float:
    sign = node.op.name
    if sign == "/" and first % second and is_angle:
        meaning = "OpenQASM 3 drops the remainder, and other tools do not"
        raise fault(node, f"{first}/{second} is ambiguous: {meaning}. Write {first}.0/{second}, or the whole number.")
    if sign in ("/", "%") and first % second and min(first, second) < 0:
        raise fault(node, f"{first} {sign} {second} is ambiguous: tools round it differently. Keep both positive.")
    value: float = first // second if sign == "/" else _OPERATORS[sign](first, second)
    if abs(value) > _LARGEST_INTEGER:
        return float(value)
    return int(first**second) if sign == "**" and second >= 0 else value


def _as_float(node: ast.Expression) -> ast.Expression:
    return literal(float(node.value), node) if isinstance(node, ast.IntegerLiteral) else node
