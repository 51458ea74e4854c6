"""Submits jobs at most once, finds them again, and collects them."""

import logging
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import attrs

from cdrframework import CDRError, Order, Request
from cdrplugins.executors.devices.ledger import TAG_PREFIX, Ledger, job_notes
from cdrplugins.executors.devices.limits import Limits
from cdrplugins.executors.devices.packing import PackedJob, pack
from cdrplugins.executors.devices.provider_errors import (
    is_about_size,
    may_pass,
    reason_of,
    refuses_for_size,
    reports_a_failed_job,
)
from cdrplugins.executors.devices.route import Route, TooLarge

Answer = TypeVar("Answer")
_Prepared = tuple[str, PackedJob, Callable[[], Any]]

_LOG = logging.getLogger("cdrframework")
_IN_HALVES = " That points to its size, so its work will go into jobs half as large."
_MOST_HALVINGS = 3
# By tag, the jobs that their provider cannot find again. A later call in this process still can.
_UNFINDABLE: dict[str, Any] = {}


@attrs.define(kw_only=True)
class JobQueue:
    """Each job has a tag that is noted before it is submitted, so that it is found even if its id never was."""

    order: Order
    route: Route
    retries: int = 4
    retry_seconds: float = 5.0
    timeout: float | None = None
    _ledger: Ledger = attrs.field(init=False)
    _waiting: dict[str, Any] = attrs.field(factory=dict, init=False)
    _faults: list[str] = attrs.field(factory=list, init=False)

    def run(self, checked_limits: Callable[[Sequence[Request]], Limits]) -> None:
        """`checked_limits` may refuse what is still to be sent. Jobs that exist are collected whatever it says."""
        self._ledger = Ledger(self.order, self.route.warnings())
        self._ledger.deliver_completed()
        self._recover()
        if unsent := self._ledger.unsent():
            self._submit(self._prepared(unsent, checked_limits))
        # A job that cannot be found again is lost unless it is collected now.
        if not self.route.finds_ids or (self.order.must_wait and not self._faults):
            self._collect()
        elif self._faults:
            self._harvest()
        if self._faults:
            raise CDRError(
                " ".join(self._faults) + " All other data are kept. The same call on the same store goes on from here."
            )

    def _recover(self) -> None:
        for tag, job_id in self._ledger.open_jobs():
            if tag in _UNFINDABLE:
                job = _UNFINDABLE[tag]
            elif job_id is None and self.route.finds_tags:
                job = self._find_by_tag(tag)
            elif job_id is not None and self.route.finds_ids:
                job = self._find_by_id(job_id, tag)
            else:
                _LOG.warning("Job %s of an earlier attempt cannot be looked up, so it is sent again.", job_id or tag)
                job = None
            if job is not None:
                self._ledger.count_on(tag)
                self._take_up(tag, job)

    def _prepared(
        self, unsent: Sequence[Request], checked_limits: Callable[[Sequence[Request]], Limits]
    ) -> list[_Prepared]:
        try:
            # Once something is paid for, only what is about to be sent can be refused.
            following = () if job_notes(self.order) else self.order.following()
            packed = self._vetted(unsent, following, checked_limits([*unsent, *following]))
            jobs = {TAG_PREFIX + uuid.uuid4().hex[:20]: job for job in packed}
            return [(tag, job, self.route.prepare(job, tag)) for tag, job in jobs.items()]
        except CDRError as refusal:
            if not self._waiting:
                raise
            self._faults.append(f"The rest of this run cannot be sent now. {refusal}")
            return []

    def _vetted(self, unsent: Sequence[Request], following: Sequence[Request], limits: Limits) -> list[PackedJob]:
        executions, halvings = min(limits.executions, self._ledger.most_executions() or limits.executions), 0
        while True:
            limits = attrs.evolve(limits, executions=executions)
            jobs = pack(unsent, limits)
            try:
                self.route.vet([*jobs, *pack(following, limits)], limits)
            except TooLarge as refusal:
                if (halvings := halvings + 1) > _MOST_HALVINGS:
                    raise
                executions = -(-refusal.executions // 2)
            else:
                return jobs

    def _submit(self, jobs: Sequence[_Prepared]) -> None:
        for tag, packed, send in jobs:
            self._ledger.enter(tag, packed, self.route.details())
            try:
                self._take_up(tag, self._send_once(tag, send))
            except _JobFault as fault:
                # Any fault but a refusal may have left a job behind, which the next attempt has to look for.
                if fault.__cause__ and refuses_for_size(fault.__cause__):
                    fault = self._failure(tag, str(fault), is_too_large=True)
                self._faults.append(str(fault))
            if not self.route.finds_ids:
                self._harvest()
            if self._faults:
                return

    def _collect(self) -> None:
        deadline = None if self.timeout is None or not self.route.finds_ids else time.monotonic() + self.timeout
        began = time.monotonic()
        while self._harvest():
            if deadline is not None and time.monotonic() >= deadline:
                ids = ", ".join(job.job_id() for job in self._waiting.values())
                self._faults.append(
                    f"After {self.timeout:g} s these jobs are still queued or running, and live on: {ids}."
                )
                return
            time.sleep(min(0.01 + (time.monotonic() - began) / (2 if self.route.finds_ids else 20), 10.0))

    def _harvest(self) -> int:
        """Delivers each job that has ended, and counts the rest. One that fails does not hold up the others."""
        for tag, job in list(self._waiting.items()):
            try:
                if not self._patiently(job.in_final_state, f"ask after job {job.job_id()}"):
                    continue
                self._deliver(tag, job)
                _UNFINDABLE.pop(tag, None)
            except _JobFault as fault:
                if reports_a_failed_job(fault.__cause__):
                    fault = self._failure(tag, f"Job {job.job_id()} failed: {fault.__cause__}.")
                self._faults.append(str(fault))
            del self._waiting[tag]
        return len(self._waiting)

    def _take_up(self, tag: str, job: Any) -> None:
        if not self.route.finds_ids:
            _UNFINDABLE[tag] = job
        self._ledger.enter_id(tag, str(job.job_id()))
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

        return self._patiently(attempt, "submit a job", may_repeat=self.route.finds_tags)

    def _find_by_tag(self, tag: str) -> Any:
        try:
            return self._patiently(lambda: self.route.job_by_tag(tag), "look for a submitted job")
        except _JobFault as fault:
            if reports_a_failed_job(fault.__cause__):
                return None
            cure = f"If that lasts, and no job has the tag {tag}, delete the run's notes/{tag}.json."
            raise _JobFault(f"{fault} {cure}") from None

    def _find_by_id(self, job_id: str, tag: str) -> Any:
        try:
            return self._patiently(lambda: self.route.job_by_id(job_id, tag), f"find job {job_id}")
        except _JobFault as fault:
            if reports_a_failed_job(fault.__cause__):
                _LOG.warning("%s", self._failure(tag, f"Job {job_id} failed: {fault.__cause__}."))
                return None
            raise CDRError(
                f"{fault} Check the account. To pay for it again, delete the run's notes/{tag}.json."
            ) from fault

    def _deliver(self, tag: str, job: Any) -> None:
        job_id = job.job_id()
        if not self._patiently(job.done, f"ask after job {job_id}"):
            if job.cancelled():
                raise self._failure(tag, f"Job {job_id} was cancelled.", is_too_large=False)
            raise self._failure(tag, f"Job {job_id} failed: {reason_of(job)}")

        def fetch() -> Any:
            if (result := job.result()) is None:
                raise OSError("its result is empty")
            return self.route.rows_of(result)

        try:
            bits = self._ledger.read(tag, self._patiently(fetch, f"fetch job {job_id}"))
        except CDRError as fault:
            cure = f" If that lasts, delete the run's notes/{tag}.json to pay for it again."
            if not isinstance(fault, _JobFault) and _UNFINDABLE.pop(tag, None) is not None:
                cure = ""  # These data will be no better the next time, so the job is given up.
            raise _JobFault(f"Job {job_id} is done, but its data cannot be read ({fault}).{cure}") from fault
        if lacking := self._ledger.keep(tag, bits):
            raise self._failure(tag, f"Job {job_id} brought nothing for {lacking} of its circuits.", is_too_large=False)

    def _failure(self, tag: str, message: str, *, is_too_large: bool | None = None) -> "_JobFault":
        if is_too_large is None:
            # Providers word their limits in many ways, so a second failure counts as well.
            is_too_large = is_about_size(message) or self._ledger.has_failed_before(tag)
        _UNFINDABLE.pop(tag, None)
        self._ledger.enter_failure(tag, is_too_large=is_too_large)
        return _JobFault(message + _IN_HALVES * is_too_large)

    def _patiently(self, call: Callable[[], Answer], purpose: str, *, may_repeat: bool = True) -> Answer:
        attempts = 0
        while True:
            try:
                return call()
            except CDRError:
                raise
            except self.route.faults as error:
                attempts += 1
                if attempts > self.retries or not may_repeat or not may_pass(error):
                    raise _JobFault(f"Could not {purpose} (attempts: {attempts}): {error}.") from error
            time.sleep(self.retry_seconds * 2 ** (attempts - 1))


class _JobFault(CDRError):
    """Trouble with one job."""
