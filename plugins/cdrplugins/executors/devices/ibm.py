"""IBM's devices through the runtime's Sampler, and any other Qiskit backend."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager

from cdrframework import CDRError, Gate, Measurement, NoisyExecutor, Order, Request, Template, describe
from cdrframework.validators import number, whole_number
from cdrplugins.executors.devices.backends import named_backend
from cdrplugins.executors.devices.device import Device, as_layout
from cdrplugins.executors.devices.job_queue import JobQueue
from cdrplugins.executors.devices.packing import PackedJob, pack
from cdrplugins.executors.devices.sampler_options import checked_options, job_options
from cdrplugins.executors.noise.aer_models import MOST_DENSITY_MATRIX_QUBITS
from cdrplugins.executors.noise.model import Noise, compile_for


def _as_mode(mode: Any) -> Any:
    from qiskit_ibm_runtime import Session

    if isinstance(mode, str):
        return named_backend(mode)
    if not isinstance(mode, BackendV2 | Session):
        raise CDRError(f"backend must be a BackendV2, a name, a Batch or a Session, not {type(mode).__name__}.")
    return mode


@attrs.frozen(eq=False)
class IBMExecutor(NoisyExecutor):
    """Compiles once, sends parametrised circuits in as few jobs as it can, and never submits work twice.

    Attributes:
        backend: A Qiskit backend, a backend's name (opened with the saved account, or a fake such as
            "fake_torino"), or a Batch or Session, which stays open.
        layout: The device's qubit for each of the circuit's. By default chosen by error rates.
        pass_manager: Compiles in place of Qiskit's preset one.
        options: The Sampler's options, as a dict or `SamplerOptions`.
        max_executions: The shots that one job may hold.
        retries: How often a passing fault is retried.
        retry_seconds: The wait before the first retry. It doubles each time.
        timeout: Seconds to wait for the jobs. They live on, and the same call collects them later.
    """

    backend: Any = attrs.field(converter=_as_mode)
    layout: tuple[int, ...] | None = attrs.field(default=None, kw_only=True, converter=as_layout)
    pass_manager: Any = attrs.field(default=None, kw_only=True)
    options: Any = attrs.field(default=None, kw_only=True, converter=checked_options)
    max_executions: int = attrs.field(default=10_000_000, kw_only=True, validator=whole_number(1))
    retries: int = attrs.field(default=4, kw_only=True, validator=whole_number(0))
    retry_seconds: float = attrs.field(default=5.0, kw_only=True, validator=number(0))
    timeout: float | None = attrs.field(default=None, kw_only=True, validator=number(0, optional=True))
    takes_sweeps: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if self.pass_manager is not None and not isinstance(self.pass_manager, PassManager):
            raise CDRError(f"pass_manager must be a Qiskit PassManager, not {type(self.pass_manager).__name__}.")
        if self.layout is not None and self.pass_manager is not None:
            raise CDRError("Give a layout or a pass_manager, not both: put the layout into the pass manager.")

    def compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self._is_aer and self.pass_manager is None and self._backend.target.build_coupling_map() is None:
            compiled = compile_for(Noise.of(self._backend), circuit, None)
            return super().compile(circuit) if compiled is None else compiled
        return self._device.compile(circuit, self.layout, self.pass_manager)

    def check(self, template: Template) -> None:
        self._device.check(template.gates)

    def qpu_seconds(self, requests: Sequence[Request]) -> float:
        jobs = ([request for pub in job.pubs for request, _ in pub] for job in self._pack(requests))
        return sum(NoisyExecutor.qpu_seconds(self, job) for job in jobs)

    def fingerprint(self) -> Any:
        passes = self.pass_manager and self.pass_manager.to_flow_controller().tasks
        options = self.options.model_dump(exclude={"environment", "max_execution_time"}, exclude_defaults=True)
        return describe([self._backend, self.layout, [_describe_pass(one) for one in passes or ()], options])

    def measure(self, request: Request, rng: np.random.Generator) -> Measurement:
        answers: dict[str, Measurement] = {}
        notes: dict[str, Any] = {}
        seeded = attrs.evolve(request, seed=int(rng.integers(2**63)))
        self.run(Order(requests=[seeded], deliver=answers.update, notes=notes, note=notes.__setitem__))
        return answers[request.key]

    def run(self, order: Order) -> None:
        width = max(len(request.template.active_qubits) for request in order.requests)
        shares_shots = self._is_simulated and (width > MOST_DENSITY_MATRIX_QUBITS or self.backend is not self._backend)
        warning = (
            "This local simulation may share random numbers between circuits, which understates shot noise. "
            "For a faithful one, use noisy-mps with the backend as its noise."
        )
        queue = JobQueue(
            order=order,
            service=self._service,
            prepare=self._prepare,
            retries=self.retries,
            retry_seconds=self.retry_seconds,
            timeout=self.timeout,
            warnings=(warning,) if shares_shots else (),
        )
        if unsent := queue.recover():
            queue.submit(self._pack(unsent))
        queue.collect()

    def _pack(self, requests: Sequence[Request]) -> list[PackedJob]:
        limit = None if self._is_simulated else getattr(self._backend, "max_shots", None)
        return pack(requests, self.max_executions, limit or self.max_executions)

    def _prepare(self, job: PackedJob, tag: str) -> Callable[[], Any]:
        pubs = []
        for members in job.pubs:
            first = members[0][0]
            # The Sampler checks neither the instruction set nor the angles.
            measured = (Gate("measure", (qubit,)) for qubit in first.setting.qubits)
            self._device.check((*first.template.gates, *first.setting.basis_change, *measured))
            rows = np.repeat([request.angles for request, _ in members], [count for _, count in members], axis=0)
            if not np.isfinite(rows).all():
                raise CDRError("An angle is NaN or infinite, so nothing was submitted.")
            if not rows.size:
                # Rows need a parameter to sweep, and an rz of zero changes nothing.
                gates = (Gate("rz", first.setting.qubits[:1], slot=0), *first.template.gates)
                first = attrs.evolve(first, template=Template(first.template.num_qubits, gates, [0.0]))
                rows = np.zeros((len(rows), 1))
            pubs.append((self._device.in_native_names(first.measured_circuit(bound=False)), rows))
        options, shots = job_options(self.options, tag, job.shots)
        sampler = self._sampler(job, options)
        return lambda: sampler.run(pubs, shots=shots)

    def _sampler(self, job: PackedJob, options: Any) -> Any:
        from qiskit.primitives import BackendSamplerV2
        from qiskit_ibm_runtime.executor_sampler import Sampler

        if self._service is not None or self.backend is not self._backend:
            return Sampler(mode=self.backend, options=options)
        if not self._is_simulated:
            # The runtime's local mode would simulate another provider's device instead of running on it.
            is_seedable = hasattr(self._backend.options, "seed_simulator") or "Generic" in type(self._backend).__name__
            seed = {"seed_simulator": job.pubs[0][0][0].seed % 2**31} if is_seedable else None
            return BackendSamplerV2(backend=self._backend, options=seed)
        from cdrplugins.executors.devices.local_mode import local_simulator

        simulator = local_simulator(
            self._backend, self._device, self._fake_noise, job, options.simulator.seed_simulator
        )
        return Sampler(mode=simulator, options=options)

    @cached_property
    def _backend(self) -> Any:
        if isinstance(self.backend, BackendV2):
            return self.backend
        from qiskit_ibm_runtime.executor_sampler import Sampler

        return Sampler(mode=self.backend).backend()

    @cached_property
    def _device(self) -> Device:
        return Device(self._backend.name, self._backend.target)

    @cached_property
    def _fake_noise(self) -> Noise | None:
        return None if self._is_aer else Noise.of(self._backend)

    @property
    def _service(self) -> Any:
        from qiskit_ibm_runtime import IBMBackend

        return self._backend.service if isinstance(self._backend, IBMBackend) else None

    @property
    def _is_aer(self) -> bool:
        from qiskit_aer import AerSimulator

        return isinstance(self._backend, AerSimulator)

    @property
    def _is_simulated(self) -> bool:
        from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

        return self._is_aer or isinstance(self._backend, FakeBackendV2)


def _describe_pass(task: Any) -> str:
    settings = [
        repr(getattr(task, name, None)) for name in ("layout", "seed", "approximation_degree", "_approximation_degree")
    ]
    return repr([type(task).__name__, settings, [_describe_pass(inner) for inner in getattr(task, "tasks", ())]])
