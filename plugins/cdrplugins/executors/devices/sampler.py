"""Any Qiskit sampler as the executor."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, ClassVar

import attrs
import numpy as np
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2

from cdrframework import CDRError, CDRWarning, NoisyExecutor, Order, Request, Template, describe
from cdrframework.validators import whole_number
from cdrplugins.executors.devices.backend_route import limits_of
from cdrplugins.executors.devices.backends import charges_for_shots_alone, uses_runtime
from cdrplugins.executors.devices.circuits import check_all, sampled_rows, sampler_pubs
from cdrplugins.executors.devices.compiling_executor import CompilingExecutor
from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.ibm import IBMExecutor
from cdrplugins.executors.devices.job_queue import JobQueue
from cdrplugins.executors.devices.limits import ROUNDS, Limits, twirls_of_a_sweep
from cdrplugins.executors.devices.packing import PackedJob, pack
from cdrplugins.executors.devices.providers import doubts_of_a_sampler, provider_of
from cdrplugins.executors.devices.route import Route


def _check_sampler(owner: Any, field: Any, sampler: Any) -> None:
    if not isinstance(sampler, BaseSamplerV2):
        raise CDRError(f"sampler must be a Qiskit SamplerV2, not {type(sampler).__name__}.")


@attrs.frozen(eq=False, slots=False)
class SamplerExecutor(CompilingExecutor):
    """Sends parametrised circuits to a `SamplerV2`, which must run them as they are.

    Attributes:
        sampler: The sampler. If it has a backend, circuits are compiled for that, within its limits.
        max_executions: The shots that one job may hold.
    """

    sampler: Any = attrs.field(validator=_check_sampler)
    max_executions: int = attrs.field(default=10_000_000, kw_only=True, validator=whole_number(1))
    takes_sweeps: ClassVar[bool] = True
    compile_with_rzz = CompilingExecutor.compile_with_rzz
    place_copies = CompilingExecutor.place_copies

    def run(self, order: Order) -> None:
        JobQueue(order=order, route=_SamplerRoute(self.sampler, self._device)).run(self._checked_limits)

    def check(self, template: Template) -> None:
        super().check(template)
        for doubt in _doubts(self.sampler):
            warnings.warn(doubt, CDRWarning, stacklevel=2)

    def fewest_shots(self) -> int:
        return self._limits().fewest_shots

    def repeats_rows(self) -> bool:
        return not self._limits().bills_rows

    def most_twirls(self, template: Template) -> int:
        if (backend := _backend_of(self.sampler)) is not None and charges_for_shots_alone(backend):
            return twirls_of_a_sweep(template)
        return super().most_twirls(template)

    def jobs_for(self, requests: Sequence[Request]) -> list[list[int]]:
        return [[job.shots] * job.rows for job in pack(requests, self._limits())]

    def is_in_batch(self) -> bool:
        return getattr(self.sampler, "mode", None) is not None

    def fingerprint(self) -> Any:
        return describe([self.sampler, _backend_of(self.sampler), self._device_parts()], with_counters=False)

    def _checked_limits(self, requests: Sequence[Request]) -> Limits:
        check_all(requests, self._device)
        return self._limits()

    def _limits(self) -> Limits:
        if (backend := _backend_of(self.sampler)) is None:
            return Limits(executions=self.max_executions, rounds=ROUNDS)
        provider = provider_of(backend, {"verbatim": False})
        return attrs.evolve(
            limits_of(provider, self._device or Device.of(backend), self.max_executions),
            rows=backend.max_circuits or math.inf,
            rounds=ROUNDS,
            bills_rows=provider.bills_rows and not uses_runtime(backend),
        )

    def _default_backend(self) -> Any:
        return _backend_of(self.sampler)


@attrs.frozen
class _SamplerRoute(Route):
    sampler: Any
    device: Device | None

    def prepare(self, job: PackedJob, tag: str) -> Callable[[], Any]:
        sampler = self.sampler
        if type(sampler) is StatevectorSampler and not isinstance(sampler.seed, np.random.Generator):
            # With a number as its seed it would give every row the same shot noise.
            sampler = StatevectorSampler(seed=job.rng(sampler.seed))
        return lambda: sampler.run(sampler_pubs(job, self.device, lambda request: request), shots=job.shots)

    def rows_of(self, result: Any) -> Sequence[Any]:
        return sampled_rows(result)

    def warnings(self) -> tuple[str, ...]:
        options = getattr(self.sampler, "options", None)
        seeds = (getattr(self.sampler, "seed", None), getattr(options, "seed_simulator", None))
        warning = (
            "The sampler has a fixed seed. If it starts from that for each circuit, they share their shot noise, "
            "and the interval is too narrow. Leave the sampler's seed out."
        )
        is_fixed = type(self.sampler) is not StatevectorSampler and any(isinstance(one, Integral) for one in seeds)
        return (warning,) * is_fixed + _doubts(self.sampler)


def executor_for(sampler: Any) -> NoisyExecutor:
    """Samplers that only wrap a backend give way to it: there we can find jobs again, and read and seed them right."""
    kind = type(sampler)
    if kind.run is BackendSamplerV2.run:
        seed = {} if sampler.options.seed_simulator is None else {"seed_simulator": sampler.options.seed_simulator}
        if not uses_runtime(sampler.backend):
            return IBMExecutor(sampler.backend, run_options=seed | (sampler.options.run_options or {}))
        if not sampler.options.run_options:
            return IBMExecutor(sampler.backend, options={"simulator": seed})
    if kind.__module__.startswith("qiskit_aer.") and not sampler.options.run_options:
        return IBMExecutor(sampler._backend, options={"simulator": {"seed_simulator": sampler.seed}})
    if kind.__module__.startswith("qiskit_ibm_runtime."):
        options = sampler.options
        if dataclasses.is_dataclass(type(options)):
            options = _given(dataclasses.asdict(options))
        try:
            return IBMExecutor(sampler.mode or sampler.backend(), options=options)
        except CDRError:
            # The older sampler has options that the newer one lacks, such as a noise model.
            return SamplerExecutor(sampler)
    return SamplerExecutor(sampler)


def _doubts(sampler: Any) -> tuple[str, ...]:
    backend = _backend_of(sampler)
    return () if backend is None or uses_runtime(backend) else doubts_of_a_sampler(sampler, backend)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    from qiskit_ibm_runtime.options.utils import UnsetType

    given = {name: _given(value) if isinstance(value, dict) else value for name, value in options.items()}
    return {
        name: value
        for name, value in given.items()
        if not name.startswith("_") and not isinstance(value, UnsetType | None) and value != {}
    }


def _backend_of(sampler: Any) -> Any:
    backend = getattr(sampler, "backend", None) or getattr(sampler, "_backend", None)
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None
