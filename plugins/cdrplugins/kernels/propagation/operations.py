"""A circuit as rows of integers (kind, first qubit, second qubit, quarter turns, slot, noise), for the kernels."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from cdrframework import Gate, IntArray

IDLE, RZ, SX, X, PAIR_IDLE, CX, CZ = range(7)
KIND, FIRST, SECOND, TURNS, SLOT, NOISE = range(6)
NONE = -1
_KINDS = {"id": IDLE, "delay": IDLE, "rz": RZ, "sx": SX, "x": X, "cx": CX, "cz": CZ}


def operations_of(gates: Iterable[Gate], noise_of: Callable[[Gate], int]) -> IntArray:
    """`noise_of` numbers the noise that follows a gate, or gives NONE. An `id` on two qubits only carries noise."""
    known: dict[Gate, list[int]] = {}
    rows: list[int] = []
    for gate in gates:
        if gate.slot >= 0:
            rows += (RZ, gate.qubits[0], NONE, 0, gate.slot, NONE)
            gate = Gate("rz", gate.qubits)
        if gate not in known:
            known[gate] = [] if gate.name == "barrier" else _rows(gate, noise_of(gate))
        rows += known[gate]
    return np.array(rows, dtype=np.int64).reshape(-1, 6)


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
