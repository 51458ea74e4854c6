"""Adds a call's references to its points, after all others. They are paid for from their targets' bills."""

from collections import defaultdict
from collections.abc import Sequence

import attrs

from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.designer import Designer
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.engine.prepare.references import KnownValues, Reference, echo_of, on_the_same_gates
from cdrframework.engine.records import Records
from cdrframework.errors import CDRError


def with_references(
    targets: Sequence[Point], given: Sequence[Reference] | None, records: Records, designer: Designer, is_one_bill: bool
) -> tuple[list[Point], list[KnownValues]]:
    """Without any that are `given`, an echo may get one. A run that has begun keeps those that it has."""
    points, known = list(targets), list[KnownValues]()
    has_begun, stored = records.has_designs(), {reference.targets for reference in records.references()}
    if has_begun and not stored:
        return points, known
    groups = defaultdict(list)
    for reference in echo_of(targets[0]) if given is None else given:
        groups[reference.known.targets].append(reference)
    for served, references in groups.items():
        members = [points[target] for target in served]
        members += [attrs.evolve(reference.point, options=members[0].options) for reference in references]
        if not has_begun:
            alone = _first_design(members[: len(served)], designer)
            if alone is None or not (given or alone.gains_from_references):
                continue
            members = [_measured_like(alone, member) for member in members]
        elif served not in stored:
            continue
        members = on_the_same_gates(members)
        if not is_one_bill:
            members = [member.with_share(len(served) / len(members)) for member in members]
        for target, member in zip(served, members, strict=False):
            points[target] = member
        points += members[len(served) :]
        known += [reference.known for reference in references]
    if known and is_one_bill and not points[0].options.shots_per_circuit:
        return [attrs.evolve(point, sharers=len(points)) for point in points], known
    return points, known


def require_measured(circuits: Sequence[Prepared], references: Sequence[KnownValues]) -> None:
    for prepared, known in zip(circuits[len(circuits) - len(references) :], references, strict=True):
        if not prepared.groups and any(circuits[target].groups for target in known.targets):
            raise CDRError(
                f"references[{known.number}] is Clifford, or no rotation can change its observable. The training "
                "circuits are of that kind already, so leave it out."
            )


def _first_design(targets: Sequence[Point], designer: Designer) -> Design | None:
    designs = (designer.design(*designer.preparer.placed([target])) for target in targets)
    return next((design for design in designs if isinstance(design, Design)), None)


def _measured_like(alone: Design, point: Point) -> Point:
    """On the noise levels, and with the kind of gate, that a target would have by itself."""
    options = attrs.evolve(point.options, noise_scales=alone.budget.noise_scales, native_rzz=alone.native_rzz)
    return attrs.evolve(point, options=options)
