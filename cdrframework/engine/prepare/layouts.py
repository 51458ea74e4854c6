"""Finds the circuits of a call that should keep one layout, so that they meet the same noise."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

from qiskit import QuantumCircuit

from cdrframework.engine.point import Point
from cdrframework.engine.prepare.source import Source


class _Shape(NamedTuple):
    source: Source
    couplings: frozenset[frozenset[int]]

    @classmethod
    def of(cls, source: Source) -> Self:
        return cls(source, source.couplings)

    def covers(self, other: "_Shape") -> bool:
        return self.source.flat.num_qubits >= other.source.flat.num_qubits and self.couplings >= other.couplings


def leaders_of(points: Sequence[Point]) -> Iterator[tuple[Source, list[int]]]:
    """A circuit for the executor to place, and the points that follow it. One that is placed already stays.

    A point with a bill of its own follows only a circuit that has all its couplings, so that it pays for no swaps.
    """
    sources = {point.source.digest: point.source for point in points if point.source.flat.layout is None}
    if len(sources) < 2:
        return
    shapes = sorted(
        map(_Shape.of, sources.values()),
        key=lambda shape: (-shape.source.flat.num_qubits, -len(shape.couplings), -len(shape.source.flat.data)),
    )
    leaders = [_covering(shapes)] if points[0].sharers > 1 else shapes
    leader_of = {shape.source.digest: next(other for other in leaders if other.covers(shape)) for shape in shapes}
    for leader in leaders:
        digests = {digest for digest, followed in leader_of.items() if followed is leader}
        if len(digests) > 1:
            yield leader.source, [index for index, point in enumerate(points) if point.source.digest in digests]


def _covering(shapes: Sequence[_Shape]) -> _Shape:
    """The first, followed by a gate for each coupling that only others have."""
    first = shapes[0]
    if not (lacking := frozenset().union(*(shape.couplings for shape in shapes)) - first.couplings):
        return first
    whole = QuantumCircuit(first.source.flat.num_qubits).compose(first.source.to_run)
    for control, *others in sorted(map(sorted, lacking)):
        whole.cx(control, others)
    return _Shape(Source.of(whole), first.couplings | lacking)
