"""One row of a program as Pauli rotations on the all-zero state, and the two things that can be done with it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self, TypeVar

import attrs
import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.propagation.operations import NONE, SLOT
from cdrplugins.kernels.propagation.program import Program, split_angles
from cdrplugins.kernels.propagation.rotations import Rotations
from cdrplugins.kernels.threads import in_threads

if TYPE_CHECKING:
    from cdrplugins.kernels.propagation.graph_kernel import Graph

_NO_NOISE = np.zeros((0, 16))
_STEPS_WORTH_THREADS = 2e6
_COARSER = 4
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
        from cdrplugins.kernels.propagation.propagation_kernel import propagate

        # An exact zero would look like an empty place.
        cutoff, most = max(float(cutoff), 1e-18), int(most)

        def evaluate(term: int, stop: IntArray) -> tuple[float, float]:
            given = self.rotations, self.terms[term], fidelities
            value, dropped, _, _ = propagate(*given, cutoff, most, False, stop)
            error = dropped**0.5
            if error > 1e-6 and value:
                coarse = propagate(*given, _COARSER * cutoff, max(1, most // _COARSER), False, stop)[0]
                error = min(error, abs(coarse - value)) if coarse != value else error
            return self.signs[term] * value, error

        values, errors = np.array(self._for_each_term(evaluate, most)).T
        return values, errors

    def paths(self, cutoff: float, most: int) -> Paths:
        """The paths that the truncation leaves without noise."""
        from cdrplugins.kernels.propagation.graph_kernel import build_graph
        from cdrplugins.kernels.propagation.propagation_kernel import propagate

        def trace(term: int, stop: IntArray) -> tuple["Graph", float, float]:
            _, dropped, work, tape = propagate(self.rotations, self.terms[term], _NO_NOISE, cutoff, most, True, stop)
            if stop[0]:
                raise InterruptedError
            graph = build_graph(self.rotations, self.terms[term], float(self.signs[term]), tape)
            return graph, dropped, work + 12.0 * len(tape.stayed) + 20.0 * len(graph.codes)

        graphs, dropped, work = zip(*self._for_each_term(trace, most), strict=True)
        return Paths(graphs, np.array(dropped), 1e-9 * np.array(work))

    def _for_each_term(self, work: Callable[[int, IntArray], Answer], most: int) -> list[Answer]:
        stop, terms = np.zeros(1, np.int64), range(len(self.terms))
        held = min(most, 4.0 ** min(len(self.slots) / 2, 32))
        if held * len(self.slots) * len(terms) < _STEPS_WORTH_THREADS:
            return [work(term, stop) for term in terms]
        return list(in_threads(lambda term: work(term, stop), terms, None, abort=lambda: stop.fill(1)))


def _linear_hashes(words: IntArray) -> IntArray:
    """The hash of a product of Paulis is the XOR of theirs."""
    octets = np.ascontiguousarray(words).view(np.uint8)
    of_bits = np.random.default_rng(0).integers(-(2**63), 2**63, size=(octets.shape[1], 1, 8))
    of_octets = np.bitwise_xor.reduce(of_bits * ((np.arange(256)[:, np.newaxis] >> np.arange(8)) & 1), axis=2)
    return np.asarray(np.bitwise_xor.reduce(of_octets[np.arange(octets.shape[1]), octets], axis=1))
