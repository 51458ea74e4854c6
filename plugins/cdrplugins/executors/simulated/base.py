"""What the simulations of a density matrix share: each state is made once, and then measured in every setting."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np
from qiskit import QuantumCircuit

from cdrframework import (
    CDRError,
    FloatArray,
    Gate,
    Measurement,
    NoisyExecutor,
    Order,
    Request,
    Setting,
    Template,
    spread,
)
from cdrframework.validators import number, true_or_false
from cdrplugins.executors.devices.device import SECONDS_FOR_A_JOB, as_layout, laid_out
from cdrplugins.executors.devices.limits import once_for_each_circuit
from cdrplugins.executors.devices.timing import default_sequence
from cdrplugins.executors.noise.model import (
    Noise,
    as_noise,
    compile_for,
    compile_with_rzz_for,
    device_of,
    gaps_in,
    idling,
    learnt_source_of,
    noisy_transfer_matrix,
    shared_flips_of,
    simulation_of,
)
from cdrplugins.executors.simulated.pauli_states import ZERO_STATE, PauliState
from cdrplugins.kernels.chain_order import chain_order
from cdrplugins.kernels.threads import in_threads, single_threaded_blas

_OUTCOMES_OF_Z = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_GATES_IN_A_BATCH = 40_000
_ADDED = {"omit_default": True}


class Batch(NamedTuple):
    """Rows of one template, each with its requests. `qubits` has the wire of each site."""

    template: Template
    qubits: list[int]
    rows: list[list[Request]]


@attrs.frozen
class SimulatedExecutor(NoisyExecutor):
    """A simulation of a noisy device.

    Attributes:
        noise: A `PauliNoise`, an Aer `NoiseModel`, a backend, a `Noise`, or a name that `Noise.of` takes. With a
            backend, circuits are compiled and routed for it.
        alpha: Mixes every noisy gate with the perfect one: 1 is the full noise and 0 is none.
        infinite_shots: Return the noisy means themselves. The budget is counted as usual.
        layout: With a backend, the device's qubit for each of the circuit's.
        idle_noise: With a backend, schedule the circuits, and let qubits relax while they wait.
        decoupling: With `idle_noise`, fill long waits with pairs of X pulses, as `ibm` does.
        detuning: With `idle_noise`, slow dephasing: the standard deviation, in hertz, of a constant offset in
            each qubit's frequency.
    """

    noise: Noise = attrs.field(default="ourense", converter=as_noise)  # type: ignore[assignment]
    alpha: float = attrs.field(default=1.0, kw_only=True, validator=number(0, 1))
    infinite_shots: bool = attrs.field(default=False, kw_only=True, validator=true_or_false())
    layout: tuple[int, ...] | None = attrs.field(default=None, kw_only=True, converter=as_layout)
    idle_noise: bool = attrs.field(default=False, kw_only=True, validator=true_or_false(), metadata=_ADDED)
    decoupling: bool = attrs.field(default=True, kw_only=True, validator=true_or_false(), metadata=_ADDED)
    detuning: float = attrs.field(default=0.0, kw_only=True, validator=number(0), metadata=_ADDED)
    _noise: Noise = attrs.field(init=False, alias="mixed_noise", repr=False, eq=False)
    takes_sweeps: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        if self.layout is not None and device_of(self.noise) is None:
            raise CDRError("A layout needs a backend as the noise. Leave it out.")
        if self.detuning and not self.idle_noise:
            raise CDRError("detuning acts while qubits wait. Set idle_noise=True as well.")
        noise = idling(self.noise, self.detuning) if self.idle_noise else self.noise
        object.__setattr__(self, "_noise", noise if self.alpha == 1 else noise.mixed(self.alpha))

    @abstractmethod
    def _states(self, batch: Batch) -> Iterator[tuple[PauliState, tuple[str, ...]]]:
        """The state after each row, with any warnings."""

    def _gains_from_threads(self, width: int) -> bool:
        """Only long calls into compiled code do. Many short ones fight over the interpreter's lock."""
        return False

    def check(self, template: Template) -> None:
        if source := learnt_source_of(self.noise):
            source.require_for(template)

    def with_layout(self, layout: Sequence[int]) -> NoisyExecutor:
        return laid_out(self, layout)

    def compile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        compiled = compile_for(self.noise, circuit, self.layout)
        return super().compile(circuit) if compiled is None else compiled

    def compile_with_rzz(self, circuit: QuantumCircuit) -> QuantumCircuit | None:
        return compile_with_rzz_for(self.noise, circuit, self.layout)

    def place_copies(
        self, template: Template, qubits: Sequence[int], count: int | None
    ) -> Mapping[tuple[int, ...], float]:
        is_wanted = self.layout is None and (count or not self.infinite_shots)
        return device.place_copies(template, qubits, count) if is_wanted and (device := device_of(self.noise)) else {}

    def describe_device(self) -> Mapping[str, Any]:
        return simulation_of(self.noise) | {"is_decoupled": self.idle_noise and self.decoupling}

    def qpu_seconds(self, requests: Sequence[Request]) -> float:
        if (device := device_of(self.noise)) is None:
            return super().qpu_seconds(requests)
        shot_seconds = once_for_each_circuit(device.shot_seconds)
        return SECONDS_FOR_A_JOB + sum(request.shots * shot_seconds(request) for request in requests)

    def measure(self, request: Request, rng: np.random.Generator) -> Measurement:
        seeded = attrs.evolve(request, seed=int(rng.integers(2**63)))
        return self._measure_batch(_batches([seeded])[0])[request.key]

    def run(self, order: Order) -> None:
        batches = _batches((order := order.copy_by_copy()).requests)
        with single_threaded_blas():
            if order.pool is not None:
                answers = (answer for _, answer in spread(self._measure_alone, batches, order.pool))
            elif len(batches) > 1 and self._gains_from_threads(len(batches[0].qubits)):
                answers = (answer for answer in in_threads(self._measure_batch, batches, None))
            else:
                answers = (self._measure_batch(batch) for batch in batches)
            for measurements in answers:
                order.deliver(measurements)

    def _measure_alone(self, batch: Batch) -> dict[str, Measurement]:
        with single_threaded_blas():
            return self._measure_batch(batch)

    def _measure_batch(self, batch: Batch) -> dict[str, Measurement]:
        if self.idle_noise and (device := device_of(self.noise)):
            sequence = default_sequence(batch.template) if self.decoupling else None
            batch = batch._replace(template=device.timing.scheduled(batch.template, sequence))
        site_of = {qubit: site for site, qubit in enumerate(batch.qubits)}
        effects_of: dict[Setting, dict[int, FloatArray]] = {}
        measurements, gaps = {}, gaps_in(self._noise, batch.template.gates)
        for (state, warnings), requests in zip(self._states(self._with_carriers(batch)), batch.rows, strict=True):
            for request in requests:
                if request.setting not in effects_of:
                    effects_of[request.setting] = self._effects(request.setting)
                measurements[request.key] = self._read(
                    state, request, site_of, effects_of[request.setting], gaps + warnings
                )
        return measurements

    def _with_carriers(self, batch: Batch) -> Batch:
        """For `_states`, which reads only the angles of each row's first request."""
        if (source := learnt_source_of(self.noise)) is None:
            return batch
        gates = source.with_carriers(batch.template)
        slots, numbers = [gate.slot for gate in gates if gate.slot >= 0], count()
        gates = [gate._replace(slot=next(numbers)) if gate.slot >= 0 else gate for gate in gates]
        template = Template(batch.template.num_qubits, gates, batch.template.angles[slots])
        rows = [[attrs.evolve(first, template=template, angles=first.angles[slots])] for first, *_ in batch.rows]
        return Batch(template, batch.qubits, rows)

    def _effects(self, setting: Setting) -> dict[int, FloatArray]:
        """By wire, the outcomes' probabilities from the Pauli values, with a noisy basis change and readout."""
        effects = {}
        for qubit in setting.qubits:
            before = self._noise.error_after(Gate("measure", (qubit,)))
            effects[qubit] = self._noise.readout(qubit).T @ _OUTCOMES_OF_Z @ (np.eye(4) if before is None else before)
        for gate in reversed(setting.basis_change):
            effects[gate.qubits[0]] = effects[gate.qubits[0]] @ noisy_transfer_matrix(self._noise, gate)
        return effects

    def _read(
        self,
        state: PauliState,
        request: Request,
        site_of: dict[int, int],
        effects: dict[int, FloatArray],
        warnings: tuple[str, ...],
    ) -> Measurement:
        qubits, shared = request.setting.qubits, shared_flips_of(self._noise, request.setting)
        on_sites = {site_of[qubit]: effects[qubit] for qubit in qubits if qubit in site_of}
        # A wire that no gate touches is not simulated: it is in |0>, whatever the others do.
        chance_of_one = {qubit: float(effects[qubit][1] @ ZERO_STATE) for qubit in qubits if qubit not in site_of}
        if self.infinite_shots:
            terms = [
                [qubits[at] for at in support if at < len(qubits)] for support in request.setting.supports.tolist()
            ]
            supports = [[site_of[qubit] for qubit in term if qubit in site_of] for term in terms]
            means = np.array([np.prod([1 - 2 * chance_of_one.get(qubit, 0.0) for qubit in term]) for term in terms])
            if simulated := [index for index, support in enumerate(supports) if support]:
                means[simulated] *= state.means(on_sites, [supports[index] for index in simulated])
            if shared:
                means *= shared.contrasts(request.setting)
            return Measurement.from_means(means, request.shots, has_shot_noise=False, warnings=warnings)
        rng = request.rng()
        sampled: dict[int, Any] = dict(zip(sorted(on_sites), state.sample(on_sites, request.shots, rng), strict=True))
        bits = [
            sampled[site_of[qubit]] if qubit in site_of else rng.random(request.shots) < chance_of_one[qubit]
            for qubit in qubits
        ]
        by_shot = np.array(bits).T
        return Measurement.from_bits(shared.applied(by_shot, rng) if shared else by_shot, warnings=warnings)


def simulated_qubits(template: Template) -> list[int]:
    return chain_order(template, template.active_qubits or (0,))


def _batches(requests: Sequence[Request]) -> list[Batch]:
    by_template: dict[str, dict[bytes, list[Request]]] = {}
    for request in requests:
        by_template.setdefault(request.template.digest, {}).setdefault(request.angles.tobytes(), []).append(request)
    batches = []
    for by_row in by_template.values():
        rows = list(by_row.values())
        template = rows[0][0].template
        qubits = simulated_qubits(template)
        size = max(2, _GATES_IN_A_BATCH // (1 + len(template.gates)) // max(1, len(qubits) - 6))
        batches += [Batch(template, qubits, rows[start : start + size]) for start in range(0, len(rows), size)]
    return batches
