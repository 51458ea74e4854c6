"""Reads what Python prints for a SparsePauliOp, its to_list() or a dict. The text is parsed, and never evaluated."""

import ast
import re
import warnings
from typing import Any

from cdrframework.errors import CDRError
from cdrframework.readers.paulis.documents import parse_document
from cdrframework.readers.paulis.entries import Number, Pairs
from cdrframework.readers.paulis.terms import Term, fault

_MAX_CHARACTERS = 8 * 2**20
_NUMPY_SCALAR = re.compile(r"(np|numpy)\.(float|complex|int|str_)\d*")


def recognises(text: str) -> bool:
    return bool(re.match(r"\s*(\{|\[\s*[\[{(]|SparsePauliOp(\.from_list)?\()", text))


def is_python(text: str) -> bool:
    try:
        _tree(text)
    except CDRError:
        return False
    return True


def parse(text: str) -> list[Term]:
    match tree := _tree(text):
        case ast.Call(ast.Attribute(ast.Name("SparsePauliOp"), "from_list"), [pairs], []):
            content = _data(pairs)
        case ast.Call(ast.Name("SparsePauliOp"), [labels, weights], []) | ast.Call(
            ast.Name("SparsePauliOp"), [labels], [ast.keyword("coeffs", weights)]
        ):
            content = _zipped(_data(labels), _data(weights))
        case _:
            content = _data(tree)
    if not isinstance(content, list) or isinstance(tree, ast.Tuple):
        raise CDRError("This is not one list or dict of labels and coefficients.")
    return parse_document(content)


def _tree(text: str) -> ast.expr:
    if len(text) > _MAX_CHARACTERS:
        raise CDRError("The text is larger than the limit of 8 MB for Python's literals. Save it as JSON.")
    try:
        with warnings.catch_warnings(action="ignore"):
            # In brackets, indentation has no meaning.
            return ast.parse(f"({text}\n)", mode="eval").body
    except SyntaxError as error:
        line = min(error.lineno or 1, text.count("\n") + 1)
        raise fault(line, f"This is not a complete Python list or dict: {error.msg}.") from None
    except (RecursionError, MemoryError, ValueError):
        raise CDRError("The text nests too deeply to be a list of terms, or is no text at all.") from None


def _zipped(labels: Any, weights: Any) -> list[Any]:
    if not (isinstance(labels, list) and isinstance(weights, list) and len(labels) == len(weights)):
        raise CDRError("A SparsePauliOp needs a list of labels, and as many coefficients.")
    return list(zip(labels, weights, strict=True))


def _data(node: ast.expr) -> Any:
    match node:
        case ast.Constant(str(text)):
            return text
        case ast.Constant(None):
            return "None"
        case ast.List(items) | ast.Tuple(items):
            return [_data(item) for item in items]
        case ast.Dict(keys, values) if None not in keys:
            return Pairs((_data(key), _data(value)) for key, value in zip(keys, values, strict=True) if key)
        case ast.Call(ast.Attribute(ast.Name(module), name), [inner], []) if _NUMPY_SCALAR.fullmatch(
            f"{module}.{name}"
        ):
            return _data(inner)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, ast.Constant(complex() as imaginary)):
            return Number(f"{_number(left)}{'+' if isinstance(sign, ast.Add) else '-'}{imaginary}")
    return Number(_number(node))


def _number(node: ast.expr) -> str:
    match node:
        case ast.Constant(int() | float() | complex() as number):
            return str(number) if abs(number) < 1e308 else "inf"
        case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, ast.Constant(int() | float() | complex()) as size):
            return "-" * isinstance(sign, ast.USub) + _number(size)
        case ast.Constant(value) if value is Ellipsis:
            raise fault(node.lineno, "Terms were left out in printing, at '...'. Print the operator's to_list().")
    raise fault(
        node.lineno, "Only labels and plain numbers can be read here, and nothing is evaluated. Write them out."
    )
