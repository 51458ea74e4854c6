"""A template as matrices on the sites of a chain, multiplied together into blocks on pairs of sites for any row.

It serves unitaries and transfer matrices alike.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from cdrframework import Gate, IntArray, Template


class Fused(NamedTuple):
    """Blocks on pairs of sites in time order, then one matrix on each site. A block's lower site is its high index.

    For several rows, `blocks` and `last` have the row as a first index.
    """

    pairs: IntArray
    blocks: Any
    last: Any


class _Products(NamedTuple):
    """Many products of numbered matrices, sorted by length. `factors[k]` has the k-th of those that have so many."""

    factors: list[IntArray]
    places: IntArray

    @classmethod
    def of(cls, products: Sequence[Sequence[int]]) -> Self:
        order = sorted(range(len(products)), key=lambda number: -len(products[number]))
        factors: list[list[int]] = [[] for _ in range(max(map(len, products), default=0))]
        for number in order:
            for step, factor in enumerate(products[number]):
                factors[step].append(factor)
        return cls([np.array(own) for own in factors], np.argsort(np.array(order, np.int64)))

    def multiplied(self, matrices: Any) -> Any:
        """Later factors stand on the left."""
        size = matrices.shape[-1]
        products = np.tile(np.eye(size, dtype=matrices.dtype), (*matrices.shape[:-3], len(self.places), 1, 1))
        for step, numbers in enumerate(self.factors):
            factors, active = matrices.take(numbers, axis=-3), products[..., : len(numbers), :, :]
            active[...] = factors @ active if step else factors
        return products.take(self.places, axis=-3)


@attrs.frozen(eq=False)
class GateProgram:
    """`singles` are numbered after the slots, whose matrices come with each row. `doubles` are the entangling gates.

    `runs` are the products of singles: two before each of the doubles, and then one at the end of each site.
    """

    sites: int
    pairs: IntArray
    singles: list[Any]
    doubles: Any
    runs: _Products
    blocks: _Products

    @classmethod
    def of(
        cls,
        template: Template,
        qubits: Sequence[int],
        matrix_of: Callable[[Gate], Any],
        matrix_after_slot: Callable[[int], Any | None] = lambda qubit: None,
    ) -> Self:
        """`qubits` has the wire of each site. A gate's first qubit is the low index of its matrix, as in Qiskit."""
        site_of = {qubit: site for site, qubit in enumerate(qubits)}
        singles: list[Any] = []
        doubles: list[Any] = []
        known: dict[Gate, Any] = {}
        pending: list[list[int]] = [[] for _ in qubits]
        runs: list[list[int]] = []
        blocks: list[list[int]] = []
        pairs: list[list[int]] = []
        last_block: dict[int, int] = {}

        def numbered(matrix: Any) -> int:
            singles.append(matrix)
            return len(template.angles) + len(singles) - 1

        for gate in template.gates:
            if gate.name == "barrier" or (site := site_of.get(gate.qubits[0])) is None:
                continue
            if gate.slot >= 0:
                after = matrix_after_slot(gate.qubits[0])
                pending[site] += [gate.slot] if after is None else [gate.slot, numbered(after)]
            elif len(gate.qubits) == 1:
                if gate not in known:
                    known[gate] = numbered(matrix_of(gate))
                pending[site].append(known[gate])
            else:
                left, right = pair = sorted((site, site_of[gate.qubits[1]]))
                if gate not in known:
                    known[gate] = matrix_of(gate) if site == right else _swapped(matrix_of(gate))
                if last_block.get(left, -1) != last_block.get(right):
                    last_block[left] = last_block[right] = len(blocks)
                    blocks.append([])
                    pairs.append(pair)
                blocks[last_block[left]].append(len(doubles))
                doubles.append(known[gate])
                runs += pending[left], pending[right]
                pending[left], pending[right] = [], []
        on_pairs = np.array(pairs, np.int64).reshape(-1, 2)
        products = _Products.of(runs + pending), _Products.of(blocks)
        return cls(len(qubits), on_pairs, singles, np.array(doubles), *products)

    def fused(self, slot_matrices: Any) -> Fused:
        """For one row, or for several along a first index."""
        rows, size, kind = slot_matrices.shape[:-3], slot_matrices.shape[-1], slot_matrices.dtype
        fixed = np.array(self.singles, kind).reshape(-1, size, size)
        singles = np.concatenate([slot_matrices, np.broadcast_to(fixed, (*rows, *fixed.shape))], axis=-3)
        runs, count = self.runs.multiplied(singles), len(self.doubles)
        left, right = runs[..., : 2 * count : 2, :, :], runs[..., 1 : 2 * count : 2, :, :]
        before = np.einsum("...ij,...kl->...ikjl", left, right).reshape(*rows, count, size**2, size**2)
        blocks = self.blocks.multiplied(self.doubles.reshape(-1, size**2, size**2) @ before)
        return Fused(self.pairs, blocks, np.ascontiguousarray(runs[..., 2 * count :, :, :]))


def _swapped(matrix: Any) -> Any:
    size = round(len(matrix) ** 0.5)
    return np.reshape(matrix, (size,) * 4).transpose(1, 0, 3, 2).reshape(size**2, size**2)
