"""Products with a sparse A, whose row r has `entries` in the distinct `columns` from `starts[r]` to `starts[r + 1]`."""

from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, kernel

_TILE, _LINES = 32, 16


@kernel
def fill_gram_matrix(starts: IntArray, columns: Any, entries: FloatArray, matrix: FloatArray) -> None:
    """A' A. Each product is added on one side of the diagonal, and the two sides are joined at the end."""
    # Rows with the same first column write to much the same places, so they are taken together.
    heads, links = np.full(len(matrix), -1), np.empty(len(starts), np.int64)
    for row in range(len(starts) - 1):
        first = len(matrix) - 1
        for listed in range(index(starts[row]), index(starts[row + 1])):
            first = min(first, columns[listed])
        links[row], heads[first] = heads[first], row
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            matrix[row, column] = 0.0
    for row in heads:
        while row >= 0:
            start = index(starts[row])
            for outer in range(start, index(starts[row + 1])):
                entry, line = entries[outer], index(columns[outer])
                for inner in range(start, outer + index(1)):
                    matrix[line, index(columns[inner])] += entry * entries[inner]
            row = links[row]
    for top in range(0, len(matrix), _TILE):
        for left in range(0, top + 1, _TILE):
            for row in range(top, min(top + _TILE, len(matrix))):
                for column in range(left, min(left + _TILE, row)):
                    both = matrix[index(column), index(row)] + matrix[index(row), index(column)]
                    matrix[index(column), index(row)] = matrix[index(row), index(column)] = both


@kernel
def diagonal_of_congruent(starts: IntArray, columns: Any, entries: FloatArray, matrix: FloatArray) -> FloatArray:
    """That of A G A', where G is the `matrix`."""
    diagonal = np.zeros(len(starts) - 1)
    for row in range(len(diagonal)):
        for outer in range(index(starts[row]), index(starts[row + 1])):
            total = 0.0
            for inner in range(index(starts[row]), index(starts[row + 1])):
                total += entries[inner] * matrix[index(columns[outer]), index(columns[inner])]
            diagonal[row] += entries[outer] * total
    return diagonal


@kernel
def fill_congruent(starts: IntArray, columns: Any, entries: FloatArray, matrix: FloatArray, out: FloatArray) -> None:
    """The lower triangle of A G A'. A few lines of A G at a time stay in the cache, and fill a vector instruction."""
    line, lines, totals = np.empty(len(matrix)), np.zeros((len(matrix), _LINES)), np.empty(_LINES)
    for top in range(0, len(out), _LINES):
        count = min(_LINES, len(out) - top)
        for lane in range(count):
            for column in range(len(line)):
                line[column] = 0.0
            for listed in range(index(starts[top + lane]), index(starts[top + lane + 1])):
                entry, source = entries[listed], index(columns[listed])
                for column in range(len(line)):
                    line[column] += entry * matrix[source, column]
            for column in range(len(line)):
                lines[column, lane] = line[column]
        for other in range(top + count):
            for lane in range(len(totals)):
                totals[lane] = 0.0
            for listed in range(index(starts[other]), index(starts[other + 1])):
                entry, source = entries[listed], index(columns[listed])
                for lane in range(lines.shape[1]):
                    totals[lane] += entry * lines[source, lane]
            for lane in range(count):
                out[index(top + lane), other] = totals[lane]
