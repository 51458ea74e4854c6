"""Submits jobs at most once, finds them again, and collects them."""

import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import attrs
from qiskit.exceptions import QiskitError

from cdrframework import CDRError, Order, Request
from cdrplugins.executors.devices.packing import PackedJob, unpack

Answer = TypeVar("Answer")


@attrs.frozen(kw_only=True)
class JobQueue:
    """Each job has a tag that is noted before it is submitted, so that it is found even if its id never was.

    `service` is None where jobs cannot be looked up. `prepare` returns the call that submits.
    """

    order: Order
    service: Any
    prepare: Callable[[PackedJob, str], Callable[[], Any]]
    retries: int
    retry_seconds: float
    timeout: float | None
    warnings: tuple[str, ...]
    _waiting: dict[str, Any] = attrs.field(factory=dict, init=False)

    def recover(self) -> list[Request]:
        """Takes up the jobs of earlier attempts, and returns the requests that none of them holds."""
        missing = {request.key: request for request in self.order.requests}
        for tag, note in list(self.order.notes.items()):
            keys = [key for pub in note["contents"] for key, _ in pub if key in missing]
            if not keys or note["has_failed"] or self.service is None:
                continue
            job = self._find_by_tag(tag) if note["job_id"] is None else self._find_by_id(note["job_id"], tag)
            if job is not None:
                self._take_up(tag, job)
                for key in keys:
                    del missing[key]
        return list(missing.values())

    def submit(self, jobs: Sequence[PackedJob]) -> None:
        tags = [f"cdr-{uuid.uuid4().hex[:20]}" for _ in jobs]
        for tag, packed, send in [
            (tag, packed, self.prepare(packed, tag)) for tag, packed in zip(tags, jobs, strict=True)
        ]:
            self.order.note(tag, {"contents": packed.contents(), "job_id": None, "has_failed": False})
            self._take_up(tag, self._send_once(tag, send))

    def collect(self) -> None:
        """Delivers each job as it ends. One that fails does not keep the others' data from being stored."""
        faults: list[str] = []
        deadline = None if self.timeout is None else time.monotonic() + self.timeout
        pause = 0.01
        while self._waiting:
            for tag, job in list(self._waiting.items()):
                try:
                    if not self._patiently(job.in_final_state, f"ask after job {job.job_id()}"):
                        continue
                    self._deliver(tag, job)
                except _JobFault as fault:
                    faults.append(str(fault))
                del self._waiting[tag]
            if self._waiting and deadline is not None and time.monotonic() >= deadline:
                ids = ", ".join(job.job_id() for job in self._waiting.values())
                faults.append(f"After {self.timeout:g} s these jobs are still queued or running, and live on: {ids}.")
                break
            if self._waiting:
                time.sleep(pause)
                pause = min(1.5 * pause, 10.0 if self.service else 0.2)
        if faults:
            raise CDRError(
                " ".join(faults) + " All other data are kept. The same call on the same store goes on from here."
            )

    def _take_up(self, tag: str, job: Any) -> None:
        self.order.note(tag, {**self.order.notes[tag], "job_id": job.job_id()})
        self._waiting[tag] = job

    def _send_once(self, tag: str, send: Callable[[], Any]) -> Any:
        has_been_sent = False

        def attempt() -> Any:
            nonlocal has_been_sent
            # A request that failed on its way back has still made a job.
            if has_been_sent and (job := self._find_by_tag(tag)) is not None:
                return job
            has_been_sent = True
            return send()

        return self._patiently(attempt, "submit a job")

    def _find_by_tag(self, tag: str) -> Any:
        jobs = self._patiently(lambda: self.service.jobs(job_tags=[tag], limit=None), "look for a submitted job")
        return jobs[0] if jobs else None

    def _find_by_id(self, job_id: str, tag: str) -> Any:
        try:
            return self._patiently(lambda: self.service.job(job_id), f"find job {job_id}")
        except _JobFault as fault:
            raise CDRError(
                f"{fault} Check the account. To pay for it again, delete the run's notes/{tag}.json."
            ) from fault

    def _deliver(self, tag: str, job: Any) -> None:
        note, job_id = self.order.notes[tag], job.job_id()
        if not self._patiently(job.done, f"ask after job {job_id}"):
            self.order.note(tag, {**note, "has_failed": True})
            raise _JobFault(f"Job {job_id} {'was cancelled' if job.cancelled() else 'failed'}: {_reason(job)}")

        def fetch() -> Any:
            if (result := job.result()) is None:
                raise OSError("its result is empty")
            return result

        try:
            result = self._patiently(fetch, f"fetch job {job_id}")
            measurements = unpack(result, note["contents"], self.warnings)
        except (_JobFault, ValueError, KeyError) as fault:
            raise _JobFault(
                f"Job {job_id} is done, but its data cannot be read ({fault}). "
                f"If that lasts, delete the run's notes/{tag}.json to pay for it again."
            ) from fault
        wanted = {request.key for request in self.order.requests}
        self.order.deliver({key: measurement for key, measurement in measurements.items() if key in wanted})

    def _patiently(self, call: Callable[[], Answer], purpose: str) -> Answer:
        attempts = 0
        while True:
            try:
                return call()
            except (QiskitError, OSError) as error:
                attempts += 1
                if attempts > self.retries or self.service is None or not _may_pass(error):
                    raise _JobFault(f"Could not {purpose} (attempts: {attempts}): {error}.") from error
            time.sleep(self.retry_seconds * 2 ** (attempts - 1))


class _JobFault(CDRError):
    """Trouble with one job."""


def _reason(job: Any) -> str:
    try:
        job.result()
    except Exception as error:
        return f"{error}."
    return "no reason was given."


def _may_pass(error: BaseException) -> bool:
    from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError, RuntimeJobNotFound

    # The runtime wraps the HTTP error, and keeps it only as the context.
    status = getattr(error, "status_code", None) or getattr(error.__context__, "status_code", -1)
    is_refusal = 400 <= status < 500 and status not in (408, 429)
    return not is_refusal and not isinstance(error, ValueError | IBMNotAuthorizedError | RuntimeJobNotFound)
