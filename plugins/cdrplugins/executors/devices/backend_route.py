"""Jobs through a backend's own `run`, read as counts: providers agree on those, and not on single shots."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from cdrplugins.executors.devices.circuits import bound_rows
from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.limits import Limits, Size, once_for_each_circuit
from cdrplugins.executors.devices.packing import PackedJob
from cdrplugins.executors.devices.providers import Provider
from cdrplugins.executors.devices.route import Route


@attrs.frozen
class BackendRoute(Route):
    provider: Provider
    device: Device

    @property
    def finds_ids(self) -> bool:  # type: ignore[override]
        return hasattr(self.provider.backend, "retrieve_job")

    def limits(self, executions: int) -> Limits:
        return Limits(
            executions=int(min(executions, self.provider.max_executions)),
            shots=self.provider.max_shots,
            fewest_shots=self.provider.fewest_shots,
            rows=self.provider.max_circuits,
            bills_rows=self.provider.bills_rows,
            size_of=once_for_each_circuit(lambda request: Size(self.device.shot_seconds(request))),
        )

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
