"""One row of a program as Pauli rotations on the all-zero state, and the two things that can be done with it."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Self, TypeVar

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray, spread
from cdrplugins.kernels.propagation.buckets import Propagation
from cdrplugins.kernels.propagation.operations import NONE, SLOT
from cdrplugins.kernels.propagation.program import Program, split_angles
from cdrplugins.kernels.propagation.rotations import Rotations
from cdrplugins.kernels.threads import in_threads, usable_cores

if TYPE_CHECKING:
    from cdrplugins.kernels.propagation.graph_kernel import Graph

_NO_NOISE = np.zeros((0, 16))
_STEPS_WORTH_THREADS = 2e6
_COARSER, _SHARES_FOR_A_POOL = 4, 32
Answer = TypeVar("Answer")


class Paths(NamedTuple):
    """A graph for each term, the squared norm that each dropped, and the nominal seconds that each took."""

    graphs: Sequence["Graph"]
    dropped: FloatArray
    seconds: FloatArray

    @property
    def nbytes(self) -> IntArray:
        return np.array([sum(array.nbytes for array in graph) for graph in self.graphs])

    def values(self, fidelities: FloatArray = _NO_NOISE) -> FloatArray:
        from cdrplugins.kernels.propagation.graph_kernel import replay

        return np.array([replay(graph, fidelities.ravel()) for graph in self.graphs])

    def exposure(self, weights: FloatArray, fidelities: FloatArray) -> FloatArray:
        """The gradient of a weighted sum of the values in the logarithm of each fidelity, by code."""
        from cdrplugins.kernels.propagation.graph_kernel import add_exposure

        exposure = np.zeros(fidelities.size)
        for term in np.flatnonzero(weights).tolist():
            add_exposure(self.graphs[term], fidelities.ravel(), weights[term], exposure)
        return exposure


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
        from cdrplugins.kernels.propagation.frame_kernel import push_cliffords

        turns, left = split_angles(row)
        axes, phases, probes, sites_before, terms, signs = push_cliffords(
            program.operations, program.anchors, program.qubits, turns, left, np.ascontiguousarray(letters)
        )
        slots, half = program.operations[program.operations[:, SLOT] != NONE, SLOT], axes.shape[1] // 2
        slots = slots[left[slots] != 0]
        flipped = np.bitwise_or.accumulate(np.vstack([np.zeros(half, np.int64), axes[:, :half]]))
        rotations = Rotations(
            axes=axes,
            phases=phases,
            hashes=_linear_hashes(axes),
            cosines=np.cos(left[slots]),
            sines=np.sin(left[slots]),
            reachable=flipped[:-1],
            is_narrowing=(flipped[:-1] != flipped[-1]).any(axis=1),
            probes=probes.reshape(-1, 2 * half),
            sites_before=sites_before,
        )
        return cls(rotations, terms, signs, turns, slots)

    def values(self, cutoff: float, most: int, fidelities: FloatArray = _NO_NOISE) -> tuple[FloatArray, FloatArray]:
        """The terms' values, and for each an estimate of its error: its change from a coarser truncation."""
        threads = max(1, usable_cores() // len(self.terms))

        def evaluate(term: int, stop: IntArray) -> tuple[float, float]:
            return self._estimate(self._held[term : term + 1], cutoff, most, fidelities, threads, stop)

        values, errors = np.array(self._for_each(evaluate, range(len(self.terms)), most)).T
        return self.signs * values, errors

    def value_of_sum(self, coefficients: FloatArray, cutoff: float, most: int) -> tuple[float, float]:
        """The same for a sum of distinct terms. They go together, so that paths which meet are followed once."""
        held, weights = self._held.copy(), self.signs * np.asarray(coefficients, dtype=float)
        held[:, -1] = weights.view(np.int64)

        def evaluate(_: int, stop: IntArray) -> tuple[float, float]:
            return self._estimate(held[weights != 0], cutoff, most, _NO_NOISE, usable_cores(), stop)

        return self._for_each(evaluate, [0], most)[0]

    def paths(self, cutoff: float, most: int) -> Paths:
        """The paths that the truncation leaves without noise."""
        from cdrplugins.kernels.propagation.graph_kernel import build_graph
        from cdrplugins.kernels.propagation.propagation_kernel import propagate

        def trace(term: int, stop: IntArray) -> tuple["Graph", float, float]:
            held, start = self._held[term : term + 1], len(self.slots)
            *_, dropped, work, tape = propagate(
                self.rotations, held, start, 0, _NO_NOISE, cutoff, most, 2**62, True, stop
            )
            if stop[0]:
                raise InterruptedError
            graph = build_graph(self.rotations, self.terms[term], float(self.signs[term]), tape)
            return graph, dropped, work + 12.0 * len(tape.stayed) + 20.0 * len(graph.codes)

        graphs, dropped, work = zip(*self._for_each(trace, range(len(self.terms)), most), strict=True)
        return Paths(graphs, np.array(dropped), 1e-9 * np.array(work))

    def paths_in_pool(self, cutoff: float, most: int, pool: Executor) -> Paths:
        """The same, with the terms shared out."""
        shares = np.array_split(np.arange(len(self.terms)), min(len(self.terms), _SHARES_FOR_A_POOL))
        traced = dict(spread(partial(Frame.paths, cutoff=cutoff, most=most), list(map(self.of_terms, shares)), pool))
        graphs, dropped, seconds = zip(*(traced[share] for share in sorted(traced)), strict=True)
        return Paths([graph for own in graphs for graph in own], np.concatenate(dropped), np.concatenate(seconds))

    def of_terms(self, chosen: IntArray) -> Self:
        return attrs.evolve(self, terms=self.terms[chosen], signs=self.signs[chosen])

    @cached_property
    def _held(self) -> IntArray:
        """Each term as the kernel takes it, with a weight of 1."""
        ones = np.ones(len(self.terms)).view(np.int64)
        return np.column_stack([self.terms, _linear_hashes(self.terms), ones])

    def _estimate(
        self, held: IntArray, cutoff: float, most: int, fidelities: FloatArray, threads: int, stop: IntArray
    ) -> tuple[float, float]:
        # An exact zero would look like an empty place.
        fine = Propagation(self.rotations, fidelities, max(float(cutoff), 1e-18), int(most), threads, stop)
        value, dropped = fine.of(held)
        error = dropped**0.5
        if error > 1e-6 and value:
            coarse = (
                attrs.evolve(fine, cutoff=_COARSER * fine.cutoff, most=max(1, fine.most // _COARSER)).of(held).value
            )
            # Two truncations can agree by chance, and what is dropped tends to pull the value towards zero.
            weights = held[:, -1].view(float)
            pull = 0.2 * dropped * np.abs(weights).sum() / (weights @ weights)
            error = min(error, math.hypot(coarse - value, pull)) if coarse != value else error
        return value, error

    def _for_each(self, work: Callable[[int, IntArray], Answer], terms: Sequence[int], most: int) -> list[Answer]:
        stop = np.zeros(1, np.int64)
        held = min(most, 4.0 ** min(len(self.slots) / 2, 32))
        if held * len(self.slots) * len(terms) < _STEPS_WORTH_THREADS:
            return [work(term, stop) for term in terms]
        return list(in_threads(lambda term: work(term, stop), terms, None, abort=lambda: stop.fill(1)))


def _linear_hashes(words: IntArray) -> IntArray:
    """The hash of a product of Paulis is the XOR of theirs."""
    octets = np.ascontiguousarray(words).view(np.uint8)
    hashes = _hashes_of_octets(octets.shape[1])[np.arange(octets.shape[1]), octets]
    return np.asarray(np.bitwise_xor.reduce(hashes, axis=1))


@cache
def _hashes_of_octets(count: int) -> IntArray:
    of_bits = np.random.default_rng(0).integers(-(2**63), 2**63, size=(count, 1, 8))
    return np.asarray(np.bitwise_xor.reduce(of_bits * ((np.arange(256)[:, np.newaxis] >> np.arange(8)) & 1), axis=2))
