"""The Paulis that a Clifford row gives the value +1 or -1, and the noise that each passes."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.propagation.circuit.program import Program


class Stabilisers(NamedTuple):
    """Pauli i passes `codes[starts[i] : starts[i + 1]]`, out of `all_codes`. One whose value is 0 passes none."""

    values: FloatArray
    starts: IntArray
    codes: IntArray
    all_codes: int

    @property
    def passes(self) -> Any:
        """The same as a sparse matrix of ones, by Pauli and code."""
        from scipy.sparse import csr_array

        # With 64-bit starts, SciPy would widen the codes too.
        starts = self.starts.astype(np.int32) if len(self.codes) < 2**31 else self.starts
        return csr_array((np.ones(len(self.codes), bool), self.codes, starts), (len(self.values), self.all_codes))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Those of all parts that have a value."""
        values = np.concatenate([part.values for part in parts])
        lengths = np.concatenate([np.diff(part.starts) for part in parts])[values != 0]
        codes = np.concatenate([part.codes for part in parts])
        return cls(values[values != 0], np.append(0, np.cumsum(lengths)), codes, parts[0].all_codes)


def unpacked(words: IntArray, count: int) -> Any:
    return np.unpackbits(words.view(np.uint8), axis=-1, count=count, bitorder="little").astype(bool)


def single_letters(bases: IntArray) -> IntArray:
    """One Pauli for each qubit that is measured, from the letter of every qubit."""
    return np.ascontiguousarray(np.diag(bases)[bases != 0])


def values_of(program: Program, turns: IntArray, letters: IntArray) -> Stabilisers:
    """For the given Paulis, in one row of `turns` or row after row. Any that is no stabiliser has the value 0."""
    from cdrplugins.kernels.propagation.clifford.clifford_kernel import list_codes, pull_back

    rows = np.atleast_2d(turns)
    x, signs, at_sites = pull_back(program.operations, program.anchors, rows, np.ascontiguousarray(letters))
    count, is_diagonal = len(rows) * len(letters), ~np.bitwise_or.reduce(x, axis=0)
    values = np.where(unpacked(is_diagonal, count), 1.0 - 2.0 * unpacked(signs, count), 0.0)
    return Stabilisers(values, *list_codes(at_sites, is_diagonal, count), 16 * len(program.anchors))


def light_stabilisers(program: Program, turns: IntArray, bases: IntArray) -> IntArray:
    """Those that bits in these bases show, and that pass few sites."""
    from cdrplugins.kernels.propagation.clifford.clifford_kernel import diagonal_products, lighten, pull_back

    singles = single_letters(bases)
    x, _, at_sites = pull_back(program.operations, program.anchors, turns[np.newaxis], singles)
    return product_letters(lighten(diagonal_products(x, len(singles))[0], at_sites), bases)


def product_letters(products: Any, bases: IntArray) -> IntArray:
    """From which of the `single_letters` each product has."""
    letters = np.zeros((len(products), len(bases)), np.int64)
    letters[:, bases != 0] = products * bases[bases != 0]
    return letters
