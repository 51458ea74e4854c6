"""A problem's answers from its points, and what each point must do for them to meet a precision."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.next_round import Shortfall
from cdrframework.engine.infer.combining import Combination, slopes_if_linear
from cdrframework.engine.infer.error_parts import ErrorParts
from cdrframework.engine.infer.shared_errors import by_point, half_width_of
from cdrframework.engine.infer.stage import Inferred
from cdrframework.engine.point import Place, Point, by_task
from cdrframework.extension.problem import Instance, ProblemSpec
from cdrframework.results.result import NORMAL_QUANTILE, Result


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
            for weights in combination.jacobian.reshape(-1, combination.jacobian.shape[-1]):
                if (deviation := half_width_of(weights, self.places[tasks], points) / NORMAL_QUANTILE) > precision:
                    for point, parts in _burdens(weights, self.places[tasks], points, deviation**2):
                        errors[point].append(parts)
                        worst[point] = max(worst[point], deviation)
        return {point: Shortfall(own, worst[point], is_of_an_answer=True) for point, own in errors.items()}

    @property
    def _tasks(self) -> list[slice]:
        ends = np.cumsum([len(instance.tasks) for instance in self.instances]).tolist()
        return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]


def _burdens(
    weights: FloatArray, places: Sequence[Place], points: Sequence[Inferred], variance: float
) -> Iterator[tuple[int, ErrorParts]]:
    """Each point's errors over its share of the sum's, so that all shares are kept if each meets the precision.

    A point has n shots, and a variance F that falls with them. The fewest shots give it a share of sqrt(F n).
    """
    sums = list(by_point(weights, places, points))
    bias = math.sqrt(sum(scale**2 * points[point].assess(own).lasting for point, scale, own in sums))
    bound = sum(abs(scale) * points[point].bound(own) for point, scale, own in sums)
    lasting = min((bias + bound / NORMAL_QUANTILE) ** 2, variance)
    parts = [points[point].error_parts(own) for point, _, own in sums]
    falling = np.array([one.total - one.lasting for one in parts]).clip(1e-100)
    in_sum = falling * [scale**2 for _, scale, _ in sums]
    shares = np.sqrt(in_sum * [max(points[point].measured.shots, 1) for point, _, _ in sums])
    factors = (variance - lasting) * (in_sum / in_sum.sum()) / (shares / shares.sum()) / falling
    for (point, _, _), one, factor in zip(sums, parts, factors, strict=True):
        yield point, ErrorParts(factor * one.target, factor * one.training, lasting)
