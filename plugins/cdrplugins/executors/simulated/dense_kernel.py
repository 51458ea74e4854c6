"""Applies fused transfer matrices to all Pauli expectation values of a few qubits.

`values` has the 4^n expectation values, with two bits of the index for each site. `blocks[i]` is the 16 by 16 matrix of
the sites `pairs[i]`, and `last[site]` the 4 by 4 one that ends a site.
"""

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import kernel

_COLUMNS = 64


@kernel
def apply_blocks(pairs: IntArray, blocks: FloatArray, last: FloatArray) -> FloatArray:
    """Starts from the all-zero state. Site 0 is the highest index."""
    sites = len(last)
    values = np.zeros(4**sites)
    for pattern in range(1 << sites):
        position = 0
        for site in range(sites):
            position |= 3 * ((pattern >> site) & 1) << 2 * site
        values[position] = 1.0
    for index in range(len(pairs)):
        _apply(values, blocks[index], 2 * (sites - 1 - pairs[index, 0]), 2 * (sites - 1 - pairs[index, 1]))
    for site in range(sites):
        _apply(values, last[site], 2 * sites, 2 * (sites - 1 - site))
    return values


@kernel
def _apply(values: FloatArray, matrix: FloatArray, high: int, low: int) -> None:
    """Gathers columns into a small panel, so that the product is one matrix multiplication for any two sites."""
    size = len(matrix)
    width = min(_COLUMNS, len(values) // size)
    panel, product = np.empty((size, width)), np.empty((size, width))
    starts = np.empty(width, np.uint64)
    for first in range(0, len(values) // size, width):
        for column in range(width):
            start = first + column
            start = (start >> low << low + 2) | (start & (1 << low) - 1)
            starts[column] = (start >> high << high + 2) | (start & (1 << high) - 1)
        for row in range(size):
            offset = np.uint64((row >> 2 << high) | ((row & 3) << low))
            for column in range(width):
                panel[row, column] = values[starts[column] + offset]
        np.dot(matrix, panel, product)
        for row in range(size):
            offset = np.uint64((row >> 2 << high) | ((row & 3) << low))
            for column in range(width):
                values[starts[column] + offset] = product[row, column]
