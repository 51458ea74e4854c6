"""Sorts a call's points into cohorts."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from cdrframework.engine.design.design import Design
from cdrframework.engine.share.cohort import Cohort, Part
from cdrframework.engine.share.memory import Memory
from cdrframework.engine.share.training_data import TrainingData

# A model of more qubits and pairs than any one circuit has would be dearer to fit, and no better.
_MOST_GROWTH, _FEW_PLACES = 1.25, 100


def cohorts_of(designs: Mapping[int, Design], memory: Memory) -> list[Cohort]:
    """The answer is the same before and after the designs' shots are divided."""
    if memory.radius is not None:
        return [Cohort((part,)) for part in _within(memory.radius, designs, memory)]
    alike: dict[Hashable, list[int]] = defaultdict(list)
    for point, design in designs.items():
        alike[memory.key_of(design) or point].append(point)
    parts = []
    for points in alike.values():
        earlier = [one.data for one in memory.trained_like(designs[points[0]])]
        parts.append(Part(tuple(points), TrainingData.joined(earlier, ()) if earlier else None))
    return [Cohort(tuple(sorted(own))) for own in _on_the_same_qubits(parts, designs)]


def _on_the_same_qubits(parts: Sequence[Part], designs: Mapping[int, Design]) -> Iterable[list[Part]]:
    """Parts with other gates join, where the ansatz learns from those. The widest go first, and set the room."""
    places = {part.points: _places(designs[part.points[0]]) for part in parts}
    cohorts: list[list[Part]] = []
    joinable: dict[Hashable, list[tuple[list[Part], set[tuple[int, ...]], float]]] = defaultdict(list)
    for part in sorted(parts, key=lambda part: -len(places[part.points])):
        design, own = designs[part.points[0]], places[part.points]
        others = joinable[_manner(design)] if design.shares_training and design.teaches else []
        for cohort, known, room in others:
            if own & known and len(own | known) <= room:
                cohort.append(part)
                known |= own
                break
        else:
            cohorts.append([part])
            others.append((cohorts[-1], own, max(_MOST_GROWTH * len(own), _FEW_PLACES)))
    return sorted(cohorts, key=lambda cohort: min(part.points for part in cohort))


def _places(design: Design) -> set[tuple[int, ...]]:
    pairs = {gate.qubits for gate in design.template.gates if gate.is_entangling} if design.teaches else set()
    return pairs | {(wire,) for wire in design.wires}


def _manner(design: Design) -> Hashable:
    """Circuits that differ in this meet other noise at the same gate."""
    assert design.budget is not None
    template = design.template
    rzz = frozenset(np.round(template.angles[list(template.rzz_slots)], 6).tolist())
    has_delays = any(gate.name == "delay" for gate in template.gates)
    return design.default_ansatz, design.budget.is_twirled, rzz, has_delays


def _within(radius: float, designs: Mapping[int, Design], memory: Memory) -> list[Part]:
    """Each point goes to the nearest that trains or has trained. With none in the radius, it starts a part."""
    parts: list[Part] = []
    for point, design in designs.items():
        offers = [(one.design, Part((), one.data)) for one in memory.trained_like(design)]
        trainers = ((designs[part.points[0]], part) for part in parts if part.lent is None)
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
    """The twin divides each point's shots a little differently, which need not keep them apart.

    None for a design that has given up its training circuits already.
    """
    budget = design.budget
    assert budget is not None
    return (budget.circuits, budget.target_twirls, round(np.log2(budget.shots))) if budget.circuits else None
