"""Tells angles with free parameters apart by their values. Qiskit prints both a/(-(b*c)) and a/(-b)*c as a/-b*c."""

import ast
import cmath
import math
import operator
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from qiskit.circuit import ParameterExpression

from cdrframework.arrays import FloatArray

_NAME = r"[^\W\d]\w*(?:\[\d+\])?"
_OPERATORS: dict[type, Callable[..., complex]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[[complex], complex]] = {
    **{name: getattr(cmath, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan", "exp", "log")},
    "abs": abs,
    "conj": lambda value: value.conjugate(),
    "sign": lambda value: float(np.sign(value.real)),
}


def generic_values(count: int) -> FloatArray:
    """Values for parameters, all different and between 0.2 and 0.9, at which nothing cancels by chance."""
    return np.asarray(0.2 + 0.7 * (np.sqrt(2) * np.arange(1, count + 1) ** 1.5 % 1))


def misprinted(angles: Iterable[Any], parameters: Sequence[Any]) -> list[tuple[int, list[str]]]:
    """The place and some values of each angle whose printed form, read as arithmetic, is another function.

    Printed forms are part of the names of stored runs, so they go on standing for the angles that they do describe.
    """
    if not parameters:
        return []
    positive = generic_values(len(parameters))
    points = [positive.tolist(), (positive * (-1.7) ** (np.arange(len(positive)) % 3)).tolist()]
    bindings = [dict(zip(parameters, point, strict=True)) for point in points]
    read = _reader([parameter.name for parameter in parameters], points)
    found = []
    for place, angle in enumerate(angles):
        if isinstance(angle, ParameterExpression) and angle.parameters:
            values = [value_or_nan(angle.bind_all, binding) for binding in bindings]
            if not all(map(_agree, values, read(str(angle)))):
                found.append((place, [f"{value:.10g}" for value in values]))
    return found


def _reader(names: Sequence[str], points: Sequence[Sequence[float]]) -> Callable[[str], list[complex]]:
    """What gives a printed form's value at each point. A parameter may have any text as its name."""
    place_of = {name: place for place, name in enumerate(names)}
    odd = sorted((name for name in names if not re.fullmatch(_NAME, name)), key=len, reverse=True)
    word = re.compile("|".join([*map(re.escape, odd), _NAME]) if odd else _NAME)
    known = {name: [complex(point[place]) for point in points] for name, place in place_of.items()}

    def read(text: str) -> list[complex]:
        if text not in known:
            plain = word.sub(lambda name: f"_{place_of[name[0]]}" if name[0] in place_of else name[0], text)
            try:
                tree = ast.parse(plain, mode="eval").body
            except (SyntaxError, RecursionError, MemoryError):
                return [complex(math.nan)] * len(points)
            known[text] = [value_or_nan(_value, tree, point) for point in points]
        return known[text]

    return read


def _value(node: ast.expr, point: Sequence[float]) -> complex:
    match node:
        case ast.Constant(int() | float() | complex() as number):
            return number
        case ast.Name(name):
            return point[int(name[1:])]
        case ast.UnaryOp(sign, inner):
            return _OPERATORS[type(sign)](_value(inner, point))
        case ast.BinOp(left, sign, right):
            return _OPERATORS[type(sign)](complex(_value(left, point)), _value(right, point))
        case ast.Call(ast.Name(name), [inner]):
            return _FUNCTIONS[name](_value(inner, point))
    return math.nan


def value_or_nan(function: Callable[..., complex], *arguments: Any) -> complex:
    try:
        return complex(function(*arguments))
    except (ArithmeticError, ValueError, LookupError, RuntimeError, TypeError):
        return complex(math.nan)


def _agree(value: complex, printed: complex) -> bool:
    """Where an angle is not real, the side of a branch cut is chance. Where it has no value, nothing speaks against."""
    return not cmath.isfinite(value) or any(
        cmath.isclose(value, one, rel_tol=1e-9, abs_tol=1e-14) for one in (printed, printed.conjugate())
    )
