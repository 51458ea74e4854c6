"""Checks observables, and lists their distinct Pauli terms."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import NDArray
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Pauli, PauliList, SparseObservable, SparsePauliOp

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.errors import CDRError

ObservableLike: TypeAlias = SparsePauliOp | SparseObservable | Pauli | str | Mapping[str, complex]
"""A Pauli sum. Labels have qubit 0 on the right, as in Qiskit."""
# Of the largest coefficient. Chemistry codes leave up to about 1e-8, and the value's real part does not depend on it.
NEGLIGIBLE_IMAGINARY_PART = 1e-6
# exp(i pi / 2) has a real part of 6e-17, which is no term to measure.
_DUST_OF_A_PHASE = 1e-12
_SMALLEST_SIZE, _LARGEST_SIZE = 1e-130, 1e70
_MOST_TERMS_FROM_PROJECTORS = 2**16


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
    labels, coefficients = _summed(observables)
    if (is_complex := _is_complex(coefficients)).any():
        raise CDRError(
            f"The observable is not Hermitian: term {labels[is_complex.argmax()]} has a complex coefficient. Only "
            "mitigate, mitigate_many and mitigate_data take such a one. Here, give its real and imaginary parts apart."
        )
    require_workable_sizes(coefficients.real[:, [bool(label.strip("I")) for label in labels]])
    return Terms(labels, np.ascontiguousarray(coefficients.real))


def require_workable_sizes(coefficients: FloatArray) -> None:
    """By observable and term. Variances hold their squares, and squares of variances their fourth powers."""
    for largest in np.abs(coefficients).max(axis=1, initial=0).tolist():
        if largest and not _SMALLEST_SIZE <= largest <= _LARGEST_SIZE:
            raise CDRError(
                f"The largest coefficient to measure is {largest:.3g}, but its errors can be computed only from "
                f"{_SMALLEST_SIZE:g} to {_LARGEST_SIZE:g}. Give the observable in other units, and scale the result."
            )


def hermitian_parts(observable: ObservableLike) -> list[ObservableLike]:
    """A and B, if it is A + iB. Otherwise itself, also if it is unsound: `collect_terms` will say why."""
    try:
        labels, coefficients = _summed([observable])
    except CDRError:
        return [observable]
    if not _is_complex(coefficients).any():
        return [observable]
    paulis, sizes = paulis_of(labels, len(labels[0])), np.abs(coefficients[0])
    parts = coefficients[0].real, coefficients[0].imag
    return [SparsePauliOp(paulis, part * (np.abs(part) > _DUST_OF_A_PHASE * sizes)) for part in parts]


def _summed(observables: Sequence[ObservableLike]) -> tuple[tuple[str, ...], NDArray[np.complex128]]:
    operators = [_as_pauli_sum(observable) for observable in observables]
    width = operators[0].num_qubits
    if any(operator.num_qubits != width for operator in operators):
        raise CDRError("The observables of one circuit must all have its number of qubits.")
    if not all(np.isfinite(operator.coeffs).all() for operator in operators):
        raise CDRError("The observable has a coefficient that is NaN or infinite. Give it a finite one.")
    columns: dict[str, int] = {}
    places = [
        [columns.setdefault(label, len(columns)) for label in labels_of(operator.paulis)] for operator in operators
    ]
    coefficients = np.zeros((len(operators), len(columns)), complex)
    for row, its_places, operator in zip(coefficients, places, operators, strict=True):
        np.add.at(row, its_places, operator.coeffs)
    if not (is_kept := np.asarray(coefficients.any(axis=0))).any():
        return ("I" * width,), np.zeros((len(operators), 1), complex)
    return tuple(compress(columns, is_kept)), coefficients[:, is_kept]


def _is_complex(coefficients: NDArray[np.complex128]) -> BoolArray:
    """By term."""
    largest = np.abs(coefficients).max(axis=1, keepdims=True)
    return np.asarray((np.abs(coefficients.imag) > NEGLIGIBLE_IMAGINARY_PART * largest).any(axis=0))


def placed_on(paulis: PauliList, wires: Sequence[int], width: int) -> PauliList:
    """With qubit i of each Pauli on `wires[i]`, of `width` in all."""
    z, x = np.zeros((2, len(paulis), width), dtype=bool)
    z[:, wires], x[:, wires] = paulis.z, paulis.x
    return PauliList.from_symplectic(z, x)


def on_wires(paulis: PauliList, wires: Sequence[int]) -> PauliList:
    """On only these wires, renumbered from 0."""
    return PauliList.from_symplectic(paulis.z[:, wires], paulis.x[:, wires])


def wires_in_use(active: Sequence[int], paulis: PauliList) -> tuple[int, ...]:
    """The `active` wires, and those that a Pauli acts on, in rising order."""
    return tuple(sorted({*active, *np.flatnonzero((paulis.x | paulis.z).any(axis=0)).tolist()}))


def labels_of(paulis: PauliList) -> list[str]:
    """Labels without phases, much faster than Qiskit's own for long lists."""
    letters = np.frombuffer(b"IXZY", np.uint8)[paulis.x + 2 * paulis.z.astype(np.uint8)]
    return [row.tobytes().decode() for row in letters[:, ::-1]]


def paulis_of(labels: Sequence[str], num_qubits: int) -> PauliList:
    """The inverse of `labels_of`."""
    letters = np.frombuffer("".join(labels).encode(), np.uint8).reshape(len(labels), num_qubits)[:, ::-1]
    is_y = letters == ord("Y")
    return PauliList.from_symplectic(is_y | (letters == ord("Z")), is_y | (letters == ord("X")))


def with_projectors_expanded(observable: SparseObservable) -> SparsePauliOp:
    """Each projector doubles its term, so the count is checked before they are made."""
    projectors = [sum(letter not in "XYZ" for letter in letters) for letters, _, _ in observable.to_sparse_list()]
    if sum(2**count - 1 for count in projectors) > _MOST_TERMS_FROM_PROJECTORS:
        raise CDRError(
            f"The observable's projectors, up to {max(projectors)} in a term, make more than "
            f"{_MOST_TERMS_FROM_PROJECTORS} Pauli terms, which is the limit. Project fewer qubits."
        )
    return SparsePauliOp.from_sparse_observable(observable)


def label_for_widths(label: str, widths: Sequence[int]) -> ObservableLike:
    """A label with projectors as such. Qiskit also reads "-Z" and "1Z" as a Pauli, which wins where it fits."""
    signed = re.fullmatch(r"[+-]?1?([IXYZ]+)", label)
    if not re.fullmatch(r"[IXYZ01+\-rl]+", label) or (
        signed and (len(signed[1]) in widths or len(label) not in widths)
    ):
        return label
    if re.search(r"[XYZ]\d", label) and re.fullmatch(r"([+-]?[IXYZ]\d+)+", label):
        raise CDRError(
            f"The observable {label!r} is ambiguous. For numbered factors use parse_observable, and for "
            "projectors SparseObservable."
        )
    return SparseObservable.from_label(label)


def _as_pauli_sum(observable: Any) -> SparsePauliOp:
    try:
        if isinstance(observable, Mapping):
            observable = SparseObservable.from_list(list(observable.items()))
        if isinstance(observable, SparseObservable):
            return with_projectors_expanded(observable)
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
