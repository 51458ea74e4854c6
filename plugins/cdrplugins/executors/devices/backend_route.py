"""Jobs through a backend's own `run`, read as counts: providers agree on those, and not on single shots."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from cdrframework import Request
from cdrplugins.executors.devices.circuits import bound_rows, native_circuit
from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.limits import Limits, Size, once_for_each_circuit
from cdrplugins.executors.devices.packing import PackedJob
from cdrplugins.executors.devices.providers import Provider
from cdrplugins.executors.devices.route import Route

# Upper bounds on the text of a job, with the separators. No float takes more than 24 characters.
_JOB_BYTES, _CIRCUIT_BYTES, _QUBIT_BYTES, _ANGLE_BYTES = 10_000, 1000, 6, 26


def limits_of(provider: Provider, device: Device, executions: int) -> Limits:
    def size_of(request: Request) -> Size:
        size = Size(device.shot_seconds(request))
        if provider.max_bytes == math.inf:
            return size
        # Every row has the same gates, and only the digits of their angles differ.
        steps = native_circuit(request, device).data
        text = sum(
            provider.gate_bytes + len(step.name) + _QUBIT_BYTES * len(step.qubits) + _ANGLE_BYTES * len(step.params)
            for step in steps
        )
        gates = sum(step.name not in ("measure", "barrier") for step in steps)
        return size._replace(row_bytes=_CIRCUIT_BYTES + text, gates=gates)

    return Limits(
        executions=int(min(executions, provider.max_executions)),
        shots=provider.max_shots,
        fewest_shots=provider.fewest_shots,
        rows=provider.max_circuits,
        gates=provider.max_gates,
        row_gates=provider.max_circuit_gates,
        bytes=provider.max_bytes - _JOB_BYTES,
        bills_rows=provider.bills_rows,
        size_of=once_for_each_circuit(size_of),
    )


@attrs.frozen
class BackendRoute(Route):
    provider: Provider
    device: Device

    @property
    def finds_ids(self) -> bool:  # type: ignore[override]
        return hasattr(self.provider.backend, "retrieve_job")

    def limits(self, executions: int) -> Limits:
        return limits_of(self.provider, self.device, executions)

    def prepare(self, job: PackedJob, tag: str) -> Callable[[], Any]:
        backend, options = self.provider.backend, {**self.provider.run_options, **self._tagged(tag)}
        is_generic = any(kind.__name__ == "GenericBackendV2" for kind in type(backend).__mro__)
        if is_generic or hasattr(backend.options, "seed_simulator") or "seed_simulator" in options:
            # One seed for all jobs would give them the same shot noise.
            options["seed_simulator"] = int(job.rng(options.get("seed_simulator")).integers(2**31))
        return lambda: self._followed(backend.run(bound_rows(job, self.device), shots=job.shots, **options))

    def rows_of(self, result: Any) -> Sequence[Any]:
        return [
            result.get_counts(index) if one is not None and one.success else None
            for index, one in enumerate(result.results)
        ]

    def job_by_id(self, job_id: str, tag: str) -> Any:
        return self.provider.backend.retrieve_job(job_id)

    def warnings(self) -> tuple[str, ...]:
        return self.provider.warnings

    def _tagged(self, tag: str) -> Mapping[str, Any]:
        """The options of `run` by which `job_by_tag` finds the job."""
        return {}

    def _followed(self, job: Any) -> Any:
        """What to ask after the job that `run` returned."""
        return job
