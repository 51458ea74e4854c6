"""The estimator's job, and the warnings that its result raises."""

import re
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future

import attrs
from qiskit.primitives import BasePrimitiveJob, PrimitiveResult
from qiskit.providers import JobStatus

from cdrframework.engine.design.design import NOTHING_SPENT
from cdrframework.errors import CDRWarning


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
        self._lock = threading.Lock()

    @property
    def _future(self) -> Future[PrimitiveResult]:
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
