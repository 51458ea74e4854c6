"""Estimates many targets: in the pool if they are slow, and without holding all their fits in memory."""

from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import NamedTuple

from cdrframework.engine.correct.estimate import Estimate, estimate_of
from cdrframework.engine.learn.noise import Learner
from cdrframework.engine.learn.reading import Measured
from cdrframework.engine.parallel import spread, until_one_is_slow
from cdrframework.extension.ansatz import Ansatz, may_run_in_pool


class Unfitted(NamedTuple):
    measured: Measured
    ansatz: Ansatz


def estimates(targets: Mapping[int, Unfitted], learner: Learner) -> Iterator[tuple[int, Estimate]]:
    """By circuit, as each is ready."""
    may_leave = len(targets) > 1 and all(may_run_in_pool(target.ansatz) for target in targets.values())
    first_of = {targets[circuit].measured.cohorts: circuit for circuit in sorted(targets, reverse=True)}
    # Cohort by cohort. An ansatz that works in the pool may remember its work on the points that were designed last.
    order = sorted(
        targets, key=lambda circuit: (first_of[targets[circuit].measured.cohorts], circuit), reverse=may_leave
    )
    ordered, pool, is_joint = [targets[circuit] for circuit in order], learner.pool, len(first_of) < len(targets)
    # Each worker would learn shared noise again. With as many terms as targets, the ansatz can keep as many busy.
    has_many_terms = is_joint and min(len(target.measured.question.learnt) for target in ordered) >= len(ordered)

    def estimate_here(target: Unfitted) -> Estimate:
        return estimate_of(*target, learner)

    if pool is None or has_many_terms or not may_leave:
        yield from zip(order, map(estimate_here, ordered), strict=True)
        return
    done = 0
    for done, estimate in enumerate(until_one_is_slow(estimate_here, ordered, first_prepares=is_joint), 1):
        yield order[done - 1], estimate
    for later, estimate in spread(_estimate_by_a_copy, ordered[done:], pool):
        yield order[done + later], estimate


def _estimate_by_a_copy(target: Unfitted) -> Estimate:
    """Threads must not share what an ansatz remembers."""
    return estimate_of(target.measured, deepcopy(target.ansatz), Learner())
