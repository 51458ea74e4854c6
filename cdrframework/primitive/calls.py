"""Numbers an estimator's calls, and splits those inside a provider's batch into submitting and collecting.

A batch closes when its block ends, so jobs have to be submitted before `run` returns. Collecting is then the same
call once more: it finds the jobs in the store, as it would after a crash.
"""

import copy
import shutil
import tempfile
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import attrs

from cdrframework.engine.choose.memory import Memory
from cdrframework.engine.driver import Driver
from cdrframework.engine.measure.delivery import StillRunning, without_waiting
from cdrframework.engine.point import Point
from cdrframework.primitive.totals import Totals
from cdrframework.results.result import Result


class _Call(NamedTuple):
    number: int
    driver: Driver
    memory: Memory


@attrs.define
class Calls:
    """All methods run in one thread. A call that fails keeps its number, so that making it again resumes it."""

    driver: Driver
    memory: Memory
    references: Any = None
    totals: Totals = attrs.field(factory=Totals)
    _count: int = 0
    _interrupted: dict[Hashable, _Call] = attrs.field(factory=dict)

    def make(self, points: Sequence[Point]) -> list[list[Result]]:
        if call := self._interrupted.pop(_identity(points), None):
            return self._collect(call, points)
        results = self.driver.mitigate(points, call=self._count + 1, memory=self.memory, references=self.references)
        self._count += 1
        self.totals.add(results)
        return results

    def submit(self, points: Sequence[Point]) -> Callable[[], list[list[Result]]]:
        """Returns what collects the jobs."""
        call = self._interrupted.pop(_identity(points), None) or self._begin()
        try:
            with without_waiting():
                # A copy, so that both passes choose the same points to borrow from.
                memory = copy.deepcopy(call.memory)
                results = call.driver.mitigate(points, call=call.number, memory=memory, references=self.references)
        except StillRunning:
            return partial(self._collect, call, points)
        except BaseException as failure:
            self._keep(call, points, failure)
            raise
        self._end(call._replace(memory=memory), results)
        return lambda: results

    def _begin(self) -> _Call:
        self._count += 1
        driver = self.driver
        if driver.store is None:
            driver = attrs.evolve(driver, store=tempfile.mkdtemp(prefix="cdr-batch-"))
        return _Call(self._count, driver, copy.deepcopy(self.memory))

    def _collect(self, call: _Call, points: Sequence[Point]) -> list[list[Result]]:
        try:
            memory = copy.deepcopy(call.memory)
            results = call.driver.mitigate(points, call=call.number, memory=memory, references=self.references)
        except BaseException as failure:
            self._keep(call, points, failure)
            raise
        self._end(call._replace(memory=memory), results)
        return results

    def _keep(self, call: _Call, points: Sequence[Point], failure: BaseException) -> None:
        self._interrupted[_identity(points)] = call
        if self.driver.store is None:
            failure.add_note(
                f"What was measured or submitted so far is saved in {call.driver.store}. "
                "Give this estimator the same pubs again to go on from there."
            )

    def _end(self, call: _Call, results: Sequence[Sequence[Result]]) -> None:
        self.memory = call.memory
        self.totals.add(results)
        if self.driver.store is None:
            shutil.rmtree(str(call.driver.store), ignore_errors=True)


def _identity(points: Sequence[Point]) -> Hashable:
    return tuple(
        (
            point.source.digest,
            point.values.tobytes(),
            point.terms.labels,
            point.terms.coefficients.tobytes(),
            repr(point.options),
        )
        for point in points
    )
