"""The graphs of an observable's terms, and their values and gradients under noise."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from cdrframework import FloatArray, IntArray, spread
from cdrplugins.kernels.propagation.circuit.rotations import Rotations
from cdrplugins.kernels.threads import each

if TYPE_CHECKING:
    from cdrplugins.kernels.propagation.paths.graph_kernel import Arrival, Graph

_NO_NOISE = np.zeros(0)
# A sum is made in this many parts whatever the cores, so that its rounding is always the same.
_PARTS, _SECONDS_WORTH_THREADS = 4, 0.05
_SAMPLE, _SECONDS_WORTH_SAMPLING = 16, 0.5
_MOST_SHARES, _SECONDS_OF_A_SHARE = 32, 0.25
Answer = TypeVar("Answer")


class _Room(threading.local):
    """An array that serves each thread for one term after another, since fresh memory is slow."""

    numbers = np.empty(0)

    def shaped(self, rows: int, columns: int) -> FloatArray:
        if len(self.numbers) < rows * columns:
            self.numbers = np.empty(rows * columns * 9 // 8)
        return self.numbers[: rows * columns].reshape(rows, columns)


class Paths(NamedTuple):
    """A graph for each term, the squared norm that each dropped, and the nominal seconds and bytes that each takes."""

    rotations: Rotations
    graphs: Sequence["Graph"]
    dropped: FloatArray
    seconds: FloatArray
    nbytes: IntArray

    def of_terms(self, chosen: IntArray) -> "Paths":
        graphs = [self.graphs[term] for term in chosen]
        return Paths(self.rotations, graphs, self.dropped[chosen], self.seconds[chosen], self.nbytes[chosen])

    def values(self, fidelities: FloatArray = _NO_NOISE) -> FloatArray:
        noise, room = fidelities.reshape(1, -1), _Room()
        return np.array(self._for_each(lambda term: self.replayed(term, noise, room)[1].coefficients.sum()))

    def sensitivity(self, weights: FloatArray, fidelities: FloatArray = _NO_NOISE) -> FloatArray:
        """The gradient of a weighted sum of the values in the logarithm of each fidelity, by code."""
        from cdrplugins.kernels.propagation.paths.graph_kernel import add_sensitivity

        noise, terms = fidelities.reshape(1, -1), np.flatnonzero(weights).tolist()
        parts, room = int(np.clip(len(terms) // _PARTS, 1, _PARTS)), _Room()

        def added_up(part: int) -> FloatArray:
            total = np.zeros((1, 4 * len(self.rotations.probes)))
            for term in terms[part::parts]:
                replay = self.replayed(term, noise, room)
                add_sensitivity(self.graphs[term], self.rotations, noise, *replay, float(weights[term]), total)
            return total

        first, *others = self._for_each(added_up, parts)
        return np.asarray(sum(others, first)[0])

    def rough_sensitivity(self, weights: FloatArray) -> FloatArray:
        """For a total over the codes. Many dear terms are sampled evenly, each in proportion to its weight."""
        if self.seconds.sum() < _SECONDS_WORTH_SAMPLING or np.count_nonzero(weights) <= _SAMPLE:
            return self.sensitivity(weights)
        running = np.cumsum(np.abs(weights))
        drawn = np.searchsorted(running, running[-1] * (np.arange(_SAMPLE) + 0.5) / _SAMPLE)
        return self.sensitivity(np.sign(weights) * np.bincount(drawn, minlength=len(weights)) * running[-1] / _SAMPLE)

    def with_gradients(
        self, fidelities: FloatArray, projected: Callable[[FloatArray], FloatArray], pool: Executor | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """By level and term: the values, and their sensitivities. `fidelities` has a row for each level.

        Sensitivities are large, so each is passed through `projected` as soon as it is made.
        """
        from cdrplugins.kernels.propagation.paths.graph_kernel import add_sensitivity

        of_edges, of_codes = _Room(), _Room()

        def of_term(term: int) -> tuple[FloatArray, FloatArray]:
            given, arrival = self.replayed(term, fidelities, of_edges)
            values, sensitivity = arrival.coefficients.sum(axis=1), of_codes.shaped(*fidelities.shape)
            sensitivity[:] = 0
            add_sensitivity(self.graphs[term], self.rotations, fidelities, given, arrival, 1.0, sensitivity)
            return values[:, np.newaxis], np.array(projected(sensitivity))[:, np.newaxis]

        if pool is None or len(shares := shared_out(len(self.graphs), self.seconds.sum())) == 1:
            parts = self._for_each(of_term)
        else:
            work = partial(Paths.with_gradients, fidelities=fidelities, projected=projected)
            parts = [part for _, part in sorted(spread(work, list(map(self.of_terms, shares)), pool))]
        values, gradients = zip(*parts, strict=True)
        return np.concatenate(values, axis=1), np.concatenate(gradients, axis=1)

    def replayed(self, term: int, fidelities: FloatArray, room: _Room | None = None) -> tuple[FloatArray, "Arrival"]:
        """What each edge gave, and what arrived."""
        from cdrplugins.kernels.propagation.paths.graph_kernel import forward

        given = (room or _Room()).shaped(len(fidelities), len(self.graphs[term].sources))
        return given, forward(self.graphs[term], self.rotations, fidelities, given)

    def _for_each(self, work: Callable[[int], Answer], count: int | None = None) -> list[Answer]:
        """For each term, or for each of `count` parts: on all cores where that pays."""
        numbers = range(len(self.graphs) if count is None else count)
        return each(work, numbers, are_dear=self.seconds.sum() > _SECONDS_WORTH_THREADS)


def shared_out(terms: int, seconds: float) -> list[IntArray]:
    """For a pool. Each share has to be worth sending the circuit with it."""
    return np.array_split(np.arange(terms), int(np.clip(seconds / _SECONDS_OF_A_SHARE, 1, min(terms, _MOST_SHARES))))
