"""Finds the operator in a dict that holds other data too."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

from cdrframework.errors import CDRError, CDRWarning
from cdrframework.readers.paulis.entries import COEFFICIENT_KEY, LABEL_KEY, Number, Pairs, parse_entries
from cdrframework.readers.paulis.other_columns import CHANGES_A_TERM, why_it_is_ambiguous
from cdrframework.readers.paulis.terms import Term

_LABEL = re.compile(r"[IXYZ]+|\[?(?:[IXYZ]_?\d+[ *]*)+\]?")
_LIKE_A_LABEL = re.compile(r"^[^a-z]*[IXYZ][^a-z]*$|^[ixyzrl\d_ *+-]*$")
_NAMES_AN_OPERATOR = re.compile(r"(?:.*[_ ])?(?:hamiltonian|observable|operator|paulis|terms)", re.IGNORECASE)
_NAMES_A_PART = re.compile(r"identity|offset|shift|^const(?!r)|_const(?:ant)?$|^(?:scale|prefactor)", re.IGNORECASE)
_NAMES_A_PARAMETER = re.compile(r"coupling|lattice|spring|force", re.IGNORECASE)
_NAMES_AN_ORDER = re.compile(r"endian|order|convention|revers", re.IGNORECASE)


def parse_document(content: list[Any]) -> list[Term]:
    """The terms themselves, or a dict with one operator at any depth."""
    if not isinstance(content, Pairs):
        return _parse_if_an_operator(content)
    if _has_labels_as_keys(content):
        return parse_entries(content)
    others: list[tuple[str, Any]] = []
    operators = list(_operators(content, "", others))
    if len(operators) > 1:
        first, second = (path for path, _ in operators[:2])
        raise CDRError(f"This is ambiguous: the operator may be under {first!r} or under {second!r}. Keep only one.")
    if not operators:
        return _parse_if_an_operator(content)
    path, entries = operators[0]
    try:
        terms = parse_entries(entries)
    except CDRError as error:
        raise CDRError(f"under {path!r}, {error}") from None
    _pass_over(others, path)
    return terms


def _parse_if_an_operator(content: list[Any]) -> list[Term]:
    """Graphs, results and settings come as JSON too, and what is wrong with their first entry is beside the point."""
    try:
        return parse_entries(content)
    except CDRError:
        if not content or _may_have_a_label(content):
            raise
    keys = [repr(str(key)[:30]) for key, _ in content] if isinstance(content, Pairs) else []
    found = f" It has {', '.join(keys[:6])}{', ...' * (len(keys) > 6)}." if keys else ""
    raise CDRError(f'There is no operator in this, since it has no Pauli label.{found} Give terms as {{"ZZI": 0.5}}.')


def _may_have_a_label(value: Any) -> bool:
    """Or a mistyped one. A field's name that happens to be made of such letters is none."""
    if isinstance(value, Pairs):
        return any(
            (isinstance(entry, str) and _may_have_a_label(key)) or _may_have_a_label(entry) for key, entry in value
        )
    if isinstance(value, list | tuple):
        return any(map(_may_have_a_label, value))
    return isinstance(value, str) and not isinstance(value, Number) and bool(_LIKE_A_LABEL.search(value))


def _operators(record: Pairs, path: str, others: list[tuple[str, Any]]) -> Iterator[tuple[str, list[Any]]]:
    """Whatever looks like one, valid or not, so that a mistyped operator is not passed over for another."""
    columns = _columns(record)
    if columns:
        (key, labels), (_, coefficients) = columns
        if len(labels) != len(coefficients):
            raise CDRError(f"There are {len(labels)} labels and {len(coefficients)} coefficients. Give one for each.")
        for name, value in record:
            if CHANGES_A_TERM.fullmatch(str(name)) and type(value) is list and len(value) == len(labels):
                raise CDRError(why_it_is_ambiguous(path + name))
        yield path + key, list(zip(labels, coefficients, strict=True))
    is_settled = not path and not columns and any(key == "paulis" and _are_entries(value) for key, value in record)
    for key, value in record:
        if any(value is column for _, column in columns):
            continue
        is_named = isinstance(value, list) and _NAMES_AN_OPERATOR.fullmatch(str(key))
        if is_settled and key != "paulis":
            others.append((f"{key}", value))
        elif isinstance(value, Pairs) and not _has_labels_as_keys(value):
            inner = list(_operators(value, f"{path}{key}.", others))
            yield from inner or [(f"{path}{key}", value)] * bool(is_named)
        elif _are_entries(value) or is_named:
            yield f"{path}{key}", value
        else:
            others.append((f"{path}{key}", value))


def _columns(record: Pairs) -> list[tuple[str, list[Any]]]:
    """A list of labels and a list of coefficients, if it has one of each."""
    lists = [(str(key), value) for key, value in record if type(value) is list]
    labels = [one for one in lists if LABEL_KEY.fullmatch(one[0]) and not _are_entries(one[1])]
    coefficients = [one for one in lists if COEFFICIENT_KEY.fullmatch(one[0])]
    return labels + coefficients if len(labels) == len(coefficients) == 1 else []


def _has_labels_as_keys(record: Pairs) -> bool:
    """Capitals only, since x, y and z are more often coordinates."""
    return any(isinstance(key, list) or _LABEL.fullmatch(key) for key, _ in record)


def _are_entries(value: Any) -> bool:
    if isinstance(value, Pairs):
        return _has_labels_as_keys(value)
    return isinstance(value, list) and any(isinstance(entry, list) and _has_a_label(entry) for entry in value)


def _has_a_label(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_has_a_label, value))
    return isinstance(value, str) and bool(_LABEL.fullmatch(value))


def _pass_over(others: list[tuple[str, Any]], path: str) -> None:
    for key, value in others:
        name = key.rpartition(".")[2]
        if _NAMES_A_PART.search(name) and not _NAMES_A_PARAMETER.search(name) and re.search("[1-9]", str(value)):
            raise CDRError(
                f"This is ambiguous: {key!r} may be a constant term or a factor of {path!r}, or only a note. "
                "Work it into the terms, or remove it."
            )
    if keys := [repr(key) for key, value in others if re.search(r"\d", str(value)) or _NAMES_AN_ORDER.search(key)]:
        listed = ", ".join(keys[:12]) + ", ..." * (len(keys) > 12)
        warnings.warn(f"Only {path!r} was read as the observable. Left out: {listed}.", CDRWarning, stacklevel=2)
