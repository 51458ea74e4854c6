"""Jobs through the Sampler of IBM's runtime: on a real device, or in its local mode."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs

from cdrframework import CDRError, Request
from cdrplugins.executors.devices.circuits import sampled_rows, sampler_pubs
from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.limits import ROUNDS, Limits, Size, once_for_each_circuit
from cdrplugins.executors.devices.packing import PackedJob, Part
from cdrplugins.executors.devices.route import Route
from cdrplugins.executors.devices.sampler_options import (
    check_rep_delay,
    is_twirling,
    job_options,
    most_randomisations,
    most_seconds,
)
from cdrplugins.executors.devices.timing import default_sequence

# IBM's limits for a job. A job that passes its time is cancelled and still billed, so we stay well below all of them.
_MOST_SECONDS, _MOST_INSTRUCTIONS, _MOST_ENTANGLERS, _MOST_BYTES = 3 * 3600, 26.8e6, 5e6, 300e6
_MARGIN = 0.8
# IBM says about 2 s, and ibm_phoenix was billed 3.
_MOST_SECONDS_TO_START = 3.0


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
        if allowed <= _MOST_SECONDS_TO_START:
            raise CDRError(f"A job may take {_MOST_SECONDS_TO_START:g} s to start. Raise max_execution_time.")
        copies = most_randomisations(self.options)
        return Limits(
            executions=executions,
            shots=self.max_shots,
            seconds=_MARGIN * (allowed - _MOST_SECONDS_TO_START),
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
        size = Size.of(running := self._as_it_runs(request), self._timed_device.shot_seconds(request))
        return size._replace(circuit_bytes=self._twirled_bytes(running)) if is_twirling(self.options) else size

    def _twirled_bytes(self, running: Request) -> int:
        """The Sampler's twirling sends a recipe with each circuit, of up to a hundred times its size."""
        from qiskit_ibm_runtime import Executor
        from qiskit_ibm_runtime.executor_sampler.prepare import prepare
        from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

        options = self.options.model_copy(deep=True)
        # The pulses are in the circuit already.
        options.dynamical_decoupling.enable = False
        alone = PackedJob(running.shots, [[Part(running, 1, running.shots, running.shots)]])
        program = prepare(sampler_pubs(alone, self.device, lambda request: request), options, running.shots)
        encoded = QUANTUM_PROGRAM_PARAMS_CONVERTERS[Executor._SCHEMA_VERSION].encoder(*program)
        return len(json.dumps(encoded.model_dump(mode="json")))

    @cached_property
    def _timed_device(self) -> Device:
        rep_delay = self.options.execution.rep_delay
        return self.device if rep_delay is None else attrs.evolve(self.device, rep_delay=rep_delay)
