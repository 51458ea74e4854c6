"""Puts a circuit's operations into layers of entangling gates, to find where qubits wait and where neighbours meet."""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.propagation.circuit.operations import FIRST, NONE, SECOND


class Waits(NamedTuple):
    """Intervals in which no gate acts on a place. Each starts with a layer, and has a number of `lengths` of them.

    `drives` counts the entangling gates that the place's qubits have with others in that first layer.
    """

    places: IntArray
    layers: IntArray
    lengths: FloatArray
    drives: FloatArray


def layers_of(operations: IntArray, qubits: int, is_virtual: Any) -> IntArray:
    """For each operation, where all run as early as they can. A gate on one qubit is at the start of its layer.

    One that `is_virtual` takes no time.
    """
    depths, layers = [0] * qubits, []
    for first, second, length in zip(*operations[:, [FIRST, SECOND]].T.tolist(), (~is_virtual).tolist(), strict=True):
        layers.append(depths[first] if second == NONE else max(depths[first], depths[second]))
        if second != NONE:
            depths[first] = depths[second] = layers[-1] + length
    return np.array(layers, np.int64)


def first_gates_by_qubit(operations: IntArray, qubits: int) -> IntArray:
    """A key for sorting: the qubit of each operation that no entangling gate precedes there, and else `qubits`."""
    pairs, entangled_at = np.flatnonzero(operations[:, SECOND] != NONE), np.full(qubits, len(operations))
    np.minimum.at(entangled_at, operations[pairs][:, [FIRST, SECOND]], pairs[:, np.newaxis])
    own = operations[:, FIRST]
    return np.where(np.arange(len(operations)) < entangled_at[own], own, qubits)


def waits_of(operations: IntArray, layers: IntArray, qubits: int, places: IntArray) -> Waits:
    """A place is two qubits, which wait in each layer in which they share no gate; or one qubit, given twice."""
    is_pair = operations[:, SECOND] != NONE
    depth, (first, second) = int(layers[is_pair].max(initial=-1)) + 1, operations[is_pair][:, [FIRST, SECOND]].T
    partners, is_touched = np.full((qubits, depth), NONE), np.zeros((qubits, depth + 1), dtype=bool)
    partners[first, layers[is_pair]], partners[second, layers[is_pair]] = second, first
    is_touched[operations[:, FIRST], layers] = is_touched[second, layers[is_pair]] = is_touched[:, 0] = True
    one, other = places.T
    is_waiting = np.where((one == other)[:, np.newaxis], partners[one] == NONE, partners[one] != other[:, np.newaxis])
    starts = (is_touched[one] | is_touched[other])[:, :depth]
    intervals, drives = np.cumsum(starts) - 1, is_waiting * (partners[places] != NONE).sum(axis=1)
    lengths, drives = (np.bincount(intervals, part.ravel()).astype(float) for part in (is_waiting, drives))
    place, layer = np.nonzero(starts)
    return Waits(place[lengths > 0], layer[lengths > 0], lengths[lengths > 0], drives[lengths > 0])
