"""Sorts a call's points into cohorts: those that learn the noise together. A point by itself is the smallest."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cdrframework.data.recording import Training
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.memory import Memory
from cdrframework.errors import CDRError

# A model of more qubits and pairs than any one circuit has would be dearer to fit, and no better.
_MOST_GROWTH, _FEW_PLACES = 1.25, 100


class Part(NamedTuple):
    """Points of one kind, so that the training circuits of each serve all.

    `earlier` has those of earlier calls, by copy.
    """

    points: tuple[int, ...]
    earlier: tuple[Training, ...] | None = None


class Cohort(NamedTuple):
    """The ansatz fits one model to the training circuits of all `parts`."""

    parts: tuple[Part, ...]

    @property
    def points(self) -> tuple[int, ...]:
        return tuple(point for part in self.parts for point in part.points)

    @property
    def is_shared(self) -> bool:
        return len(self.points) > 1 or self.parts[0].earlier is not None


def cohorts_of(designs: Mapping[int, Design], memory: Memory, with_precision: Collection[int]) -> list[Cohort]:
    """Points with a precision may need more training shots later, so they do not lean on those without."""
    fixed = {point: design for point, design in designs.items() if point not in with_precision}
    growing = {point: design for point, design in designs.items() if point in with_precision}
    cohorts = [*_cohorts(fixed, memory), *_cohorts(growing, memory)]
    for points, earlier in (part for cohort in cohorts for part in cohort.parts):
        if earlier is None and not any(designs[point].budget.circuits for point in points):
            raise CDRError(
                "The stored run borrowed training data from earlier calls of its estimator. Nothing was spent. "
                "Make those calls first, as they were made then."
            )
    return cohorts


def _cohorts(designs: Mapping[int, Design], memory: Memory) -> list[Cohort]:
    if memory.radius is not None:
        return [Cohort((part,)) for part in _within(memory.radius, designs, memory)]
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for point, design in designs.items():
        alike[memory.key_of(design) or point].append(point)
    parts = []
    for points in alike.values():
        earlier = [trained.by_copy for trained in memory.trained_like(designs[points[0]])]
        by_copy = tuple(Training.pooled(trainings, ()) for trainings in zip(*earlier, strict=True))
        parts.append(Part(tuple(points), by_copy or None))
    return [Cohort(tuple(sorted(joined))) for joined in _on_the_same_qubits(parts, designs)]


def _on_the_same_qubits(parts: Sequence[Part], designs: Mapping[int, Design]) -> Iterable[list[Part]]:
    """Parts with other gates join, where the ansatz learns from those. The widest go first, and set the room."""
    places_of = {part.points: _places(designs[part.points[0]]) for part in parts}
    cohorts: list[list[Part]] = []
    joinable: dict[Hashable, list[tuple[list[Part], set[tuple[int, ...]], float]]] = defaultdict(list)
    for part in sorted(parts, key=lambda part: -len(places_of[part.points])):
        design, places = designs[part.points[0]], places_of[part.points]
        others = joinable[_manner(design)] if design.shares_training and design.teaches else []
        for cohort, known, room in others:
            if places & known and len(places | known) <= room:
                cohort.append(part)
                known |= places
                break
        else:
            cohorts.append([part])
            others.append((cohorts[-1], places, max(_MOST_GROWTH * len(places), _FEW_PLACES)))
    return sorted(cohorts, key=lambda cohort: min(part.points for part in cohort))


def _places(design: Design) -> set[tuple[int, ...]]:
    pairs = {gate.qubits for gate in design.template.gates if gate.is_entangling} if design.teaches else set()
    return pairs | {(wire,) for wire in design.wires}


def _manner(design: Design) -> Hashable:
    """Circuits that differ in this meet other noise at the same gate."""
    template = design.template
    rzz = frozenset(np.round(template.angles[list(template.rzz_slots)], 6).tolist())
    has_delays = any(gate.name == "delay" for gate in template.gates)
    return design.default_ansatz, design.budget.is_twirled, rzz, has_delays, design.moves


def _within(radius: float, designs: Mapping[int, Design], memory: Memory) -> list[Part]:
    """Each point goes to the nearest that trains or has trained. With none in the radius, it starts a part."""
    parts: list[Part] = []
    for point, design in designs.items():
        offers = [(trained.design, Part((), trained.by_copy)) for trained in memory.trained_like(design)]
        trainers = ((designs[part.points[0]], part) for part in parts if part.earlier is None)
        offers += [(other, part) for other, part in trainers if memory.key_of(other) == memory.key_of(design)]
        near = [
            (distance, part)
            for other, part in offers
            if (distance := np.abs(other.template.angles - design.template.angles).max()) <= radius
            and _outline(design) in (None, _outline(other))
        ]
        nearest = min(near, key=lambda offer: offer[0])[1] if near else Part(())
        parts = [part for part in parts if part is not nearest]
        parts.append(nearest._replace(points=(*nearest.points, point)))
    return sorted(parts)


def _outline(design: Design) -> Hashable | None:
    """An ansatz may divide each point's shots a little differently, which need not keep them apart.

    None for a design that has given up its training circuits already.
    """
    budget = design.budget
    return (budget.circuits, budget.target_twirls, round(np.log2(budget.shots))) if budget.circuits else None
