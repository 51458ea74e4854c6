"""IBM's dry run: a mock of the device checks a job and says what it would be billed, at no cost."""

import logging
import math
import re
import time
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import attrs

from cdrframework import CDRError
from cdrplugins.executors.devices.limits import circuit_of
from cdrplugins.executors.devices.packing import PackedJob
from cdrplugins.executors.devices.provider_errors import is_about_size, reason_of, refuses_for_size, status_of
from cdrplugins.executors.devices.route import TooLarge

_LOG = logging.getLogger("cdrframework")
_MOST_WAIT = 300.0
_INVALID = (400, 422)


@attrs.frozen(eq=False, slots=False)
class DryRuns:
    """Only a verdict stops a run. A mock that is absent, slow or out of reach does not."""

    backend: Any
    timeout: float | None
    # An optimiser sends the same circuits again and again, with other angles.
    _tried: set[Hashable] = attrs.field(factory=set, init=False)

    def require(self, jobs: Sequence[PackedJob], submit: Callable[[PackedJob, Any], Any], most_seconds: float) -> None:
        """`submit` sends a job to the mock. Of jobs that differ only in their angles, one is tried."""
        untried = {shape: job for job in jobs if (shape := _shape_of(job)) not in self._tried}
        waiting: list[tuple[PackedJob, Any]] = []
        try:
            if not untried or self._mock is None:
                return
            for job in untried.values():
                waiting.append((job, self._submitted(job, submit)))
            self._judge(waiting, most_seconds)
        except CDRError:
            raise
        except Exception as error:
            _LOG.warning("IBM's dry run gave no verdict, so the jobs go out without one: %s", error)
        finally:
            for _, trial in waiting:
                with suppress(Exception):
                    trial.cancel()
        self._tried.update(untried)

    @cached_property
    def _mock(self) -> Any:
        """From the backend's own instance. The runtime would look in the default one."""
        name, instance = re.sub("^[^_]+", "mock", self.backend.name), self.backend._instance
        found = self.backend.service.backends(name, instance=instance, use_fractional_gates=None, include_mocks=True)
        return next((backend for backend in found if backend.is_mock), None)

    def _submitted(self, job: PackedJob, submit: Callable[[PackedJob, Any], Any]) -> Any:
        try:
            return submit(job, self._mock)
        except Exception as error:
            if refuses_for_size(error) or status_of(error) in _INVALID:
                raise _refusal(job, f"{error}.", is_too_large=refuses_for_size(error)) from error
            raise

    def _judge(self, waiting: list[tuple[PackedJob, Any]], most_seconds: float) -> None:
        """Takes each trial off the list as it ends."""
        began, patience = time.monotonic(), min(_MOST_WAIT, math.inf if self.timeout is None else self.timeout)
        while waiting:
            if not waiting[0][1].in_final_state():
                if (waited := time.monotonic() - began) >= patience:
                    raise TimeoutError(f"it had not ended after {patience:g} s")
                time.sleep(min(0.01 + waited / 2, 5.0))
                continue
            job, trial = waiting.pop(0)
            if trial.errored():
                raise _refusal(job, reason := reason_of(trial), is_too_large=is_about_size(reason))
            if trial.done() and (seconds := trial.usage() or 0) > most_seconds:
                raise _refusal(job, f"it takes {seconds:g} s, and may take {most_seconds:g}.", is_too_large=True)


def _shape_of(job: PackedJob) -> Hashable:
    rows: Counter[Hashable] = Counter()
    for part in job.parts:
        rows[circuit_of(part.request)] += part.rows
    return job.shots, frozenset(rows.items())


def _refusal(job: PackedJob, reason: str, *, is_too_large: bool) -> CDRError:
    message = f"A job failed IBM's dry run, so none was sent: {reason} "
    if not is_too_large:
        return CDRError(message + "If the fault is the mock's, give IBMExecutor dry_run=False.")
    refusal = TooLarge(message + "Use a shorter circuit, lower noise_scales, or a lower max_executions.")
    refusal.executions = job.shots * job.rows
    return refusal
