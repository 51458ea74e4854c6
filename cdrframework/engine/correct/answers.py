"""A problem's answers from its points, and what each point must do for them to meet a precision."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.choose.next_round import Shortfall
from cdrframework.engine.correct.combining import Combination, slopes_if_linear
from cdrframework.engine.correct.corrected import Corrected
from cdrframework.engine.point import Point, by_task
from cdrframework.extension.problem import Instance, ProblemSpec
from cdrframework.results.error_budget import Covariance, ErrorParts, Place
from cdrframework.results.result import Result

_NEXT_TO_NOTHING = 1e-100


@attrs.frozen
class Answers:
    """`places` are those of all tasks, instance after instance."""

    problem: ProblemSpec
    instances: Sequence[Instance]
    places: Sequence[Place]

    def combinations(
        self, points: Sequence[Corrected], results: Sequence[Sequence[Result]]
    ) -> Iterator[tuple[Combination, Sequence[Result]]]:
        """For each instance, with the results of its tasks. `results` are by point and observable."""
        of_tasks, budgets = by_task(results, self.places), [point.budget for point in points]
        for instance, tasks in zip(self.instances, self._tasks, strict=True):
            covariance = Covariance(budgets, self.places[tasks])
            yield Combination.of(self.problem, instance, of_tasks[tasks], covariance), of_tasks[tasks]

    def tasks_at(self, point: int) -> dict[int, tuple[int, int]]:
        """For each observable of a point, the instance that it is for, and the task of that instance."""
        return {
            observable: (instance, task)
            for instance, tasks in enumerate(self._tasks)
            for task, (its_point, observable) in enumerate(self.places[tasks])
            if its_point == point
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

    def shortfalls(
        self, points: Sequence[Corrected], results: Sequence[Sequence[Result]], precision: float
    ) -> dict[int, Shortfall]:
        """By point, for the entries of the answers that lack the precision."""
        errors: dict[int, list[ErrorParts]] = defaultdict(list)
        worst: dict[int, float] = defaultdict(float)
        for (combination, _), tasks in zip(self.combinations(points, results), self._tasks, strict=True):
            rows, places = combination.jacobian.reshape(-1, combination.jacobian.shape[-1]), self.places[tasks]
            variances = Covariance([point.budget for point in points], places).variances_of(rows)
            unmet = [
                _Entry.of(weights, places, points, variance)
                for weights, variance in zip(rows, variances, strict=True)
                if variance > precision**2
            ]
            growths = _growths(unmet, points)
            for entry in unmet:
                for point, burden in entry.burdens(growths):
                    if burden.total > precision**2:
                        errors[point].append(burden)
                    worst[point] = max(worst[point], entry.deviation)
        return {point: Shortfall(burdens, worst[point], precision, True) for point, burdens in errors.items()}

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
    def of(cls, weights: FloatArray, places: Sequence[Place], points: Sequence[Corrected], variance: float) -> Self:
        by_point: dict[int, FloatArray] = {}
        for weight, (point, observable) in zip(weights, places, strict=True):
            if weight:
                by_point.setdefault(point, np.zeros(len(points[point].judged)))[observable] += weight
        parts = {point: points[point].parts(of_point) for point, of_point in by_point.items()}
        lasting, in_common = sum(part.lasting for part in parts.values()), defaultdict(list)
        for point, of_point in by_point.items():
            in_common[points[point].budget.cohort].append(float(of_point @ points[point].budget.common_bias[:, 0]))
        # Errors that the points share add up to more than their parts do, or to less: their bias, and their training.
        of_bias = sum(sum(biases) ** 2 - np.square(biases).sum() for biases in in_common.values())
        beyond = max(variance - of_bias - sum(part.total for part in parts.values()), 0)
        gain = 1 + beyond / (sum(part.training for part in parts.values()) or math.inf)
        parts = {point: part._replace(training=gain * part.training) for point, part in parts.items()}
        falls = {point: _falling(part) for point, part in parts.items()}
        return cls(math.sqrt(variance), float(np.clip(lasting + of_bias, 0, variance)), parts, falls)

    def burdens(self, growths: Mapping[int, float]) -> Iterator[tuple[int, ErrorParts]]:
        """Errors in proportion to the `growths`, and such that the entry meets a precision if each of them does."""
        left = sum(falls / growths[point] for point, falls in self.falls.items()) / sum(self.falls.values())
        for point, parts in self.parts.items():
            factor = (self.deviation**2 - self.lasting) * left * growths[point] / _falling(parts)
            yield point, ErrorParts(factor * parts.target, factor * parts.training, self.lasting)


def _growths(entries: Sequence[_Entry], points: Sequence[Corrected]) -> dict[int, float]:
    """A point has n shots, and variances F that fall with them. The fewest shots in all make it grow as sqrt(F / n)."""
    falling: dict[int, float] = defaultdict(float)
    for entry in entries:
        for point, falls in entry.falls.items():
            falling[point] += falls
    return {point: math.sqrt(falls / max(points[point].measured.shots, 1)) for point, falls in falling.items()}


def _falling(parts: ErrorParts) -> float:
    return max(float(parts.target.sum()) + parts.training, _NEXT_TO_NOTHING)
