"""Multiplies the gates on a pair of sites together, for unitaries and transfer matrices alike."""

from typing import Any

import numpy as np

from cdrframework import IntArray
from cdrplugins.kernels.jit import kernel


@kernel
def fuse(steps: IntArray, singles: Any, doubles: Any, sites: int) -> tuple[IntArray, Any, Any]:
    """From steps (matrix, site, second site or -1) to blocks on pairs of sites, and what follows on each site.

    In `doubles` a gate's first site is the low index, as in Qiskit. In a block the lower site is the high index.
    """
    size = singles.shape[1]
    pending = np.zeros((sites, size, size), singles.dtype)
    for site in range(sites):
        _reset(pending[site])
    most = 0
    for step in range(len(steps)):
        most += steps[step, 2] >= 0
    pairs, blocks = np.empty((most, 2), np.int64), np.empty((most, size * size, size * size), singles.dtype)
    last_block = np.full(sites, -1)
    small, large = np.empty_like(pending[0]), np.empty((size * size, size * size), singles.dtype)
    factor = np.empty_like(large)
    count = 0
    for step in range(len(steps)):
        matrix, first, second = steps[step, 0], steps[step, 1], steps[step, 2]
        if second < 0:
            _multiply_onto(singles[matrix], pending[first], small)
            continue
        left, right = min(first, second), max(first, second)
        if last_block[left] < 0 or last_block[left] != last_block[right]:
            last_block[left] = last_block[right] = count
            pairs[count, 0], pairs[count, 1] = left, right
            _reset(blocks[count])
            count += 1
        for is_gate in range(2):
            for row in range(size * size):
                for column in range(size * size):
                    high, low, from_high, from_low = row // size, row % size, column // size, column % size
                    if not is_gate:
                        factor[row, column] = pending[left, high, from_high] * pending[right, low, from_low]
                    elif first == right:
                        factor[row, column] = doubles[matrix, row, column]
                    else:
                        factor[row, column] = doubles[matrix, low * size + high, from_low * size + from_high]
            _multiply_onto(factor, blocks[last_block[left]], large)
        _reset(pending[left])
        _reset(pending[right])
    return pairs[:count], blocks[:count], pending


@kernel
def _reset(matrix: Any) -> None:
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            matrix[row, column] = row == column


@kernel
def _multiply_onto(later: Any, product: Any, scratch: Any) -> None:
    size = len(product)
    for row in range(size):
        for column in range(size):
            scratch[row, column] = product[row, column]
            product[row, column] = 0
    for row in range(size):
        for inner in range(size):
            weight = later[row, inner]
            if weight != 0:
                for column in range(size):
                    product[row, column] += weight * scratch[inner, column]
