"""One row of a program as Pauli rotations on the all-zero state, and the two things that can be done with it."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, Self, TypeVar

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, spread
from cdrplugins.kernels.propagation.circuit.operations import NONE, SLOT
from cdrplugins.kernels.propagation.circuit.program import Program, split_angles
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.propagation.paths.paths import Paths, shared_out
from cdrplugins.kernels.propagation.sums.buckets import Propagation
from cdrplugins.kernels.propagation.sums.propagator import Propagator
from cdrplugins.kernels.propagation.sums.truncation_error import value_and_error
from cdrplugins.kernels.threads import in_threads, usable_cores

if TYPE_CHECKING:
    from cdrplugins.kernels.propagation.paths.graph_kernel import Graph

_NO_NOISE = np.zeros((0, 16))
_STEPS_WORTH_THREADS = 2e6
JITTER = 0.03
# Nominal nanoseconds.
_PER_ENTRY, _PER_EDGE, _PER_PLACE = 12.0, 60.0, 2.0
Answer = TypeVar("Answer")


@attrs.frozen(eq=False)
class Frame:
    """`turns` are the row's nearest quarter turns, and `slots` those in which a rotation is left."""

    rotations: Rotations
    terms: IntArray
    signs: IntArray
    turns: IntArray
    slots: IntArray

    @classmethod
    def of(cls, program: Program, row: FloatArray, letters: IntArray) -> Self:
        from cdrplugins.kernels.propagation.circuit.frame_kernel import push_cliffords

        turns, left = split_angles(row)
        axes, phases, probes, sites_before, terms, signs = push_cliffords(
            program.operations, program.anchors, program.qubits, turns, left, np.ascontiguousarray(letters)
        )
        slots, half = program.operations[program.operations[:, SLOT] != NONE, SLOT], axes.shape[1] // 2
        slots = slots[left[slots] != 0]
        flipped = np.bitwise_or.accumulate(np.vstack([np.zeros(half, np.int64), axes[:, :half]]))
        last_flips: IntArray = np.asarray(flipped[1:] ^ flipped[:-1], np.int64)
        last_flips[-1:] |= ~flipped[-1]
        rotations = Rotations(
            axes=axes,
            phases=phases,
            hashes=_linear_hashes(axes),
            cosines=np.cos(left[slots]),
            sines=np.sin(left[slots]),
            last_flips=last_flips,
            is_narrowing=last_flips.any(axis=1),
            probes=probes.reshape(-1, 2 * half),
            sites_before=sites_before,
        )
        return cls(rotations, terms, signs, turns, slots)

    def values(self, cutoff: float, most: int, fidelities: FloatArray = _NO_NOISE) -> tuple[FloatArray, FloatArray]:
        """The terms' values, and for each an estimate of its error: its change from a coarser truncation."""
        propagator, threads = Propagator(self.rotations, fidelities), max(1, usable_cores() // len(self.terms))

        def evaluate(term: int) -> tuple[float, float]:
            return value_and_error(Propagation(propagator, float(cutoff), int(most), threads), self._piece(term))

        values, errors = np.array(self._for_each(evaluate, len(self.terms), most, propagator)).T
        return self.signs * values, errors

    def value_of_sum(
        self, coefficients: FloatArray, cutoff: float, most: int, refine_error: bool
    ) -> tuple[float, float]:
        """The same for a sum of distinct terms. They go together, so that paths which meet are followed once."""
        weights = self.signs * np.asarray(coefficients, dtype=float)
        piece = np.ascontiguousarray(np.vstack([self._rows.T[:-1], weights.view(np.int64)])[:, weights != 0])
        propagator = Propagator(self.rotations, _NO_NOISE)

        def evaluate(_: int) -> tuple[float, float]:
            return value_and_error(
                Propagation(propagator, float(cutoff), int(most), usable_cores()), piece, refine_error
            )

        return self._for_each(evaluate, 1, most, propagator)[0]

    def paths(self, cutoff: float, most: int) -> Paths:
        """The paths that the truncation leaves.

        Paths that cancel exactly, as in an echo, no longer do under noise. So they are chosen at slightly other angles,
        and `rotate` disturbs the coefficients of a history.
        """
        from cdrplugins.kernels.propagation.paths.tracing_kernel import build_graph, find_fates
        from cdrplugins.kernels.propagation.sums.propagation_kernel import on_the_diagonal

        angles = np.arctan2(self.rotations.sines, self.rotations.cosines)
        angles *= 1 + JITTER * np.random.default_rng(0).standard_normal(len(angles))
        propagator = Propagator(self.rotations._replace(cosines=np.cos(angles), sines=np.sin(angles)), _NO_NOISE)

        def trace(term: int) -> tuple["Graph", float, float]:
            space, top, _, dropped, work, history = propagator.propagate(self._piece(term), float(cutoff), int(most))
            fates = np.empty(history.starts[0], np.uint8)
            count = find_fates(history, on_the_diagonal(space.paulis, top)[1], fates)
            edges, sign = np.empty((2, count + 1), np.uint32), float(self.signs[term])
            graph = build_graph(self.terms[term], sign, history, fates, space, edges)
            scanned = graph.tops.sum() * len(self.rotations.probes) / 4 / max(1, len(self.slots))
            return graph, dropped, work + _PER_ENTRY * len(fates) + _PER_EDGE * count + _PER_PLACE * scanned

        graphs, dropped, work = zip(*self._for_each(trace, len(self.terms), most, propagator), strict=True)
        nbytes = np.array([sum(np.asarray(part).nbytes for part in graph) for graph in graphs])
        return Paths(self.rotations, graphs, np.array(dropped), 1e-9 * np.array(work), nbytes)

    def paths_in_pool(self, cutoff: float, most: int, pool: Executor, seconds: float) -> Paths:
        """The same, with the terms shared out, if they take about so many nominal `seconds`."""
        shares = shared_out(len(self.terms), seconds)
        traced = dict(spread(partial(Frame.paths, cutoff=cutoff, most=most), list(map(self.of_terms, shares)), pool))
        _, graphs, *figures = zip(*(traced[share] for share in sorted(traced)), strict=True)
        return Paths(self.rotations, [graph for own in graphs for graph in own], *map(np.concatenate, figures))

    def of_terms(self, chosen: IntArray) -> Self:
        return attrs.evolve(self, terms=self.terms[chosen], signs=self.signs[chosen])

    def _piece(self, term: int) -> IntArray:
        return np.reshape(self._rows[term], (-1, 1))

    @cached_property
    def _rows(self) -> IntArray:
        """Each term as the kernel takes it, with a weight of 1."""
        ones = np.ones(len(self.terms)).view(np.int64)
        return np.column_stack([self.terms, _linear_hashes(self.terms), ones])

    def _for_each(self, work: Callable[[int], Answer], count: int, most: int, propagator: Propagator) -> list[Answer]:
        held = min(most, 4.0 ** min(len(self.slots) / 2, 32))
        if held * len(self.slots) * count < _STEPS_WORTH_THREADS:
            return [work(term) for term in range(count)]
        return list(in_threads(work, range(count), None, abort=lambda: propagator.stop.fill(1)))


def _linear_hashes(words: IntArray) -> IntArray:
    """The hash of a product of Paulis is the XOR of theirs."""
    octets = np.ascontiguousarray(words).view(np.uint8)
    hashes = _hashes_of_octets(octets.shape[1])[np.arange(octets.shape[1]), octets]
    return np.asarray(np.bitwise_xor.reduce(hashes, axis=1))


@cache
def _hashes_of_octets(count: int) -> IntArray:
    of_bits = np.random.default_rng(0).integers(-(2**63), 2**63, size=(count, 1, 8))
    return np.asarray(np.bitwise_xor.reduce(of_bits * ((np.arange(256)[:, np.newaxis] >> np.arange(8)) & 1), axis=2))
