"""A template as numbered matrices on the sites of a chain, ready to be fused for any row."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from cdrframework import Gate, IntArray, Template


class Fused(NamedTuple):
    """Blocks on pairs of sites in time order, then one matrix on each site."""

    pairs: IntArray
    blocks: Any
    last: Any


@attrs.frozen(eq=False)
class GateProgram:
    """`singles` are numbered after the slots, whose matrices come with each row."""

    sites: int
    steps: IntArray
    singles: list[Any]
    doubles: list[Any]

    @classmethod
    def of(
        cls,
        template: Template,
        qubits: Sequence[int],
        matrix_of: Callable[[Gate], Any],
        matrix_after_slot: Callable[[int], Any | None] = lambda qubit: None,
    ) -> Self:
        """`qubits` has the wire of each site."""
        site_of = {qubit: site for site, qubit in enumerate(qubits)}
        steps: list[tuple[int, int, int]] = []
        singles: list[Any] = []
        doubles: list[Any] = []
        known: dict[Gate, tuple[int, int, int]] = {}

        def add_single(matrix: Any, qubit: int) -> tuple[int, int, int]:
            singles.append(matrix)
            return len(template.angles) + len(singles) - 1, site_of[qubit], -1

        for gate in template.gates:
            if gate.name == "barrier" or gate.qubits[0] not in site_of:
                continue
            if gate.slot >= 0:
                steps.append((gate.slot, site_of[gate.qubits[0]], -1))
                if (after := matrix_after_slot(gate.qubits[0])) is not None:
                    steps.append(add_single(after, gate.qubits[0]))
                continue
            if gate not in known and len(gate.qubits) == 1:
                known[gate] = add_single(matrix_of(gate), gate.qubits[0])
            elif gate not in known:
                doubles.append(matrix_of(gate))
                known[gate] = (len(doubles) - 1, site_of[gate.qubits[0]], site_of[gate.qubits[1]])
            steps.append(known[gate])
        return cls(len(qubits), np.array(steps, dtype=np.int64).reshape(-1, 3), singles, doubles)

    def fused(self, slot_matrices: Any) -> Fused:
        from cdrplugins.kernels.fusion_kernel import fuse

        size, kind = slot_matrices.shape[1], slot_matrices.dtype
        singles = np.concatenate([slot_matrices, np.array(self.singles, kind).reshape(-1, size, size)])
        doubles = np.array(self.doubles, kind).reshape(-1, size * size, size * size)
        return Fused(*fuse(self.steps, singles, doubles, self.sites))
