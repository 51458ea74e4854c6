"""A circuit as rows of integers (kind, first qubit, second qubit, quarter turns, slot, noise), for the kernels."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from cdrframework import Gate, IntArray

IDLE, RZ, SX, X, PAIR_IDLE, CX, CZ = range(7)
KIND, FIRST, SECOND, TURNS, SLOT, NOISE = range(6)
NONE = -1
_KINDS = {"id": IDLE, "delay": IDLE, "rz": RZ, "sx": SX, "x": X, "cx": CX, "cz": CZ}


def operations_of(gates: Sequence[Gate], noise_of: Callable[[Gate], int]) -> IntArray:
    """`noise_of` numbers the noise that follows a gate, or gives NONE. An `id` on two qubits only carries noise.

    It is asked once for each distinct gate.
    """

    @cache
    def rows_of(kind: Gate | tuple[int, ...]) -> list[int]:
        if isinstance(kind, Gate):
            return [] if kind.name == "barrier" else _rows(kind, noise_of(kind))
        return [RZ, kind[0], NONE, 0, 0, NONE, *rows_of(Gate("rz", kind))]

    # Python sees each gate only to number its kind. A slot's kind is its qubit.
    numbers: defaultdict[Gate | tuple[int, ...], int] = defaultdict(itertools.count().__next__)
    kinds = np.array([numbers[gate if gate.slot < 0 else gate.qubits] for gate in gates], np.int64)
    table = np.array([number for kind in numbers for number in rows_of(kind)], np.int64).reshape(-1, 6)
    lengths = np.array([len(rows_of(kind)) // 6 for kind in numbers], np.int64)
    shifts = np.repeat(np.cumsum(lengths)[kinds] - np.cumsum(lengths[kinds]), lengths[kinds])
    operations = table.take(shifts + np.arange(len(shifts)), axis=0)
    operations[operations[:, SLOT] != NONE, SLOT] = [gate.slot for gate in gates if gate.slot >= 0]
    return operations


def _rows(gate: Gate, noise: int) -> list[int]:
    first, second = (*gate.qubits, NONE)[:2]
    if gate.name == "ecr":
        steps = [(RZ, first, NONE, 1), (SX, second, NONE, 0), (CX, first, second, 0), (X, first, NONE, 0)]
        # X changes no letter, so the noise can stand before it.
        return [number for step in steps for number in (*step, NONE, noise if step[0] == CX else NONE)]
    kind = PAIR_IDLE if gate.name == "id" and second != NONE else _KINDS[gate.name]
    turns = round(gate.value / (math.pi / 2)) % 4 if kind == RZ else 0
    does_nothing = kind in (IDLE, PAIR_IDLE, RZ) and not turns and noise == NONE
    return [] if does_nothing else [kind, first, second, turns, NONE, noise]
