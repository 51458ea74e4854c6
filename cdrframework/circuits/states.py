"""Applies gates to a small dense state, which has an axis for each qubit, to check that a rewriting kept the gate."""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

State: TypeAlias = NDArray[np.complex128]

WIDEST_CHECKED = 12
# As a distance between states. Qiskit's synthesis rounds each two-qubit block by up to about 5e-5.
_TOLERANCE = 3e-4


def zero_state(width: int) -> State:
    state = np.zeros((2,) * width, dtype=np.complex128)
    state[(0,) * width] = 1
    return state


@lru_cache(maxsize=WIDEST_CHECKED + 1)
def generic_state(width: int) -> State:
    """Two gates that take this random state to the same one are the same gate."""
    amplitudes = np.random.default_rng(width).normal(size=2 ** (width + 1)).view(np.complex128)
    state = np.reshape(amplitudes / np.linalg.norm(amplitudes), (2,) * width)
    state.flags.writeable = False
    return state


def applied(matrix: State, qubits: Sequence[int], state: State) -> State:
    """`matrix` is in Qiskit's order: its first qubit is the least significant."""
    order, back = _axes(tuple(qubits), state.ndim)
    return np.asarray(matrix @ state.transpose(order).reshape(matrix.shape[1], -1)).reshape(state.shape).transpose(back)


def evolved(steps: Iterable[tuple[State, Sequence[int]]], state: State) -> State:
    """After each matrix on its qubits."""
    for matrix, qubits in steps:
        state = applied(matrix, qubits, state)
    return state


def differ(one: State, other: State) -> bool:
    """By more than a global phase."""
    overlap = complex((one.conj() * other).sum())
    distance = np.linalg.norm(one * (overlap / abs(overlap) if overlap else 1) - other)
    return not (math.isfinite(distance) and distance <= _TOLERANCE)


@lru_cache(maxsize=4096)
def _axes(qubits: tuple[int, ...], width: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    order = (*qubits[::-1], *(axis for axis in range(width) if axis not in qubits))
    return order, tuple(np.argsort(order).tolist())
