"""Checks observables, and lists their distinct Pauli terms."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from cdrframework.arrays import FloatArray
from cdrframework.errors import CDRError

ObservableLike: TypeAlias = SparsePauliOp | SparseObservable | Pauli | str | Mapping[str, float]
"""A Hermitian Pauli sum. Labels have qubit 0 on the right, as in Qiskit."""


@attrs.frozen(eq=False)
class Terms:
    """The A distinct terms of O observables, in order of first appearance, with coefficients (O, A)."""

    labels: tuple[str, ...]
    coefficients: FloatArray

    @property
    def num_qubits(self) -> int:
        return len(self.labels[0])


def collect_terms(observables: Sequence[ObservableLike]) -> Terms:
    """Adds up equal terms, and drops those that cancel."""
    operators = [_as_pauli_sum(observable) for observable in observables]
    width = operators[0].num_qubits
    if any(operator.num_qubits != width for operator in operators):
        raise CDRError("The observables of one circuit must all have its number of qubits.")
    columns: dict[str, Any] = {}
    for row, operator in enumerate(operators):
        for label, coefficient in zip(labels_of(operator.paulis), operator.coeffs, strict=True):
            columns.setdefault(label, np.zeros(len(operators), complex))[row] += coefficient
    columns = {label: column for label, column in columns.items() if column.any()}
    columns = columns or {"I" * width: np.zeros(len(operators), complex)}
    coefficients = np.array(list(columns.values())).T
    if not np.isfinite(coefficients).all():
        raise CDRError("The observable has a coefficient that is NaN or infinite. Give it a finite one.")
    imaginary = np.abs(coefficients.imag).max(axis=0)
    if imaginary.max() > 1e-10 * np.abs(coefficients).max():
        raise CDRError(
            f"The observable is not Hermitian: term {list(columns)[imaginary.argmax()]} has a complex "
            "coefficient. Mitigate its real and imaginary parts separately."
        )
    return Terms(tuple(columns), np.ascontiguousarray(coefficients.real))


def labels_of(paulis: PauliList) -> list[str]:
    """Labels without phases, much faster than Qiskit's own for long lists."""
    letters = np.frombuffer(b"IXZY", np.uint8)[paulis.x + 2 * paulis.z.astype(np.uint8)]
    return [row.tobytes().decode() for row in letters[:, ::-1]]


def paulis_of(labels: Sequence[str], num_qubits: int) -> PauliList:
    """The inverse of `labels_of`."""
    letters = np.frombuffer("".join(labels).encode(), np.uint8).reshape(len(labels), num_qubits)[:, ::-1]
    is_y = letters == ord("Y")
    return PauliList.from_symplectic(is_y | (letters == ord("Z")), is_y | (letters == ord("X")))


def _as_pauli_sum(observable: Any) -> SparsePauliOp:
    try:
        if isinstance(observable, Mapping):
            observable = SparseObservable.from_list(list(observable.items()))
        if isinstance(observable, SparseObservable):
            return SparsePauliOp.from_sparse_observable(observable)
        if isinstance(observable, SparsePauliOp | Pauli | str):
            operator = SparsePauliOp(observable)
            return SparsePauliOp(operator.paulis, np.asarray(operator.coeffs, dtype=complex))
    except (QiskitError, TypeError, ValueError, RuntimeError) as error:
        raise CDRError(
            f"The observable is not a Pauli sum with numbers for coefficients ({error}). "
            "For text such as '0.5 Z0 Z1', use parse_observable."
        ) from None
    raise CDRError(
        "The observable must be a SparsePauliOp, a SparseObservable, a Pauli, a label or a dict of labels, "
        f"not {type(observable).__name__}."
    )
