"""Checks that raise `CDRError`, for the options and arguments of any plugin."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, TypeAlias

from qiskit.exceptions import QiskitError
from qiskit.quantum_info import PauliList

from cdrframework.errors import CDRError, unknown_name

__all__ = ["Validator", "checked_paulis", "number", "one_of", "true_or_false", "whole_number"]

Validator: TypeAlias = Callable[[Any, Any, Any], None]
"""What `attrs.field(validator=...)` takes."""


def _requiring(wanted: str, holds: Callable[[Any], bool], optional: bool) -> Validator:
    def validate(owner: Any, field: Any, value: Any) -> None:
        if not (optional if value is None else holds(value)):
            raise CDRError(f"{type(owner).__name__}: {field.name} must be {wanted}, not {value!r}.")

    return validate


def whole_number(minimum: int, *, optional: bool = False) -> Validator:
    """An integer of at least `minimum`, or None if `optional`."""
    return _requiring(
        f"a whole number of at least {minimum}",
        lambda value: isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum,
        optional,
    )


def number(
    low: float = -math.inf, high: float = math.inf, *, positive: bool = False, optional: bool = False
) -> Validator:
    """A finite real number from `low` to `high`; above zero if `positive`; or None if `optional`."""

    def holds(value: Any) -> bool:
        if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
            return False
        return low <= float(value) <= high and (float(value) > 0 or not positive)

    bounds = f" from {low:g} to {high:g}" if math.isfinite(low) or math.isfinite(high) else ""
    return _requiring(f"a {'positive' if positive else 'finite'} number{bounds}", holds, optional)


def true_or_false() -> Validator:
    """A bool, so that the text "false" is never taken for True."""
    return _requiring("True or False", lambda value: isinstance(value, bool), optional=False)


def one_of(*choices: str) -> Validator:
    """One of the given words."""

    def validate(owner: Any, field: Any, value: Any) -> None:
        if value not in choices:
            raise unknown_name(f"{type(owner).__name__} {field.name}", str(value), choices)

    return validate


def checked_paulis(paulis: Any, num_qubits: int) -> PauliList:
    """`paulis` as a PauliList of Hermitian terms of that width, or a `CDRError`."""
    try:
        paulis = PauliList(paulis)
    except (QiskitError, TypeError, ValueError) as error:
        raise CDRError(f"The terms must be a PauliList or a list of labels: {error}") from None
    if paulis.num_qubits != num_qubits:
        raise CDRError(f"The terms have {paulis.num_qubits} qubits, but the template has {num_qubits}.")
    if (paulis.phase % 2).any():
        raise CDRError("A term has the phase i, so it is not Hermitian. Remove the phase.")
    return paulis
