"""Infers many points: in the pool if they are slow, and without holding all their fits in memory."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from copy import deepcopy
from functools import partial
from typing import NamedTuple

from cdrframework.engine.infer.checking import checked
from cdrframework.engine.infer.fitted import Fitted, Summary
from cdrframework.engine.infer.stage import Inferred, epochs_to_fit, infer
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.parallel import spread, until_one_is_slow
from cdrframework.engine.progress import Progress, counted
from cdrframework.extension.ansatz import Ansatz, may_run_in_pool


class Unfitted(NamedTuple):
    measured: Measured
    ansatz: Ansatz


def infer_all(
    points: Sequence[Unfitted], pool: Executor | None, progress: Progress, references: Sequence[float]
) -> list[Inferred]:
    inferred = dict(counted(progress, "fitting", _as_they_come(points, pool), len(points)))
    return checked([inferred[index] for index in range(len(points))], references)


def _as_they_come(points: Sequence[Unfitted], pool: Executor | None) -> Iterator[tuple[int, Inferred]]:
    if len(points) == 1 or not all(may_run_in_pool(point.ansatz) for point in points):
        yield from enumerate(_assessed(point, pool) for point in points)
        return
    # An ansatz remembers the noise of only a few cohorts, and its own work on only the points that were designed last.
    order = sorted(range(len(points)), key=lambda index: (points[index].measured.cohort or 0, index), reverse=True)
    ordered, done = [points[index] for index in order], 0
    cohorts = [one.measured.cohort for one in points if one.measured.cohort is not None]
    is_joint = len(set(cohorts)) < len(cohorts)
    # Each worker would learn shared noise again. With as many terms as points, the ansatz can keep as many busy.
    stays_here = pool is None or (is_joint and min(len(one.measured.design.learnt) for one in points) >= len(points))
    fit = partial(_summaries, pool=pool)
    here = map(fit, ordered) if stays_here else until_one_is_slow(fit, ordered, first_prepares=is_joint)
    for summaries in here:
        yield order[done], _restored(ordered[done], summaries)
        done += 1
    for later, summaries in spread(_summaries_by_a_copy, ordered[done:], pool):
        yield order[done + later], _restored(ordered[done + later], summaries)


def _assessed(point: Unfitted, pool: Executor | None) -> Inferred:
    inferred = infer(*point, pool)
    for coefficients in point.measured.design.terms.coefficients:
        inferred.assess(coefficients)
    return inferred


def _summaries(point: Unfitted, pool: Executor | None = None) -> list[Summary]:
    return [fit.whole_summary() for fit in _assessed(point, pool).fits]


def _summaries_by_a_copy(point: Unfitted) -> list[Summary]:
    """Threads must not share what an ansatz remembers."""
    return _summaries(point._replace(ansatz=deepcopy(point.ansatz)))


def _restored(point: Unfitted, summaries: Sequence[Summary]) -> Inferred:
    epochs = zip(epochs_to_fit(point.measured), summaries, strict=True)
    return Inferred(point.measured, [Fitted(epoch, point.ansatz, summary) for epoch, summary in epochs])
