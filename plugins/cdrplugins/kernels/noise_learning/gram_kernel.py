"""A' A for a sparse A, whose row r has `entries` in the rising `columns` from `starts[r]` to `starts[r + 1]`."""

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, kernel

_TILE = 32


@kernel
def add_gram_matrix(starts: IntArray, columns: IntArray, entries: FloatArray, matrix: FloatArray) -> None:
    for row in range(len(starts) - 1):
        start = index(starts[row])
        for outer in range(start, index(starts[row + 1])):
            entry, line = entries[outer], matrix[columns[outer]]
            for inner in range(start, outer + index(1)):
                line[index(columns[inner])] += entry * entries[inner]
    # The upper triangle is a copy, made in tiles that fit the cache.
    for top in range(0, len(matrix), _TILE):
        for left in range(0, top + 1, _TILE):
            for row in range(top, min(top + _TILE, len(matrix))):
                for column in range(left, min(left + _TILE, row)):
                    matrix[index(column), index(row)] = matrix[index(row), index(column)]
