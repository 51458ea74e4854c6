"""Takes many Paulis back through Clifford rows at once, and finds the short paths among them.

Pauli p is bit p % 64 of word p // 64. `x[qubit]` and `z[qubit]` are such words, so that a gate acts on 64 Paulis in one
instruction. `at_sites[site, k]` has bit k of each Pauli's letter at that site. A Pauli that arrives with no X has the
value +1 or -1, and any other has 0.
"""

from typing import Any

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.instructions import count_ones, lowest_one
from cdrplugins.kernels.jit import lazy_kernel, subroutine
from cdrplugins.kernels.propagation.circuit.operations import CX, CZ, FIRST, KIND, NONE, RZ, SECOND, SLOT, SX, TURNS, X


@lazy_kernel
def pull_back(
    operations: IntArray, anchors: IntArray, turns: IntArray, letters: IntArray
) -> tuple[IntArray, IntArray, IntArray]:
    """The Paulis' X bits on each qubit at the start, their signs, and the four bits of their letters at each site.

    Each row of `turns` takes all T `letters`, so Pauli p of row r has the number r T + p.
    """
    (paulis, qubits), rows = letters.shape, len(turns)
    words = (rows * paulis + 63) // 64
    x, z = np.zeros((qubits, words), np.int64), np.zeros((qubits, words), np.int64)
    of_row = np.zeros((rows, words), np.int64)
    for pauli in range(rows * paulis):
        of_row[pauli // paulis, pauli >> 6] |= np.int64(1) << (pauli & 63)
        own = letters[pauli % paulis]
        for qubit in range(qubits):
            x[qubit, pauli >> 6] |= (own[qubit] & 1) << (pauli & 63)
            z[qubit, pauli >> 6] |= (own[qubit] >> 1) << (pauli & 63)
    signs, at_sites = np.zeros(words, np.int64), np.zeros((len(anchors), 4, words), np.int64)
    site = len(anchors) - 1
    for index in range(len(operations) - 1, -1, -1):
        kind, a, b = operations[index, KIND], operations[index, FIRST], operations[index, SECOND]
        if operations[index, SLOT] != NONE:
            for row in range(rows):
                quarters = turns[row, operations[index, SLOT]]
                for word in range(row * paulis >> 6, ((row + 1) * paulis + 63 >> 6) * (quarters != 0)):
                    _turn(x[a, word] & of_row[row, word], quarters, z, signs, a, word)
        elif kind == RZ:
            for word in range(words):
                _turn(x[a, word], operations[index, TURNS], z, signs, a, word)
        elif kind == SX:
            for word in range(words):
                signs[word] ^= x[a, word] & z[a, word]
                x[a, word] ^= z[a, word]
        elif kind == X:
            for word in range(words):
                signs[word] ^= z[a, word]
        elif kind == CX:
            for word in range(words):
                signs[word] ^= x[a, word] & z[b, word] & ~(x[b, word] ^ z[a, word])
                x[b, word] ^= x[a, word]
                z[a, word] ^= z[b, word]
        elif kind == CZ:
            for word in range(words):
                signs[word] ^= x[a, word] & x[b, word] & (z[a, word] ^ z[b, word])
                z[a, word] ^= x[b, word]
                z[b, word] ^= x[a, word]
        if site >= 0 and anchors[site] == index:
            for word in range(words):
                at_sites[site, 0, word], at_sites[site, 1, word] = x[a, word], z[a, word]
                if b != NONE:
                    at_sites[site, 2, word], at_sites[site, 3, word] = x[b, word], z[b, word]
            site -= 1
    return x, signs, at_sites


@subroutine
def _turn(x: int, quarters: int, z: IntArray, signs: IntArray, qubit: int, word: int) -> None:
    """An rz, for the Paulis of one word that have an X bit in `x`."""
    signs[word] ^= x & (-(quarters >> 1) ^ (~z[qubit, word] & -(quarters & 1)))
    z[qubit, word] ^= x & -(quarters & 1)


@lazy_kernel
def list_codes(at_sites: IntArray, wanted: IntArray, paulis: int) -> tuple[IntArray, Any]:
    """Where each Pauli's codes start, and the codes: 16 times a site, plus the letter that it has there.

    Only Paulis with a bit in `wanted` get any.
    """
    starts, codes = np.zeros(paulis + 2, np.int64), np.empty(0, np.int32)
    for is_counting in (True, False):
        for word in range(len(wanted)):
            for site in range(len(at_sites) if wanted[word] else 0):
                first, second = at_sites[site, 0, word], at_sites[site, 1, word]
                third, fourth = at_sites[site, 2, word], at_sites[site, 3, word]
                touched = (first | second | third | fourth) & wanted[word]
                for _ in range(count_ones(touched)):
                    bit = lowest_one(touched)
                    touched &= touched - 1
                    if is_counting:
                        starts[64 * word + bit + 2] += 1
                        continue
                    letter = (first >> bit & 1) | (second >> bit & 1) << 1 | (third >> bit & 1) << 2
                    codes[starts[64 * word + bit + 1]] = 16 * site | letter | (fourth >> bit & 1) << 3
                    starts[64 * word + bit + 1] += 1
        if is_counting:
            starts = np.cumsum(starts)
            codes = np.empty(starts[-1], np.int32)
    return starts[:-1], codes


@lazy_kernel
def diagonal_products(x: IntArray, paulis: int) -> tuple[Any, IntArray]:
    """A basis of the products that have no X at the start, and for each a factor that no other has."""
    rows, pivot_of = x.copy(), np.full(len(x), NONE)
    is_pivot = np.zeros(paulis, np.bool_)
    for row in range(len(rows)):
        for word in range(rows.shape[1]):
            if rows[row, word] and pivot_of[row] == NONE:
                pivot_of[row] = 64 * word + lowest_one(rows[row, word])
        if pivot_of[row] != NONE:
            is_pivot[pivot_of[row]] = True
            for other in range(len(rows)):
                if other != row and (rows[other, pivot_of[row] >> 6] >> (pivot_of[row] & 63)) & 1:
                    for word in range(rows.shape[1]):
                        rows[other, word] ^= rows[row, word]
    own = np.flatnonzero(~is_pivot)
    products = np.zeros((len(own), paulis), np.bool_)
    for product, factor in enumerate(own):
        products[product, factor] = True
        for row in range(len(rows)):
            if (rows[row, factor >> 6] >> (factor & 63)) & 1:
                products[product, pivot_of[row]] = True
    return products, own


@lazy_kernel
def lighten(products: Any, at_sites: IntArray) -> Any:
    """The basis, with each product multiplied by others for as long as that makes it pass fewer sites.

    After it come the lightest products of two that share sites, up to as many again.
    """
    count, factors = products.shape
    words = (len(at_sites) + 63) // 64
    of_factors, paths = np.zeros((factors, 4, words), np.int64), np.zeros((count, 4, words), np.int64)
    for site in range(len(at_sites)):
        for part in range(4):
            for word in range(at_sites.shape[2]):
                bits = at_sites[site, part, word]
                while bits:
                    of_factors[64 * word + lowest_one(bits), part, site >> 6] |= np.int64(1) << (site & 63)
                    bits &= bits - 1
    lighter, lengths = np.zeros((2 * count, factors), np.bool_), np.zeros(count, np.int64)
    for one in range(count):
        for factor in range(factors):
            if products[one, factor]:
                lighter[one, factor] = True
                _multiply(paths[one], of_factors[factor])
        lengths[one] = _length(paths[one], np.zeros_like(paths[one]))
    best, is_changed = np.full(count, NONE), True
    while is_changed:
        is_changed = False
        for one in range(count):
            best[one], shortest = NONE, 1 << 60
            for other in range(count):
                if other == one:
                    continue
                length = _length(paths[one], paths[other])
                if length < lengths[one]:
                    _multiply(paths[one], paths[other])
                    for factor in range(factors):
                        lighter[one, factor] ^= lighter[other, factor]
                    lengths[one], is_changed = length, True
                elif other > one and length < min(shortest, lengths[one] + lengths[other]):
                    best[one], shortest = other, length
    made = count
    for one in range(count):
        if best[one] != NONE:
            for factor in range(factors):
                lighter[made, factor] = lighter[one, factor] ^ lighter[best[one], factor]
            made += 1
    return lighter[:made]


@subroutine
def _multiply(path: IntArray, other: IntArray) -> None:
    for part in range(4):
        for word in range(path.shape[1]):
            path[part, word] ^= other[part, word]


@subroutine
def _length(path: IntArray, other: IntArray) -> int:
    """The sites that the product of two passes."""
    length = 0
    for word in range(path.shape[1]):
        touched = 0
        for part in range(4):
            touched |= path[part, word] ^ other[part, word]
        length += count_ones(touched)
    return length
