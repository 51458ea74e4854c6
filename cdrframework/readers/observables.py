"""Reads observables, whatever their format."""

import cmath
import re
from collections.abc import Sequence
from os import PathLike

from qiskit.quantum_info import SparseObservable, SparsePauliOp

from cdrframework.circuits.flattening import MAX_QUBITS
from cdrframework.errors import CDRError, unknown_name
from cdrframework.measuring.observables import NEGLIGIBLE_IMAGINARY_PART, paulis_of, with_projectors_expanded
from cdrframework.readers.paulis.formats import terms_of
from cdrframework.readers.paulis.terms import Term, fault
from cdrframework.readers.text import decode, naming, read_bytes, tidy

MAX_TERMS = 1_000_000
_MAX_LETTERS = 200_000_000


def read_observable(
    path: str | PathLike[str], *, num_qubits: int | None = None, qubit_zero: str = "right"
) -> SparsePauliOp:
    """An observable from a file in any format that `parse_observable` takes, and any common encoding."""
    with naming(path):
        return parse_observable(decode(read_bytes(path)), num_qubits=num_qubits, qubit_zero=qubit_zero)


def parse_observable(text: str, *, num_qubits: int | None = None, qubit_zero: str = "right") -> SparsePauliOp:
    """An observable as a sum of terms, JSON, a table, or what Qiskit, OpenFermion, PennyLane, Cirq or Qulacs prints.

    Args:
        text: The observable.
        num_qubits: Its width. By default the least that holds its terms.
        qubit_zero: The end of a dense label such as ZZI that is qubit 0: "right", as in Qiskit, or "left".

    Examples:
        >>> parse_observable("0.5 Z0 Z1 - X2").to_list()
        [('IZZ', (0.5+0j)), ('XII', (-1+0j))]
    """
    return parse_for_widths(text, [num_qubits] if num_qubits else [], qubit_zero)


def parse_for_widths(text: str, widths: Sequence[int], qubit_zero: str) -> SparsePauliOp:
    """Dense labels may have any of the `widths`. Numbered factors have none of their own, and take the first."""
    if qubit_zero not in ("left", "right"):
        raise unknown_name("qubit_zero", str(qubit_zero), ("left", "right"))
    text = tidy(text)
    if text.count("\n") > MAX_TERMS * (20 if re.match(r"\s*[\[{]", text) else 2):
        raise CDRError(f"There are more lines than {MAX_TERMS} terms need, which is the limit.")
    terms = terms_of(text)
    width = _width(terms, widths)
    if len(terms) > MAX_TERMS or len(terms) * width > _MAX_LETTERS:
        raise CDRError(
            f"{len(terms)} terms on {width} qubits are past the limit: {MAX_TERMS} terms, {_MAX_LETTERS} letters."
        )
    _check_real(terms)
    labels = [_label(term, width, qubit_zero) for term in terms]
    coefficients = [term.coefficient.real for term in terms]
    if not any(label.strip("IXYZ") for label in labels):
        return SparsePauliOp(paulis_of(labels, width), coefficients)
    if any(term.paulis and isinstance(term.paulis, dict) for term in terms):
        raise CDRError("Beside projectors, a label such as Z0 is ambiguous. Pass a SparseObservable to mitigate.")
    return with_projectors_expanded(SparseObservable.from_list(list(zip(labels, coefficients, strict=True))))


def _check_real(terms: Sequence[Term]) -> None:
    largest = max(max(abs(term.coefficient.real), abs(term.coefficient.imag)) for term in terms)
    for term in terms:
        if not cmath.isfinite(term.coefficient):
            raise fault(term.line, "A product of coefficients is not a finite number.")
        if abs(term.coefficient.imag) > NEGLIGIBLE_IMAGINARY_PART * largest:
            raise fault(
                term.line,
                f"The coefficient {term.coefficient} is complex, so the observable is not Hermitian.",
            )


def _width(terms: Sequence[Term], widths: Sequence[int]) -> int:
    def least(term: Term) -> int:
        return len(term.paulis) if isinstance(term.paulis, str) else max(term.paulis, default=0) + 1

    dense = next((least(term) for term in terms if isinstance(term.paulis, str)), None)
    width = widths[0] if widths and dense not in widths else dense or max(map(least, terms))
    for term in terms:
        if least(term) > MAX_QUBITS:
            raise fault(term.line, f"A term reaches past {MAX_QUBITS} qubits, which is the limit.")
        if isinstance(term.paulis, str) and least(term) != width:
            raise fault(
                term.line,
                f"The label {term.paulis[:40]} has {least(term)} letters, but there are {width} qubits. "
                "Pad it with I, or number its factors, as in Z0 Z1.",
            )
        if least(term) > width:
            raise fault(
                term.line,
                f"A term acts on qubit {least(term) - 1}, but there are only {width} qubits, counted from 0.",
            )
    return width


def _label(term: Term, width: int, qubit_zero: str) -> str:
    if isinstance(term.paulis, str):
        return term.paulis if qubit_zero == "right" else term.paulis[::-1]
    letters = ["I"] * width
    for qubit, letter in term.paulis.items():
        letters[-1 - qubit] = letter
    return "".join(letters)
