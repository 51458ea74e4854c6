"""IBM's devices through the runtime's Sampler, and any other Qiskit backend through its own `run`."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import attrs
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager

from cdrframework import CDRError, CDRWarning, Gate, NoisyExecutor, Order, Request, Template, describe
from cdrframework.validators import number, true_or_false, whole_number
from cdrplugins.executors.copying import Copyable
from cdrplugins.executors.devices.backend_route import BackendRoute
from cdrplugins.executors.devices.backends import (
    charges_for_shots_alone,
    is_aer,
    is_real_ibm,
    named_backend,
    uses_runtime,
)
from cdrplugins.executors.devices.braket_route import BraketRoute
from cdrplugins.executors.devices.circuits import check_all
from cdrplugins.executors.devices.device import Device, as_layout, laid_out
from cdrplugins.executors.devices.dry_runs import DryRuns
from cdrplugins.executors.devices.ionq_route import IonQRoute
from cdrplugins.executors.devices.job_queue import JobQueue
from cdrplugins.executors.devices.ledger import job_notes
from cdrplugins.executors.devices.limits import Limits, twirls_of_a_sweep
from cdrplugins.executors.devices.packing import pack
from cdrplugins.executors.devices.providers import Provider, as_run_options, provider_of
from cdrplugins.executors.devices.runtime_route import RuntimeRoute
from cdrplugins.executors.devices.sampler_options import check_rep_delay, checked_options, is_twirling, job_options
from cdrplugins.executors.devices.service_route import ServiceRoute, doubts_of_a_mock
from cdrplugins.executors.noise.model import Noise, compile_for
from cdrplugins.executors.simulated.noisy_mps import stand_in_for

_CLOUDS: dict[str | None, type[BackendRoute]] = {"braket": BraketRoute, "ionq": IonQRoute}


def _as_mode(mode: Any) -> Any:
    from qiskit_ibm_runtime import Session

    if isinstance(mode, str):
        return named_backend(mode)
    if not isinstance(mode, BackendV2 | Session):
        raise CDRError(f"backend must be a BackendV2, a name, a Batch or a Session, not {type(mode).__name__}.")
    return mode


@attrs.frozen(eq=False)
class IBMExecutor(Copyable, NoisyExecutor):
    """Any Qiskit backend. Compiles once, sends as few jobs as the limits allow, and never submits work twice.

    Attributes:
        backend: A Qiskit backend, a backend's name (opened with the saved account, or a fake such as
            "fake_torino"), or a Batch or Session, which stays open.
        layout: The device's qubit for each of the circuit's. By default chosen by error rates.
        pass_manager: Compiles in place of Qiskit's preset one.
        options: The Sampler's options, as a dict or `SamplerOptions`.
        run_options: For another provider's backend, keywords for its `run`.
        decoupling: Fill long waits with pairs of X pulses, on IBM's devices and with `idle_noise`.
        idle_noise: On a fake device, schedule the circuits, and let qubits relax while they wait.
        max_executions: The shots that one job may hold.
        retries: How often a passing fault is retried.
        retry_seconds: The wait before the first retry. It doubles each time.
        timeout: Seconds to wait for jobs that can be found again. They live on, and the same call collects them later.
        dry_run: Try all jobs on IBM's free mock of the device before the first is sent, where the account has one.
    """

    backend: Any = attrs.field(converter=_as_mode)
    layout: tuple[int, ...] | None = attrs.field(default=None, kw_only=True, converter=as_layout)
    pass_manager: Any = attrs.field(default=None, kw_only=True)
    options: Any = attrs.field(default=None, kw_only=True, converter=checked_options)
    run_options: dict[str, Any] | None = attrs.field(default=None, kw_only=True, converter=as_run_options)
    decoupling: bool = attrs.field(default=True, kw_only=True, validator=true_or_false())
    idle_noise: bool = attrs.field(default=False, kw_only=True, validator=true_or_false())
    max_executions: int = attrs.field(default=10_000_000, kw_only=True, validator=whole_number(1))
    retries: int = attrs.field(default=4, kw_only=True, validator=whole_number(0))
    retry_seconds: float = attrs.field(default=5.0, kw_only=True, validator=number(0))
    timeout: float | None = attrs.field(default=None, kw_only=True, validator=number(0, optional=True))
    dry_run: bool = attrs.field(default=True, kw_only=True, validator=true_or_false())
    takes_sweeps: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if self.pass_manager is not None and not isinstance(self.pass_manager, PassManager):
            raise CDRError(f"pass_manager must be a Qiskit PassManager, not {type(self.pass_manager).__name__}.")
        if self.layout is not None and self.pass_manager is not None:
            raise CDRError("Give a layout or a pass_manager, not both: put the layout into the pass manager.")
        if self.run_options and self._provider is None:
            raise CDRError("run_options are for other providers' backends. Give the Sampler's as options.")
        if self._provider is not None and self.options.model_dump(exclude_defaults=True):
            warnings.warn(
                f"options are for IBM's Sampler, and are ignored on {self._backend.name}. "
                "Give the keywords of that backend's run as run_options.",
                CDRWarning,
                stacklevel=3,
            )
        if self.idle_noise:
            if not self._is_local or is_aer(self._backend):
                raise CDRError("idle_noise is for IBM's fake devices. Leave it out, or rehearse with noisy-mps.")
            self._device.timing.require_schedule(self._device.name)

    def with_layout(self, layout: Sequence[int]) -> NoisyExecutor:
        return laid_out(self, layout)

    def compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if is_aer(self._backend) and self.pass_manager is None and self._backend.target.build_coupling_map() is None:
            compiled = compile_for(Noise.of(self._backend), circuit, None)
            return super().compile(circuit) if compiled is None else compiled
        return self._device.compile(circuit, self.layout, self.pass_manager)

    def compile_with_rzz(self, circuit: QuantumCircuit) -> QuantumCircuit | None:
        # The Sampler's own twirling does not take fractional gates.
        if is_twirling(self.options):
            return None
        return self._device.compile_with_rzz(circuit, self.layout, self.pass_manager)

    def place_copies(
        self, template: Template, qubits: Sequence[int], count: int | None
    ) -> Mapping[tuple[int, ...], float]:
        is_free = self._provider.bills_by_the_shot if self._provider else charges_for_shots_alone(self._backend)
        if self.layout is not None or self.pass_manager is not None or not (count or is_free):
            return {}
        return self._device.place_copies(template, qubits, count)

    def check(self, template: Template) -> None:
        if self._is_local:
            from cdrplugins.executors.devices.local_mode import check_memory, warn_of_time

            # A fake device is refused only when it runs, since it also serves to plan for the real one.
            if is_aer(self._backend):
                check_memory(self._backend, len(template.active_qubits))
            warn_of_time(self._backend, len(template.active_qubits))
        self._device.check(template.gates)
        if self._provider is None:
            check_rep_delay(self.options, self._device)
        for doubt in self._provider.warnings if self._provider else doubts_of_a_mock(self._backend):
            warnings.warn(doubt, CDRWarning, stacklevel=2)

    def fewest_shots(self) -> int:
        return self._provider.fewest_shots if self._provider else 1

    def repeats_rows(self) -> bool:
        return self._provider is None or not self._provider.bills_rows

    def most_twirls(self, template: Template) -> int:
        return twirls_of_a_sweep(template) if charges_for_shots_alone(self._backend) else super().most_twirls(template)

    def jobs_for(self, requests: Sequence[Request]) -> list[list[int]]:
        jobs = pack(requests, self._route(requests).limits(self.max_executions))
        return [
            [job.shots if self._provider else job_options(self.options, "", job.shots)[1]] * job.rows for job in jobs
        ]

    def qpu_seconds(self, requests: Sequence[Request]) -> float:
        limits = self._route(requests).limits(self.max_executions)
        return sum(job.seconds(limits) for job in pack(requests, limits))

    def reported_error(self, gate: Gate) -> float | None:
        places = self._backend.target.get(gate.name) or {}
        error = getattr(places.get(gate.qubits), "error", None)
        return error if error is not None and 0 <= error <= 1 else None

    def describe_device(self) -> Mapping[str, Any]:
        if self._provider is not None:
            return self._device.described()
        is_simulated = self._is_local or bool(doubts_of_a_mock(self._backend))
        return self._device.described() | {"is_simulated": is_simulated, "is_decoupled": self._decouples}

    def stand_in(self, template: Template) -> NoisyExecutor | None:
        # Other providers' gates are not those of the template, and their targets seldom have error rates.
        return None if self._provider else stand_in_for(Noise.of(self._backend), template)

    def is_in_batch(self) -> bool:
        from qiskit_ibm_runtime.utils.default_session import get_cm_session

        return self.backend is not self._backend or (is_real_ibm(self._backend) and get_cm_session() is not None)

    def fingerprint(self) -> Any:
        passes = self.pass_manager and self.pass_manager.to_flow_controller().tasks
        options = self.options.model_dump(exclude={"environment", "max_execution_time"}, exclude_defaults=True)
        parts = [self._backend, self.layout, [_describe_pass(one) for one in passes or ()], options]
        # Only where they are given, so that stored runs keep their names.
        added = {"run_options": self.run_options, "undecoupled": not self.decoupling, "idle_noise": self.idle_noise}
        return describe(parts + [{name: value} for name, value in added.items() if value])

    def run(self, order: Order) -> None:
        if self._is_local:
            from cdrplugins.executors.devices.local_mode import check_memory

            order = order.copy_by_copy()
            check_memory(self._backend, max((len(one.template.active_qubits) for one in order.requests), default=0))
        # A run that was begun without the pulses has to end without them.
        is_unmixed = all(note.get("is_decoupled") for note in job_notes(order).values())
        route = self._route(order.requests, may_decouple=is_unmixed)
        queue = JobQueue(
            order=order, route=route, retries=self.retries, retry_seconds=self.retry_seconds, timeout=self.timeout
        )

        def checked_limits(unsent: Sequence[Request]) -> Limits:
            check_all(unsent, self._device)
            return route.limits(self.max_executions)

        queue.run(checked_limits)

    def _route(self, requests: Sequence[Request], *, may_decouple: bool = True) -> RuntimeRoute | BackendRoute:
        if self._provider is not None:
            return _CLOUDS.get(self._provider.cloud, BackendRoute)(self._provider, self._device)
        decouples = may_decouple and self._decouples
        if not self._is_local:
            return ServiceRoute(
                mode=self.backend,
                device=self._device,
                options=self.options,
                decouples=decouples,
                max_shots=getattr(self._backend.configuration(), "max_shots", None) or math.inf,
                backend=self._backend,
                dry_runs=self._dry_runs if self.dry_run else None,
            )
        from cdrplugins.executors.devices.local_mode import LocalRoute

        return LocalRoute(
            mode=self.backend,
            device=self._device,
            options=self.options,
            decouples=decouples,
            backend=self._backend,
            noise=self._fake_noise,
            idle_noise=self.idle_noise,
            width=max(len(request.template.active_qubits) for request in requests),
        )

    @cached_property
    def _backend(self) -> Any:
        if isinstance(self.backend, BackendV2):
            return self.backend
        from qiskit_ibm_runtime.executor_sampler import Sampler

        return Sampler(mode=self.backend).backend()

    @cached_property
    def _provider(self) -> Provider | None:
        return None if uses_runtime(self._backend) else provider_of(self._backend, self.run_options or {})

    @cached_property
    def _device(self) -> Device:
        return Device.of(self._backend if self._provider is None else self._provider.backend)

    @cached_property
    def _dry_runs(self) -> DryRuns:
        return DryRuns(self._backend, self.timeout)

    @cached_property
    def _fake_noise(self) -> Noise | None:
        return None if is_aer(self._backend) else Noise.of(self._backend)

    @property
    def _decouples(self) -> bool:
        # The Sampler's twirling adds gates, which would undo our timing.
        is_wanted = self.decoupling and not is_twirling(self.options)
        return is_wanted and (self.idle_noise if self._is_local else self._device.timing.can_schedule)

    @property
    def _is_local(self) -> bool:
        return self._provider is None and not is_real_ibm(self._backend)


def _describe_pass(task: Any) -> str:
    settings = [
        repr(getattr(task, name, None)) for name in ("layout", "seed", "approximation_degree", "_approximation_degree")
    ]
    return repr([type(task).__name__, settings, [_describe_pass(inner) for inner in getattr(task, "tasks", ())]])
