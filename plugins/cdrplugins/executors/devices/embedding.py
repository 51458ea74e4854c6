"""Finds the cheapest way to lay a circuit's qubits on a chip so that all its pairs are coupled, by a beam search.

Qubits are placed one at a time, each beside one that is placed already. A partial layout is ranked by its cost so far,
plus that of the best qubits that it can still reach. So one that walls itself in is dropped long before it is stuck.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from cdrframework import FloatArray, IntArray

_Flags = NDArray[np.bool_]
# A wider beam is tried where a narrower one finds nothing.
_WIDTHS = (1500, 6000)
# Qubits without partners are added to so many of the best layouts.
_FINALISTS = 100


class _Beam(NamedTuple):
    """By partial layout: where each qubit is, the free places, and the cost so far.

    Both arrays have a last column for "nowhere", which stands for the neighbours that a place lacks.
    """

    places: IntArray
    is_free: _Flags
    costs: FloatArray

    def rows(self, chosen: IntArray) -> "_Beam":
        return _Beam(self.places[chosen], self.is_free[chosen], self.costs[chosen])


@attrs.frozen(eq=False)
class Embedding:
    """A *qubit* is the circuit's, and a *place* the chip's.

    Attributes:
        of_qubits: The cost of each qubit at each place.
        counts: The entangling gates, by kind, first qubit and second.
        of_gates: The cost of one, by kind, first place and second. Infinite without a coupler.
    """

    of_qubits: FloatArray
    counts: FloatArray
    of_gates: FloatArray

    def best(self) -> list[int] | None:
        """Each qubit's place. None if no layout without swaps was found."""
        layouts, _ = self.candidates(np.ones(self.of_qubits.shape[1], bool), 1)
        return layouts[0].tolist() if len(layouts) else None

    def candidates(self, is_free: _Flags, most: int) -> tuple[IntArray, FloatArray]:
        """Cheap layouts on the free places, each on another set of them, and their costs. The cheapest is first."""
        from scipy import optimize

        fits = self._is_pair.sum(axis=1).max() <= self._neighbours.shape[1]
        beams = (self._search(is_free, width) for width in _WIDTHS if fits)
        if (beam := next(filter(None, beams), None)) is None:
            return np.zeros((0, len(self.of_qubits)), np.int64), np.zeros(0)
        layouts, are_free, costs = beam.rows(np.argsort(beam.costs, kind="stable")[: max(most, _FINALISTS)])
        alone = np.flatnonzero(~self._is_pair.any(axis=1))
        for number, free in enumerate(map(np.flatnonzero, are_free) if len(alone) else ()):
            layouts[number, alone] = free[optimize.linear_sum_assignment(self.of_qubits[np.ix_(alone, free)])[1]]
        costs = costs + self.of_qubits[alone, layouts[:, alone]].sum(axis=1)
        cheapest = np.argsort(costs, kind="stable")[:most]
        return layouts[cheapest], costs[cheapest]

    def cost_of(self, layout: Sequence[int]) -> float:
        kinds, firsts, seconds = np.nonzero(self.counts)
        places = np.array(layout)
        of_gates = self.counts[kinds, firsts, seconds] @ self.of_gates[kinds, places[firsts], places[seconds]]
        return float(of_gates + self.of_qubits[np.arange(len(places)), places].sum())

    def _search(self, is_free: _Flags, width: int) -> _Beam | None:
        qubits, nowhere = self.of_qubits.shape
        beam = _Beam(np.full((1, qubits), nowhere), np.append(is_free, False)[np.newaxis], np.zeros(1))
        is_placed, is_open = np.zeros((2, qubits), bool)
        for qubit in self._order():
            beam = self._extended(beam, qubit, np.flatnonzero(is_open), 16 * width)
            if not len(beam.costs):
                return None
            is_placed[qubit] = True
            is_open = is_placed & self._is_pair[:, ~is_placed].any(axis=1)
            beam = _without_repeats(beam, is_open)
            if len(beam.costs) > width:
                ranks = beam.costs + self._to_come(beam, qubit, is_placed, is_open)
                beam = beam.rows(np.argsort(ranks, kind="stable")[:width])
        return beam

    def _order(self) -> Iterator[int]:
        """From an end of the largest part, always on to the qubit that is most tied to those before."""
        degrees, sizes = self._is_pair.sum(axis=1), np.isfinite(self._distances[0]).sum(axis=1)
        ties, latest, is_left = np.zeros(len(degrees)), np.zeros(len(degrees)), degrees > 0
        for step in range(1, is_left.sum() + 1):
            yield (qubit := int(np.lexsort((-degrees, sizes, latest, ties, is_left))[-1]))
            is_left[qubit] = False
            ties += self._is_pair[qubit]
            latest[self._is_pair[qubit]] = step

    def _extended(self, beam: _Beam, qubit: int, ends: IntArray, most: int) -> _Beam:
        """In the `most` cheapest ways that the qubit can join. The `ends` are placed, and lack some partners."""
        if len(partners := ends[self._is_pair[qubit, ends]]):
            options = self._neighbours[beam.places[:, partners[0]]]
            rows, columns = np.nonzero(np.take_along_axis(beam.is_free, options, axis=1))
            places = options[rows, columns]
        else:
            rows, places = np.nonzero(beam.is_free)
        costs = beam.costs[rows] + self.of_qubits[qubit, places]
        for partner in partners:
            for kind in np.flatnonzero(self.counts[:, qubit, partner]):
                costs += self.counts[kind, qubit, partner] * self.of_gates[kind, places, beam.places[rows, partner]]
            for kind in np.flatnonzero(self.counts[:, partner, qubit]):
                costs += self.counts[kind, partner, qubit] * self.of_gates[kind, beam.places[rows, partner], places]
        has_room = (self._neighbours[places] < len(self._neighbours)).sum(axis=1) >= self._is_pair[qubit].sum()
        # A ring must turn back in time.
        of_qubits, of_places = self._distances
        is_near = of_places[places[:, np.newaxis], beam.places[:, ends][rows]] <= of_qubits[qubit, ends]
        kept = np.flatnonzero(np.isfinite(costs) & has_room & is_near.all(axis=1))
        kept = kept[np.argsort(costs[kept], kind="stable")[:most]]
        longer = beam.rows(rows[kept])._replace(costs=costs[kept])
        longer.places[:, qubit] = places[kept]
        longer.is_free[np.arange(len(kept)), places[kept]] = False
        return longer

    def _to_come(self, beam: _Beam, qubit: int, is_placed: _Flags, is_open: _Flags) -> FloatArray:
        """Roughly what the rest of the `qubit`'s part will cost, on the best places that it can reach."""
        steps = self._distances[0][qubit, ~is_placed]
        if not len(steps := steps[np.isfinite(steps)]):
            return np.zeros(len(beam.costs))
        is_usable, colours, costs = self._reachable(beam, is_open), self._colours, np.zeros(len(beam.costs))
        by_cost, dearest = np.argsort(self._usual_costs, kind="stable"), self._usual_costs.max()
        # On a chip of two colours, the qubits at an odd distance need places of the other colour.
        odd = int((steps % 2).sum()) if colours.any() else 0
        for colour in np.unique(colours):
            places = by_cost[colours[by_cost] == colour]
            wanted = np.where(colours[beam.places[:, qubit]] == colour, len(steps) - odd, odd)
            for place in places:
                is_taken = is_usable[place] & (wanted > 0)
                costs += self._usual_costs[place] * is_taken
                wanted -= is_taken
            costs += 2 * dearest * wanted
        return costs

    def _reachable(self, beam: _Beam, is_open: _Flags) -> _Flags:
        """By place and layout. Eight layouts share a byte, so that all are flooded at once."""
        is_end = np.zeros_like(beam.is_free)
        np.put_along_axis(is_end, beam.places[:, is_open], True, axis=1)
        free, ends = (np.packbits(np.ascontiguousarray(flags.T), axis=1) for flags in (beam.is_free, is_end))
        if self._is_pair.sum(axis=1).max() <= 2:
            # A chain that enters a dead end has to stop there.
            while (stranded := free[:-1] & ~_at_least_two((free | ends)[self._neighbours.T])).any():
                free[:-1] ^= stranded
        reached = ends
        while (new := np.bitwise_or.reduce(reached[self._neighbours.T]) & free[:-1] & ~reached[:-1]).any():
            reached[:-1] |= new
        return np.unpackbits((reached & free)[:-1], axis=1, count=len(beam.costs)).astype(bool)

    @cached_property
    def _is_pair(self) -> _Flags:
        return np.asarray(self.counts.any(axis=0) | self.counts.any(axis=0).T)

    @cached_property
    def _distances(self) -> tuple[FloatArray, FloatArray]:
        """Between qubits, and between places."""
        from scipy.sparse.csgraph import shortest_path

        return shortest_path(self._is_pair, unweighted=True), shortest_path(self._is_coupled, unweighted=True)

    @cached_property
    def _colours(self) -> _Flags:
        """Of the places, so that all neighbours differ, as on a heavy-hex or square chip. Else all are the same."""
        steps = self._distances[1]
        is_odd = steps[np.arange(len(steps)), np.isfinite(steps).argmax(axis=1)] % 2 == 1
        return np.asarray(is_odd & ~(self._is_coupled & np.equal.outer(is_odd, is_odd)).any())

    @cached_property
    def _is_coupled(self) -> _Flags:
        return np.asarray(np.isfinite(self._either_way).any(axis=0))

    @cached_property
    def _either_way(self) -> FloatArray:
        return np.asarray(np.minimum(self.of_gates, self.of_gates.transpose(0, 2, 1)))

    @cached_property
    def _neighbours(self) -> IntArray:
        """By place, filled up with "nowhere"."""
        is_coupled = self._is_coupled
        ranked = np.argsort(~is_coupled, axis=1, kind="stable")[:, : is_coupled.sum(axis=1).max()]
        return np.where(np.take_along_axis(is_coupled, ranked, axis=1), ranked, len(is_coupled))

    @cached_property
    def _usual_costs(self) -> FloatArray:
        """Of an average qubit at each place, with half of its gates, on the two best couplers there."""
        is_paired = self._is_pair.any(axis=1)
        gates = self.counts.sum(axis=(1, 2)) / is_paired.sum()
        of_couplers = np.tensordot(
            gates, np.minimum(self._either_way, self.of_gates[np.isfinite(self.of_gates)].max()), 1
        )
        of_gates = np.sort(of_couplers, axis=1)[:, :2].mean(axis=1)
        return np.asarray(self.of_qubits[is_paired].mean(axis=0) + of_gates)


def _without_repeats(beam: _Beam, is_open: _Flags) -> _Beam:
    """Layouts with the same free places and open ends have the same future. The beam is sorted, so the first wins."""
    futures = np.hstack(
        [np.packbits(beam.is_free, axis=1), beam.places[:, is_open].astype(np.int16, order="C").view(np.uint8)]
    )
    return beam.rows(np.unique(futures.view(f"V{futures.shape[1]}").ravel(), return_index=True)[1])


def _at_least_two(flags: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Bit by bit, along the first axis."""
    once, twice = np.zeros((2, *flags.shape[1:]), np.uint8)
    for row in flags:
        twice |= once & row
        once |= row
    return np.asarray(twice)
