"""The estimator's job, its results, and the warnings that they raise."""

import os
import re
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import attrs
import numpy as np
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult, PubResult
from qiskit.providers import JobStatus

from cdrframework.engine.prepare.question import NOTHING_SPENT
from cdrframework.errors import CDRError, CDRWarning


class MitigatedPubResult(PubResult):  # type: ignore[misc]
    __slots__ = ()

    def to_json(self) -> PubResult:
        """What the runtime's JSON encoder writes in its place: each `Result` as its `to_dict`, in nested lists."""
        results = np.vectorize(lambda result: result.to_dict(), [object])(self.metadata["results"])
        return PubResult(self.data, self.metadata | {"results": results.tolist()})


@attrs.define
class Warner:
    """An optimiser reads values and never metadata. It calls a thousand times, so each kind is raised once."""

    _kinds: set[str] = attrs.field(factory=set)

    def warn(self, result: PrimitiveResult) -> None:
        for text in (text for pub in result for text in pub.metadata["warnings"] if NOTHING_SPENT not in text):
            if (kind := re.sub(r"\d[\d.,e+-]*", "", text)) not in self._kinds:
                self._kinds.add(kind)
                warnings.warn(f"{text} Later values with this warning say so only in their metadata.", CDRWarning, 3)


class EstimatorJob(BasePrimitiveJob):  # type: ignore[misc]
    """`work` is under way; or, for jobs that are already with a provider, it starts collecting them when asked."""

    def __init__(self, work: Future[PrimitiveResult] | Callable[[], Future[PrimitiveResult]], warner: Warner) -> None:
        super().__init__(str(uuid.uuid4()))
        self._work, self._warner = work, warner
        self._is_submitted = not isinstance(work, Future)
        self._lock, self._process = threading.Lock(), os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        """Like Qiskit's own jobs, it waits for its result."""
        return _ended_job, (self.job_id(), self._future.result(), self._warner)

    @property
    def _future(self) -> Future[PrimitiveResult]:
        if self._process != os.getpid() and not (isinstance(self._work, Future) and self._work.done()):
            raise CDRError("This job was under way when the process forked. Ask for its result in the parent.")
        with self._lock:
            if not isinstance(self._work, Future):
                self._work = self._work()
            return self._work

    def result(self) -> PrimitiveResult:
        result = self._future.result()
        # Here, in the caller's thread, the caller's filters apply.
        self._warner.warn(result)
        return result

    def status(self) -> JobStatus:
        if self.cancelled():
            return JobStatus.CANCELLED
        if self.in_final_state():
            return JobStatus.ERROR if self._future.exception() else JobStatus.DONE
        return JobStatus.RUNNING if self.running() else JobStatus.QUEUED

    def done(self) -> bool:
        return bool(self.status() == JobStatus.DONE)

    def running(self) -> bool:
        return self._future.running()

    def cancelled(self) -> bool:
        return self._future.cancelled()

    def in_final_state(self) -> bool:
        return self._future.done()

    def cancel(self) -> bool:
        return not self._is_submitted and self._future.cancel()


def _ended_job(job_id: str, result: PrimitiveResult, warner: Warner) -> EstimatorJob:
    future: Future[PrimitiveResult] = Future()
    future.set_result(result)
    job = EstimatorJob(future, warner)
    job._job_id = job_id
    return job
