"""Finds angles for a target's gates at which the exact values are known, and large enough to test the method on.

No random choice depends on the run's seed, so trying seeds cannot find easier ones.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray, checked_floats
from cdrframework.circuits.angles import QUARTER_TURN, is_clifford, nearest_clifford
from cdrframework.data.checks import KnownRow
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.generating import Generation, Rows, generate
from cdrframework.engine.choose.simulations import EXACT_WITHIN, Simulations
from cdrframework.engine.plugins import CLIFFORD_GENERATOR, cost_of
from cdrframework.engine.prepare.acting import acting_slots, layers_of
from cdrframework.errors import CDRError
from cdrframework.extension import registry
from cdrframework.extension.returns import part
from cdrframework.extension.simulator import ClassicalSimulator, Evaluator

_CLIFFORD_ROWS, _BACKGROUNDS, _TURNED_SLOTS = 12, 4, 2
_PATCH_WIDTHS = (1, 2, 3, 5, 8, 12)
# A check with less signal would pass whatever the damping: as a share of a term's most, and of a Clifford point's.
_LEAST_SIGNAL, _SHARE_OF_THE_STRONGEST = 0.1, 0.3
_SHARE_OF_THE_SECONDS = 0.05


def known_rows(design: Design, simulations: Simulations) -> list[list[KnownRow]]:
    """For each kind of check that the circuit has, the rows that would do. The most telling come first."""
    simulator = simulations.cheapest(design, 0)
    search = _Search(design, simulator, simulations.evaluator(design, simulator))
    kinds = search.within("early depth", search.early_depths()), search.within("patch", search.patches())
    return [rows for rows in (*kinds, search.clifford_points) if rows]


def signals_of(parts: FloatArray) -> FloatArray:
    """From each term's value times its coefficient: the size of their sum, or their norm where they cancel."""
    return np.asarray(np.maximum(np.abs(parts.sum(axis=-1)), np.linalg.norm(parts, axis=-1)))


def has_signal(coefficients: FloatArray, exact: FloatArray) -> BoolArray:
    """By observable."""
    return np.asarray(signals_of(coefficients * exact) > _LEAST_SIGNAL * np.linalg.norm(coefficients, axis=1))


class _Window(NamedTuple):
    """The slots that keep the target's angles."""

    name: str
    is_kept: BoolArray


@attrs.frozen(eq=False)
class _Search:
    """A check keeps at most half of the rotations that act on the terms, so it is never the target in disguise."""

    design: Design
    simulator: ClassicalSimulator
    evaluator: Evaluator

    @cached_property
    def clifford_points(self) -> list[KnownRow]:
        """The nearest is the most like the target, so it stays first if it will do."""
        nearest, *others = self._cliffords
        return list(filter(self._is_strong, [nearest, *sorted(others, key=self._strength, reverse=True)]))

    def within(self, kind: str, windows: Iterable[_Window]) -> list[KnownRow]:
        """Rows with the target's angles in one of the growing `windows`, and Clifford ones elsewhere.

        The largest window comes first. A row whose terms are all 0 or ±1 tells little more than a Clifford point.
        """
        nearest, telling, plain = self._cliffords[0], list[KnownRow](), list[KnownRow]()
        backgrounds = [nearest, *(row for row in self.clifford_points if row is not nearest)][:_BACKGROUNDS]
        for name, is_kept in windows:
            left = []
            for place, background in enumerate(backgrounds):
                row = self._known(kind, name, np.where(is_kept, self.design.template.angles, background.angles))
                if row is None:
                    break
                # Only the nearest can gain signal from more of the target's angles.
                if (is_strong := self._is_strong(row)) or background is nearest:
                    left.append(background)
                if is_strong and np.abs(row.exact - row.exact.round()).max() > EXACT_WITHIN:
                    telling.append(row)
                    left += backgrounds[place + 1 :]
                    break
                plain += [row] * is_strong
            backgrounds = left
        return [*reversed(telling), *reversed(plain)]

    def early_depths(self) -> Iterator[_Window]:
        """Where a circuit scrambles, even one whole layer may leave no signal, so parts of the first come before it."""
        layers = layers_of(self.design.compact[0], self._is_acting)
        totals, in_first = np.cumsum(np.bincount(layers[self._is_acting])), np.cumsum(layers == 1) * (layers == 1)
        for count in _rungs(min(int(in_first.max()) // 2, self._most_kept)):
            yield _Window(f"{count} of the first rotations", (in_first > 0) & (in_first <= count))
        for depth in _rungs(int(np.searchsorted(totals, self._most_kept, "right")) - 1):
            yield _Window(f"the first {depth} of {layers.max()} layers", self._is_acting & (layers <= depth))

    def patches(self) -> Iterator[_Window]:
        """As many as fit side by side with a gap between them, around the qubits that the observables weigh most."""
        template, paulis = self.design.compact
        wires = np.array([gate.qubits[0] for gate in template.gates if gate.slot >= 0])
        neighbours = defaultdict(set)
        for first, second in {gate.qubits for gate in template.gates if gate.is_entangling}:
            neighbours[first].add(second)
            neighbours[second].add(first)
        weights = np.abs(self.design.question.learnt_coefficients).sum(axis=0) @ (paulis.x | paulis.z)
        for width in _PATCH_WIDTHS:
            is_kept, sizes = np.zeros(len(wires), dtype=bool), list[int]()
            for tile in _tiles(np.argsort(-weights, kind="stable").tolist(), neighbours, width):
                is_added = self._is_acting & np.isin(wires, tile)
                if (is_kept | is_added).sum() > self._most_kept:
                    break
                is_kept, sizes = is_kept | is_added, sizes + [len(tile)] * bool(is_added.any())
            if sizes:
                count = "a patch of" if len(sizes) == 1 else f"{len(sizes)} patches of up to"
                yield _Window(f"{count} {max(sizes)} qubit{'s' * (max(sizes) > 1)}", is_kept)

    @cached_property
    def _is_acting(self) -> BoolArray:
        return acting_slots(*self.design.compact)

    @property
    def _most_kept(self) -> int:
        return int(self._is_acting.sum()) // 2

    @cached_property
    def _cliffords(self) -> list[KnownRow]:
        """The nearest, and then some that carry the terms. A few turns make more, which training may lack."""
        nearest, rng = nearest_clifford(self.design.template.angles), np.random.default_rng(0)
        budget = attrs.evolve(self.design.budget, circuits=_CLIFFORD_ROWS, probes=0, target_twirls=0, training_twirls=0)
        generation = Generation(
            design=attrs.evolve(self.design, budget=budget, kept=0),
            generator=registry.installed().resolve("generator", CLIFFORD_GENERATOR),
            simulator=self.simulator,
            seed=(0,),
        )
        carrying = generate(generation, self.evaluator)
        rows = np.vstack([nearest, *([carrying.angles] if isinstance(carrying, Rows) else [])])
        turned = rows + QUARTER_TURN * (rng.random(rows.shape) < min(_TURNED_SLOTS / len(nearest), 0.5))
        names = ["the nearest Clifford point", *["a Clifford point"] * (2 * len(rows) - 1)]
        rows = np.vstack([rows, turned])
        return list(map(KnownRow, ["clifford"] * len(rows), names, rows, self._exact(rows)))

    def _is_strong(self, row: KnownRow) -> bool:
        is_telling = has_signal(self.design.question.learnt_coefficients, row.exact).any()
        return bool(is_telling and self._strength(row) >= _SHARE_OF_THE_STRONGEST * self._strongest)

    @cached_property
    def _strongest(self) -> float:
        return max(map(self._strength, self._cliffords))

    def _strength(self, row: KnownRow) -> float:
        """The observables' signals over their shot noise."""
        coefficients = self.design.question.learnt_coefficients
        ratios = signals_of(coefficients * row.exact) / (np.linalg.norm(coefficients, axis=1) + 1e-300)
        return round(float(np.linalg.norm(ratios)), 9)

    def _known(self, kind: str, name: str, angles: FloatArray) -> KnownRow | None:
        """None where the simulator cannot find the values exactly, or in time."""
        try:
            if self._seconds(angles) > _SHARE_OF_THE_SECONDS * self.design.classical_seconds:
                return None
            (exact,) = self._exact(angles[np.newaxis])
        except CDRError:
            return None
        is_exact = getattr(self.evaluator, "truncation", 0.0) <= EXACT_WITHIN
        return KnownRow(kind, name, angles, exact) if is_exact else None

    def _seconds(self, angles: FloatArray) -> float:
        if hasattr(self.evaluator, "cost"):
            return float(part(self.simulator, "Evaluator.cost", self.evaluator.cost(angles[np.newaxis])))
        return cost_of(self.simulator, *self.design.compact, int((~is_clifford(angles)).sum()), is_only=True)

    def _exact(self, rows: FloatArray) -> FloatArray:
        shape = len(rows), len(self.design.paulis)
        return checked_floats(self.evaluator(rows), shape, f"{type(self.simulator).__name__}'s values")


def _rungs(top: int) -> list[int]:
    """From 1 to `top`, in steps so small that none costs a simulator vastly more than the one before."""
    return [*_rungs(top * 2 // 3), top] if top > 0 else []


def _tiles(seeds: Sequence[int], neighbours: Mapping[int, set[int]], width: int) -> Iterator[list[int]]:
    """Connected sets of up to `width` wires, of which no two touch. Each grows from the first seed that is free."""
    taken = set[int]()
    for seed in (seed for seed in seeds if seed not in taken):
        tile = [seed]
        for wire in tile:
            tile += sorted(neighbours[wire].difference(taken, tile))[: width - len(tile)]
        taken.update(tile, *(neighbours[wire] for wire in tile))
        yield tile
