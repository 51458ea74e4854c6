"""Reads observables, whatever their format."""

from collections.abc import Sequence
from os import PathLike

from qiskit.quantum_info import SparsePauliOp

from cdrframework.circuits.flattening import MAX_QUBITS
from cdrframework.errors import CDRError, unknown_name
from cdrframework.measuring.observables import paulis_of
from cdrframework.readers.paulis.json_pairs import looks_like_json, parse_json
from cdrframework.readers.paulis.lines import parse_lines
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
    """An observable from a sum of terms, OpenFermion's text, JSON, HamLib's JSON, CSV or plain columns.

    Args:
        text: The observable.
        num_qubits: Its width. By default the least that holds its terms.
        qubit_zero: The end of a dense label such as ZZI that is qubit 0: "right", as in Qiskit, or "left".

    Examples:
        >>> parse_observable("0.5 Z0 Z1 - X2").to_list()
        [('IZZ', (0.5+0j)), ('XII', (-1+0j))]
    """
    if qubit_zero not in ("left", "right"):
        raise unknown_name("qubit_zero", str(qubit_zero), ("left", "right"))
    text = tidy(text)
    if text.count("\n") > 20 * MAX_TERMS or (not looks_like_json(text) and text.count("\n") > 2 * MAX_TERMS):
        raise CDRError(f"There are more lines than {MAX_TERMS} terms need, which is the limit.")
    terms = parse_json(text) if looks_like_json(text) else parse_lines(text)
    width = _width(terms, num_qubits)
    if len(terms) > MAX_TERMS or len(terms) * width > _MAX_LETTERS:
        raise CDRError(
            f"{len(terms)} terms on {width} qubits are past the limit: {MAX_TERMS} terms, {_MAX_LETTERS} letters."
        )
    largest = max(abs(term.coefficient) for term in terms)
    for term in terms:
        if abs(term.coefficient.imag) > 1e-10 * largest:
            raise fault(
                term.line,
                f"The coefficient {term.coefficient} is complex, so the observable is not Hermitian.",
            )
    labels = [_label(term, width, qubit_zero) for term in terms]
    return SparsePauliOp(paulis_of(labels, width), [term.coefficient.real for term in terms])


def _width(terms: Sequence[Term], num_qubits: int | None) -> int:
    def least(term: Term) -> int:
        return len(term.paulis) if isinstance(term.paulis, str) else max(term.paulis, default=0) + 1

    dense = [term for term in terms if isinstance(term.paulis, str)]
    width = num_qubits or (least(dense[0]) if dense else max(map(least, terms)))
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
