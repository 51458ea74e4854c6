"""The Paulis that a Clifford row gives the value +1 or -1, and the noise that each passes."""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.propagation.circuit.program import Program


class Stabilisers(NamedTuple):
    """`passes` is a sparse matrix with a one for each Pauli and each code on its path."""

    letters: IntArray
    values: FloatArray
    passes: Any


def unpacked(words: IntArray, count: int) -> Any:
    return np.unpackbits(words.view(np.uint8), axis=-1, count=count, bitorder="little").astype(bool)


def single_letters(bases: IntArray) -> IntArray:
    """One Pauli for each qubit that is measured, from the letter of every qubit."""
    return np.ascontiguousarray(np.diag(bases)[bases != 0])


def values_of(program: Program, turns: IntArray, letters: IntArray) -> Stabilisers:
    """For the given Paulis. Those that are no stabilisers have the value 0."""
    from scipy.sparse import csr_array

    from cdrplugins.kernels.propagation.clifford.clifford_kernel import list_codes, pull_back

    count = len(letters)
    x, signs, at_sites = pull_back(program.operations, program.anchors, turns, np.ascontiguousarray(letters))
    is_off_diagonal = np.bitwise_or.reduce(x, axis=0)
    starts, codes = list_codes(at_sites & ~is_off_diagonal, count)
    values = np.where(unpacked(is_off_diagonal, count), 0.0, 1.0 - 2.0 * unpacked(signs, count))
    passes = csr_array((np.ones(len(codes)), codes, starts), shape=(count, 16 * len(program.anchors)))
    return Stabilisers(letters, values, passes)


def light_stabilisers(program: Program, turns: IntArray, bases: IntArray) -> IntArray:
    """Those that bits in these bases show, and that pass few sites."""
    from cdrplugins.kernels.propagation.clifford.clifford_kernel import diagonal_products, lighten, pull_back

    singles = single_letters(bases)
    x, _, at_sites = pull_back(program.operations, program.anchors, turns, singles)
    return product_letters(lighten(diagonal_products(x, len(singles))[0], at_sites), bases)


def product_letters(products: Any, bases: IntArray) -> IntArray:
    """From which of the `single_letters` each product has."""
    letters = np.zeros((len(products), len(bases)), np.int64)
    letters[:, bases != 0] = products * bases[bases != 0]
    return letters
