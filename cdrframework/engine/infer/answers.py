"""A problem's answers from its points, and what each point must do for them to meet a precision."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.infer.combining import Combination, slopes_if_linear
from cdrframework.engine.infer.error_parts import ErrorParts, Shortfall
from cdrframework.engine.infer.shared_errors import by_point, half_width_of
from cdrframework.engine.infer.stage import Inferred
from cdrframework.engine.point import Place, Point, by_task
from cdrframework.extension.problem import Instance, ProblemSpec
from cdrframework.results.result import NORMAL_QUANTILE, Result

_NEXT_TO_NOTHING = 1e-100


@attrs.frozen
class Answers:
    """`places` are those of all tasks, instance after instance."""

    problem: ProblemSpec
    instances: Sequence[Instance]
    places: Sequence[Place]

    def combinations(self, points: Sequence[Inferred]) -> Iterator[tuple[Combination, Sequence[Result]]]:
        """For each instance, with the results of its tasks."""
        results = by_task([one.results for one in points], self.places)
        for instance, tasks in zip(self.instances, self._tasks, strict=True):
            half_width = partial(half_width_of, places=self.places[tasks], points=points)
            yield Combination.of(self.problem, instance, results[tasks], half_width), results[tasks]

    def tasks_at(self, point: int) -> dict[int, tuple[int, int]]:
        """For each observable of a point, the instance that it is for, and the task of that instance."""
        return {
            observable: (instance, task)
            for instance, tasks in enumerate(self._tasks)
            for task, (own, observable) in enumerate(self.places[tasks])
            if own == point
        }

    def with_first_precisions(self, points: Sequence[Point]) -> list[Point]:
        """What sizes each pilot: the precision that its tasks would need, were their errors independent and equal."""
        if not any(point.options.precision for point in points):
            return list(points)
        gains: dict[int, float] = defaultdict(float)
        for instance, tasks in zip(self.instances, self._tasks, strict=True):
            slopes = slopes_if_linear(self.problem, instance)
            gain = 1.0 if slopes is None else float(np.linalg.norm(slopes, axis=-1).max(initial=0))
            for point, _ in self.places[tasks]:
                gains[point] = max(gains[point], gain)
        return [
            attrs.evolve(point, options=attrs.evolve(point.options, precision=precision / (gains[index] or 1)))
            if (precision := point.options.precision)
            else point
            for index, point in enumerate(points)
        ]

    def shortfalls(self, points: Sequence[Inferred], precision: float) -> dict[int, Shortfall]:
        """By point, for the entries of the answers that lack the precision."""
        errors: dict[int, list[ErrorParts]] = defaultdict(list)
        worst: dict[int, float] = defaultdict(float)
        for (combination, _), tasks in zip(self.combinations(points), self._tasks, strict=True):
            rows, places = combination.jacobian.reshape(-1, combination.jacobian.shape[-1]), self.places[tasks]
            deviations = [half_width_of(weights, places, points) / NORMAL_QUANTILE for weights in rows]
            unmet = [
                _Entry.of(weights, places, points, deviation)
                for weights, deviation in zip(rows, deviations, strict=True)
                if deviation > precision
            ]
            growths = _growths(unmet, points)
            for entry in unmet:
                for point, burden in entry.burdens(growths):
                    errors[point].append(burden)
                    worst[point] = max(worst[point], entry.deviation)
        unmet_parts = {point: [one for one in own if one.total > precision**2] for point, own in errors.items()}
        return {point: Shortfall(own, worst[point], precision, True) for point, own in unmet_parts.items() if own}

    @property
    def _tasks(self) -> list[slice]:
        ends = np.cumsum([len(instance.tasks) for instance in self.instances]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


class _Entry(NamedTuple):
    """One number of an answer. By point: its `parts`, and how much of the variance `falls` with that point's shots."""

    deviation: float
    lasting: float
    parts: Mapping[int, ErrorParts]
    falls: Mapping[int, float]

    @classmethod
    def of(cls, weights: FloatArray, places: Sequence[Place], points: Sequence[Inferred], deviation: float) -> Self:
        sums = list(by_point(weights, places, points))
        bias = math.sqrt(sum(scale**2 * points[point].assess(own).lasting for point, scale, own in sums))
        bound = sum(abs(scale) * points[point].bound(own) for point, scale, own in sums)
        parts = {point: points[point].error_parts(own) for point, _, own in sums}
        # Errors that the points share through their training add up to more than their parts do.
        independent = sum(scale**2 * parts[point].total for point, scale, _ in sums)
        of_training = sum(scale**2 * parts[point].training for point, scale, _ in sums)
        gain = 1 + max((deviation - bound / NORMAL_QUANTILE) ** 2 - independent, 0) / (of_training or math.inf)
        parts = {point: own._replace(training=gain * own.training) for point, own in parts.items()}
        falls = {point: max(scale**2 * _falling(parts[point]), _NEXT_TO_NOTHING) for point, scale, _ in sums}
        return cls(deviation, min(bias + bound / NORMAL_QUANTILE, deviation) ** 2, parts, falls)

    def burdens(self, growths: Mapping[int, float]) -> Iterator[tuple[int, ErrorParts]]:
        """Errors in proportion to the `growths`, and such that the entry meets a precision if each of them does."""
        left = sum(falls / growths[point] for point, falls in self.falls.items()) / sum(self.falls.values())
        for point, own in self.parts.items():
            factor = (self.deviation**2 - self.lasting) * left * growths[point] / _falling(own)
            yield point, ErrorParts(factor * own.target, factor * own.training, self.lasting)


def _growths(entries: Sequence[_Entry], points: Sequence[Inferred]) -> dict[int, float]:
    """A point has n shots, and variances F that fall with them. The fewest shots in all make it grow as sqrt(F / n)."""
    falling: dict[int, float] = defaultdict(float)
    for entry in entries:
        for point, falls in entry.falls.items():
            falling[point] += falls
    return {point: math.sqrt(falls / max(points[point].measured.shots, 1)) for point, falls in falling.items()}


def _falling(parts: ErrorParts) -> float:
    return max(float(parts.target.sum()) + parts.training, _NEXT_TO_NOTHING)
