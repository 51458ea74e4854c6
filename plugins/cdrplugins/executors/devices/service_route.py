"""Jobs on a real device of IBM's, in the instance that its backend was opened in."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import attrs

from cdrframework import CDRError
from cdrplugins.executors.devices.backends import in_job_mode
from cdrplugins.executors.devices.circuits import sampler_pubs
from cdrplugins.executors.devices.dry_runs import DryRuns
from cdrplugins.executors.devices.limits import Limits
from cdrplugins.executors.devices.packing import PackedJob
from cdrplugins.executors.devices.provider_errors import status_of
from cdrplugins.executors.devices.runtime_route import RuntimeRoute
from cdrplugins.executors.devices.sampler_options import job_options, most_seconds

_FORBIDDEN, _NOT_FOUND = 403, 404
_LOG = logging.getLogger("cdrframework")


def doubts_of_a_mock(backend: Any) -> tuple[str, ...]:
    if not getattr(backend, "is_mock", False):
        return ()
    return (f"{backend.name} is a mock that answers with random bits, so the value means nothing. Use a real device.",)


@attrs.frozen(kw_only=True, slots=False)
class ServiceRoute(RuntimeRoute):
    backend: Any
    dry_runs: DryRuns | None
    finds_ids = finds_tags = True

    def vet(self, jobs: Sequence[PackedJob], limits: Limits) -> None:
        if self.backend.is_mock:
            return
        if (needed := sum(job.seconds(limits) for job in jobs)) > (left := self._seconds_left()):
            raise CDRError(
                f"These jobs take about {needed:,.0f} s of QPU time, and their instance has {left:,.0f} s left, so "
                "none was sent. Give fewer shots, raise the instance's limit, or open the backend in another instance."
            )
        if self.dry_runs and not self._is_billed_by_the_clock():
            self.dry_runs.require(jobs, self._dry_run, most_seconds(self.options))

    def warnings(self) -> tuple[str, ...]:
        return doubts_of_a_mock(self.backend)

    def job_by_id(self, job_id: str, tag: str) -> Any:
        from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobNotFound

        try:
            return self.backend.service.job(job_id)
        except (RuntimeJobNotFound, IBMRuntimeError) as error:
            # The service tries only the instances that it has opened in this process, and none after a refusal.
            may_be_elsewhere = isinstance(error, RuntimeJobNotFound) or status_of(error) == _FORBIDDEN
            if not may_be_elsewhere or (job := self.job_by_tag(tag)) is None:
                raise
            return job

    def job_by_tag(self, tag: str) -> Any:
        """In every instance, since a stored run's job may be in another than the backend's."""
        from qiskit_ibm_runtime.api.exceptions import RequestsApiError

        service, jobs, faults = self.backend.service, [], []
        active = service.active_instance()
        others = [instance["crn"] for instance in service.instances() if instance["crn"] != active]
        # A search makes its instance the active one, so the user's own comes last, even after a fault.
        for instance in (*others, active):
            try:
                jobs += service.jobs(job_tags=[tag], limit=None, instance=instance)
            except RequestsApiError as error:
                if instance == (self.backend._instance or active) or status_of(error) not in (_FORBIDDEN, _NOT_FOUND):
                    faults.append(error)
        if faults and not jobs:
            raise faults[0]
        return jobs[0] if jobs else None

    def _mode_for(self, job: PackedJob, options: Any) -> Any:
        from qiskit_ibm_runtime.utils.default_session import get_cm_session

        return in_job_mode(self.backend) if self.mode is self.backend and get_cm_session() is None else self.mode

    def _dry_run(self, job: PackedJob, mock: Any) -> Any:
        from qiskit_ibm_runtime.executor_sampler import Sampler

        # Never a real job's tag, or its random bits could be taken for that job's.
        options, shots = job_options(self.options, "dry-run", job.shots)
        pubs = sampler_pubs(job, self.device, self._outgoing)
        return Sampler(mode=in_job_mode(mock), options=options).run(pubs, shots=shots, dry_run=True)

    def _is_billed_by_the_clock(self) -> bool:
        from qiskit_ibm_runtime import Batch
        from qiskit_ibm_runtime.utils.default_session import get_cm_session

        mode = get_cm_session() if self.mode is self.backend else self.mode
        return mode is not None and not isinstance(mode, Batch)

    def _seconds_left(self) -> float:
        """An allocation may be overdrawn, and only a limit stops jobs."""
        try:
            usage = self.backend._api_client.cloud_usage()
        except Exception as error:
            _LOG.info("The time that the instance has left is not known: %s", error)
            return math.inf
        limit = usage.get("usage_limit_seconds") or math.inf
        return float(max(limit - (usage.get("usage_consumed_seconds") or 0), 0))
