"""Puts a table's circuits and observables in the order in which a stored run has them, so that its shots serve.

Each cell keeps its place among the points, so the table still comes out in the caller's order.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import attrs

from cdrframework.engine.naming import circuits_as_named, references_as_named
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.references import Reference
from cdrframework.engine.topping_up import differences, has_the_bill_of, runs_beside, shots_of
from cdrframework.errors import CDRError
from cdrframework.measuring.observables import Terms
from cdrframework.results.error_budget import Place
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store
from cdrframework.store.unfinished import has_spent
from cdrframework.store.variants import on_variant


class Order(NamedTuple):
    """A table's points in one order, with the inputs that then name its run, and each cell's place."""

    inputs: dict[str, Any]
    points: list[Point]
    places: list[Place]
    references: Sequence[Reference]


def as_stored(store: Store, given: Order, variant: str | None, *, tops_up: bool, taken_up: str | None) -> Order:
    """In the order of the run that the call goes on with, or builds on. As `given` where that is none."""
    if store.root is None or (taken_up is None and has_spent(store.root / "runs" / digest(given.inputs))):
        return given
    ranked = []
    for name, other, order in _orders(store, given):
        differing, is_same_bill = differences(order.inputs, other, variant), has_the_bill_of(order.inputs, other)
        if (is_same_bill or tops_up) and differing in ([], ["executor"]):
            is_unfinished = (shots := shots_of(store, name)) is None
            # Whether an unfinished run's executor has really changed is for the user to say.
            if not differing or name == taken_up or (is_unfinished and is_same_bill):
                ranked.append(((name == taken_up, not differing, is_same_bill, is_unfinished, shots or 0), order))
    if not ranked:
        return given
    order = max(ranked, key=lambda entry: entry[0])[1]
    if order.inputs == given.inputs:
        return given
    return order._replace(inputs=on_variant(store, order.inputs, variant))


def _orders(store: Store, given: Order) -> Iterator[tuple[str, Mapping[str, Any], Order]]:
    """For each other table with the same circuits and observables: its name, its inputs, and the call in its order."""
    for name, other in runs_beside(store, given.inputs):
        # A damaged run is reported when it is opened.
        with suppress(CDRError):
            if "one_bill" in other and (order := _in_the_order_of(store, name, other, given)):
                yield name, other, order


def _in_the_order_of(store: Store, name: str, other: Mapping[str, Any], given: Order) -> Order | None:
    if (rows := _matched(map(_circuit, given.inputs["circuits"]), map(_circuit, other["circuits"]))) is None:
        return None
    points, moved = [], dict[Place, Place]()
    for number, row in enumerate(rows):
        if (found := _with_stored_columns(given.points[row], store, name, number)) is None:
            return None
        points.append(found[0])
        moved |= {(row, column): (number, place) for place, column in enumerate(found[1])}
    references = _references(store, name, given.references, rows, moved)
    named = [
        given.inputs["circuits"][row] | {"observables": circuit["observables"]}
        for row, circuit in zip(rows, circuits_as_named(points), strict=True)
    ]
    inputs = given.inputs | {"circuits": named} | references_as_named(references)
    return Order(inputs, points, [moved[place] for place in given.places], references)


def _references(
    store: Store, name: str, given: Sequence[Reference], rows: Sequence[int], moved: Mapping[Place, Place]
) -> list[Reference]:
    """Each serving the same circuits as before, and with its values in the stored order of the observables."""
    stored = store.read(f"runs/{name}/references.json")
    point_of = {entry["number"]: point for point, entry in enumerate(stored.content if stored else (), len(rows))}
    references = []
    for point, known in given:
        found = _with_stored_columns(point, store, name, point_of[known.number]) if known.number in point_of else None
        point, columns = found or _like_its_target(point, known.targets[0], moved)
        targets = tuple(sorted(map(rows.index, known.targets)))
        values = tuple(known.values[column] for column in columns)
        references.append(Reference(point, known._replace(targets=targets, values=values)))
    return references


def _like_its_target(point: Point, target: int, moved: Mapping[Place, Place]) -> tuple[Point, list[int]]:
    """For a reference that never ran, and so has no stored design. Its target's columns show the order."""
    columns = sorted((column for row, column in moved if row == target), key=lambda column: moved[target, column])
    if len(columns) != len(point.terms.coefficients):
        columns = list(range(len(point.terms.coefficients)))
    return attrs.evolve(point, terms=Terms(point.terms.labels, point.terms.coefficients[columns])), columns


def _with_stored_columns(point: Point, store: Store, name: str, number: int) -> tuple[Point, list[int]] | None:
    """The point with the observables of a stored one, and the column that each of them had. None if they differ."""
    if (design := store.read(f"runs/{name}/circuits/{number}/design.npz")) is None:
        return None
    stored = Terms(tuple(design.content["labels"]), design.arrays["coefficients"])
    if sorted(stored.labels) != sorted(point.terms.labels):
        return None
    column_of = {label: column for column, label in enumerate(point.terms.labels)}
    coefficients = point.terms.coefficients[:, [column_of[label] for label in stored.labels]]
    columns = _matched((row.tobytes() for row in coefficients), (row.tobytes() for row in stored.coefficients))
    return None if columns is None else (attrs.evolve(point, terms=stored), columns)


def _circuit(named: Mapping[str, Any]) -> Hashable:
    return named["circuit"], *named["parameter_values"]


def _matched(given: Iterable[Hashable], wanted: Iterable[Hashable]) -> list[int] | None:
    """The index among the `given` of each that is `wanted`. None unless they are the same but for their order."""
    indices = defaultdict[Hashable, deque[int]](deque)
    for index, entry in enumerate(given):
        indices[entry].append(index)
    matched = []
    for entry in wanted:
        if not indices[entry]:
            return None
        matched.append(indices[entry].popleft())
    return None if any(indices.values()) else matched
