"""Jobs through the Sampler of IBM's runtime: on a real device, or in its local mode."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs

from cdrframework import CDRError, Request
from cdrplugins.executors.devices.circuits import sampled_rows, sampler_pubs
from cdrplugins.executors.devices.device import SECONDS_FOR_A_JOB, Device
from cdrplugins.executors.devices.limits import ROUNDS, Limits, Size, once_for_each_circuit
from cdrplugins.executors.devices.packing import PackedJob
from cdrplugins.executors.devices.route import Route
from cdrplugins.executors.devices.sampler_options import check_rep_delay, job_options, most_randomisations, most_seconds
from cdrplugins.executors.devices.timing import default_sequence

# IBM's limits for a job. A job that passes its time is cancelled and still billed, so we stay well below all of them.
_MOST_SECONDS, _MOST_INSTRUCTIONS, _MOST_ENTANGLERS, _MOST_BYTES = 3 * 3600, 26.8e6, 5e6, 300e6
_MARGIN = 0.8


@attrs.frozen(kw_only=True, slots=False)
class RuntimeRoute(Route):
    """`mode` is a backend, a Batch or a Session. `decouples` asks for our own pulses."""

    mode: Any
    device: Device
    options: Any
    decouples: bool
    max_shots: float = math.inf

    def limits(self, executions: int) -> Limits:
        check_rep_delay(self.options, self.device)
        allowed = min(most_seconds(self.options), _MOST_SECONDS)
        if allowed <= SECONDS_FOR_A_JOB:
            raise CDRError(f"A job takes {SECONDS_FOR_A_JOB:g} s before its first shot. Raise max_execution_time.")
        copies = most_randomisations(self.options)
        return Limits(
            executions=executions,
            shots=self.max_shots,
            seconds=_MARGIN * (allowed - SECONDS_FOR_A_JOB),
            instructions=_MARGIN * _MOST_INSTRUCTIONS / copies,
            entanglers=_MARGIN * _MOST_ENTANGLERS / copies,
            bytes=_MARGIN * _MOST_BYTES,
            rounds=ROUNDS,
            size_of=once_for_each_circuit(self._size),
        )

    def prepare(self, job: PackedJob, tag: str) -> Callable[[], Any]:
        from qiskit_ibm_runtime.executor_sampler import Sampler

        options, shots = job_options(self.options, tag, job.shots)
        sampler = Sampler(mode=self._mode_for(job, options), options=options)
        pubs = sampler_pubs(job, self.device, self._outgoing)
        return lambda: sampler.run(pubs, shots=shots)

    def rows_of(self, result: Any) -> Sequence[Any]:
        return sampled_rows(result)

    def details(self) -> Mapping[str, Any]:
        return {"is_decoupled": self.decouples}

    def _mode_for(self, job: PackedJob, options: Any) -> Any:
        return self.mode

    def _outgoing(self, request: Request) -> Request:
        """Where the user turned on the Sampler's own decoupling, that does the scheduling."""
        return request if self.options.dynamical_decoupling.enable else self._as_it_runs(request)

    def _as_it_runs(self, request: Request) -> Request:
        sequence = self._sequence(request)
        return self._scheduled(request, sequence) if sequence else request

    def _sequence(self, request: Request) -> str | None:
        if self.options.dynamical_decoupling.enable:
            return str(self.options.dynamical_decoupling.sequence_type)
        return default_sequence(request.template) if self.decouples else None

    def _scheduled(self, request: Request, sequence: str | None) -> Request:
        self.device.timing.require_schedule(self.device.name)
        return attrs.evolve(request, template=self.device.timing.scheduled(request.template, sequence))

    def _size(self, request: Request) -> Size:
        return Size.of(self._as_it_runs(request), self._timed_device.shot_seconds(request))

    @cached_property
    def _timed_device(self) -> Device:
        rep_delay = self.options.execution.rep_delay
        return self.device if rep_delay is None else attrs.evolve(self.device, rep_delay=rep_delay)


@attrs.frozen(kw_only=True, slots=False)
class ServiceRoute(RuntimeRoute):
    service: Any
    finds_ids = finds_tags = True

    def job_by_id(self, job_id: str, tag: str) -> Any:
        from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

        try:
            return self.service.job(job_id)
        except RuntimeJobNotFound:
            # The service tries only the instances that it has opened in this process.
            if (job := self.job_by_tag(tag)) is None:
                raise
            return job

    def job_by_tag(self, tag: str) -> Any:
        active = self.service.active_instance()
        others = [one["crn"] for one in self.service.instances() if one["crn"] != active]
        # A search makes its instance the active one, so the user's own comes last.
        jobs = [job for one in (*others, active) for job in self.service.jobs(job_tags=[tag], limit=None, instance=one)]
        return jobs[0] if jobs else None
