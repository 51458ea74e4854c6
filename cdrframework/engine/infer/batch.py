"""Infers many points: in the pool if they are slow, and without holding all their fits in memory."""

from collections.abc import Sequence
from concurrent.futures import Executor
from copy import deepcopy
from typing import NamedTuple

from cdrframework.engine.infer.fitted import Fitted, Summary
from cdrframework.engine.infer.stage import Inferred, epochs_to_fit, infer
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.parallel import spread, until_one_is_slow
from cdrframework.extension.ansatz import Ansatz, may_run_in_pool


class Unfitted(NamedTuple):
    measured: Measured
    ansatz: Ansatz


def infer_all(points: Sequence[Unfitted], pool: Executor | None) -> list[Inferred]:
    if len(points) == 1 or not all(may_run_in_pool(point.ansatz) for point in points):
        return [infer(*point) for point in points]
    summaries = until_one_is_slow(_summaries, points) if pool else list(map(_summaries, points))
    later = dict(spread(_summaries_by_a_copy, points[len(summaries) :], pool))
    summaries += [later[index] for index in sorted(later)]
    return [_restored(point, own) for point, own in zip(points, summaries, strict=True)]


def _summaries(point: Unfitted) -> list[Summary]:
    inferred = infer(*point)
    for coefficients in point.measured.design.terms.coefficients:
        inferred.assess(coefficients)
    return [fit.whole_summary() for fit in inferred.fits]


def _summaries_by_a_copy(point: Unfitted) -> list[Summary]:
    """Threads must not share what an ansatz remembers."""
    return _summaries(point._replace(ansatz=deepcopy(point.ansatz)))


def _restored(point: Unfitted, summaries: Sequence[Summary]) -> Inferred:
    epochs = zip(epochs_to_fit(point.measured), summaries, strict=True)
    return Inferred(point.measured, [Fitted(epoch, point.ansatz, summary) for epoch, summary in epochs])
