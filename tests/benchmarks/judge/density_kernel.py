"""Takes many rows of angles through one noisy circuit at once. A state is a vector of Pauli values."""

import numba
import numpy as np

# Fewer make the loops over them several times as slow.
LANES = 128


@numba.njit(cache=True, fastmath=True)
def evolve(start, steps, offsets, starts, columns, entries, cosines, sines, growths):
    """A step is (slot or -1, first row of its sparse matrix, rows, first of its offsets, first of its bases, bases).

    It acts on the entries at each base plus its offsets. The states come back by entry and lane.
    A step with both a slot and a matrix acts only as far as that slot's entry of `growths`.
    """
    state, held = np.empty((len(start), LANES), np.float32), np.empty((25, LANES), np.float32)
    for entry in range(len(start)):
        state[entry] = start[entry]
    for slot, first, size, near, far, bases in steps:
        for base in offsets[far : far + bases]:
            if not size:
                x, y = np.uint64(base + offsets[near + 1]), np.uint64(base + offsets[near + 2])
                for lane in range(LANES):
                    held[0, lane] = cosines[slot, lane] * state[x, lane] - sines[slot, lane] * state[y, lane]
                    held[1, lane] = sines[slot, lane] * state[x, lane] + cosines[slot, lane] * state[y, lane]
                for lane in range(LANES):
                    state[x, lane], state[y, lane] = held[0, lane], held[1, lane]
                continue
            for row in range(size):
                for lane in range(LANES):
                    held[row, lane] = 0
                for listed in range(starts[first + row], starts[first + row + 1]):
                    source, factor = np.uint64(base + offsets[near + columns[listed]]), entries[listed]
                    for lane in range(LANES):
                        held[row, lane] += factor * state[source, lane]
            for row in range(size):
                target = np.uint64(base + offsets[near + row])
                if slot >= 0:
                    for lane in range(LANES):
                        state[target, lane] += growths[slot, lane] * (held[row, lane] - state[target, lane])
                    continue
                for lane in range(LANES):
                    state[target, lane] = held[row, lane]
    return state
