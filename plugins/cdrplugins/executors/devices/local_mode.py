"""Jobs on a fake device or an Aer simulator, through the runtime's local mode."""

import copy
import warnings
from typing import Any

import attrs
import numpy as np
from qiskit.circuit import Delay
from qiskit_aer import AerSimulator
from qiskit_aer.noise import ReadoutError, RelaxationNoisePass

from cdrframework import CDRWarning, Request
from cdrplugins.executors.devices.backends import is_aer
from cdrplugins.executors.devices.limits import Limits, once_for_each_circuit
from cdrplugins.executors.devices.packing import PackedJob
from cdrplugins.executors.devices.runtime_route import RuntimeRoute
from cdrplugins.executors.noise.aer_models import MOST_DENSITY_MATRIX_QUBITS, aer_model
from cdrplugins.executors.noise.model import Noise
from cdrplugins.executors.noise.sources import relaxation_times
from cdrplugins.executors.simulated.memory import require_memory

_MOST_QUICK_QUBITS = 20
_CURE = "Use noisy-mps or noisy-pauli, with the backend as the noise."


def check_memory(backend: Any, width: int) -> None:
    """`width` counts the qubits in use."""
    if base := _entries_for_a_qubit(backend):
        require_memory(16 * base**width, f"Aer's state of {width} qubits", _CURE)


def warn_of_time(backend: Any, width: int) -> None:
    is_noisy = not is_aer(backend) or backend.options.noise_model
    if _entries_for_a_qubit(backend) and is_noisy and width > _MOST_QUICK_QUBITS:
        slow = f"Aer simulates all {width} qubits anew for each noisy shot, which may take days. {_CURE}"
        warnings.warn(slow, CDRWarning, stacklevel=3)


def _entries_for_a_qubit(backend: Any) -> int | None:
    """None for a method whose state is not dense."""
    method = backend.options.method if is_aer(backend) else "automatic"
    return {"automatic": 2, "statevector": 2, "density_matrix": 4}.get(method)


class _LocalSimulator(AerSimulator):  # type: ignore[misc]
    """Local mode would give every pub the same seed, and so the same shot noise."""

    seeds: np.random.Generator
    relaxation: Any = None

    def run(self, circuits: Any, parameter_binds: Any = None, **run_options: Any) -> Any:
        run_options["seed_simulator"] = int(self.seeds.integers(2**62))
        if self.relaxation is not None:
            circuits = [self.relaxation(circuit) for circuit in circuits]
        return super().run(circuits, parameter_binds, **run_options)


@attrs.frozen(kw_only=True, slots=False)
class LocalRoute(RuntimeRoute):
    """`noise` is a fake device's calibration. An Aer simulator brings its own model and options."""

    backend: Any
    noise: Noise | None
    idle_noise: bool
    width: int

    def limits(self, executions: int) -> Limits:
        # A simulation does not drift, and each pub costs it time.
        return attrs.evolve(super().limits(executions), rounds=1)

    def warnings(self) -> tuple[str, ...]:
        warning = (
            "This local simulation may share random numbers between circuits, which understates shot noise. "
            "For a faithful one, use noisy-mps with the backend as its noise."
        )
        return (warning,) if self.width > MOST_DENSITY_MATRIX_QUBITS else ()

    def _outgoing(self, request: Request) -> Request:
        return self._as_it_runs(request)

    def _as_it_runs(self, request: Request) -> Request:
        sequence = self._sequence(request) if self.noise else None
        return self._scheduled(request, sequence) if sequence or self.idle_noise else request

    def _mode_for(self, job: PackedJob, options: Any) -> Any:
        # The simulator has no durations, so the circuits come to it with the pulses already in them.
        options.dynamical_decoupling.enable = False
        firsts = list(map(once_for_each_circuit(self._outgoing), (pub[0].request for pub in job.pubs)))
        simulator = _LocalSimulator()
        if self.noise is None:
            simulator.set_options(**{name: value for name, value in self.backend.options.items() if value is not None})
            model = copy.copy(self.backend.options.noise_model)
        else:
            gates = [gate for one in firsts for gate in (*one.template.gates, *one.setting.basis_change)]
            wires = {qubit: qubit for qubit in range(self.backend.num_qubits)}
            names = {name: self.device.dialect.native_name(name) for name in ("rz", "sx", "x")}
            model = aer_model(self.noise, gates, wires, names)
            for qubit in sorted({qubit for one in firsts for qubit in one.setting.qubits}):
                model.add_readout_error(ReadoutError(self.noise.readout(qubit)), [qubit])
        if self.idle_noise:
            t1s, t2s = zip(*map(relaxation_times, self.device.target.qubit_properties), strict=True)
            simulator.relaxation = RelaxationNoisePass(list(t1s), list(t2s), self.device.target.dt, op_types=Delay)
        simulator.set_options(noise_model=model)
        # Aer's other methods share random numbers between the rows of a sweep.
        width = max(len({*one.template.active_qubits, *one.setting.qubits}) for one in firsts)
        if simulator.options.method == "automatic" and width <= MOST_DENSITY_MATRIX_QUBITS:
            simulator.set_options(method="density_matrix")
        simulator.seeds = job.rng(options.simulator.seed_simulator)
        return simulator
