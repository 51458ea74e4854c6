"""The normal equations of a sparse regression."""

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, kernel


@kernel
def add_information(
    starts: IntArray, columns: IntArray, entries: FloatArray, weights: FloatArray, information: FloatArray
) -> None:
    """Adds the lower triangle of A' diag(weights) A, for A in sparse rows with sorted columns."""
    for row in range(len(weights)):
        start = index(starts[row])
        for outer in range(start, index(starts[row + 1])):
            scaled, line = weights[row] * entries[outer], information[columns[outer]]
            for inner in range(start, outer + index(1)):
                line[index(columns[inner])] += scaled * entries[inner]
