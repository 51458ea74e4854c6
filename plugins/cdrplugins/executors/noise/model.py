"""A model of noise, for the simulated executors."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, Self

import attrs
import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Operator

from cdrframework import CDRError, FloatArray, Gate, PauliNoise, Setting
from cdrframework.validators import number
from cdrplugins.executors.devices.backends import fake_backend
from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.dialect import ENTANGLERS, with_single_entanglers
from cdrplugins.executors.noise.learnt import LearntSource, SharedFlips
from cdrplugins.executors.noise.sources import (
    CalibratedNoise,
    IdlingNoise,
    NoiseSource,
    Place,
    TabulatedNoise,
    ourense_noise,
    transfer_matrix,
)
from cdrplugins.kernels.gate_matrices import unitary_of


@attrs.frozen(eq=False, repr=False)
class Noise:
    """Noisy gates and readout. Build it with `of` or `from_process_matrices`."""

    _source: NoiseSource
    _alpha: float = attrs.field(default=1.0, validator=number(0, 1))
    _errors: dict[Gate, FloatArray | None] = attrs.field(factory=dict, init=False)

    @staticmethod
    def of(noise: Any) -> "Noise":
        """From a `PauliNoise`, an Aer `NoiseModel`, a backend's calibration, or a name.

        The names are "ourense", a fake device such as "fake_almaden", or a JSON file: a saved `PauliNoise`, or process
        matrices. "ourense" has FakeOurenseV2's median calibration on every qubit and no readout error. It is not the
        paper's tomography model.
        """
        if isinstance(noise, Noise):
            return noise
        if isinstance(noise, PauliNoise):
            return Noise(LearntSource(noise))
        if isinstance(noise, str | Path):
            return _from_file(Path(noise)) if str(noise).lower().endswith(".json") else _named(str(noise))
        if isinstance(noise, BackendV2) and not type(noise).__module__.startswith("qiskit_aer"):
            return Noise(CalibratedNoise.from_backend(noise))
        from qiskit_aer.noise import NoiseModel

        if isinstance(noise, BackendV2):
            noise = noise.options.noise_model or NoiseModel()
        if isinstance(noise, NoiseModel):
            return Noise(TabulatedNoise.from_model(noise))
        raise CDRError(
            f"noise must be a PauliNoise, a NoiseModel, a backend, a Noise or a name, not {type(noise).__name__}."
        )

    @classmethod
    def from_process_matrices(cls, processes: Mapping[str, Any]) -> Self:
        """From the whole noisy process of some of sx, x and cx (or cz, or ecr), the same on every qubit.

        Each is a Qiskit channel, or a Pauli transfer matrix in Qiskit's order. It must be physical.
        """
        errors: dict[Place, FloatArray] = {}
        for name, process in processes.items():
            if name not in ("sx", "x", *ENTANGLERS):
                raise CDRError(f"There is a process matrix for {name!r}. Give them for sx, x, and cx, cz or ecr.")
            ideal = ideal_transfer_matrix(Gate(name, ()))
            try:
                channel = PTM(np.array(process, dtype=complex) if isinstance(process, list) else process)
            except (QiskitError, TypeError, ValueError) as error:
                raise CDRError(f"The process for {name} is not a channel or a transfer matrix: {error}") from None
            if channel.data.shape != ideal.shape:
                raise CDRError(f"The process for {name} must have shape {ideal.shape}, not {channel.data.shape}.")
            if not np.isfinite(channel.data).all() or not channel.is_cptp(atol=1e-6):
                raise CDRError(
                    f"The process for {name} is not physical: it must be completely positive and preserve the "
                    "trace. Check that it is a Pauli transfer matrix, or wrap it in Qiskit's SuperOp or Choi."
                )
            errors[name, None] = channel.data.real @ ideal.T
            if np.trace(channel.data.real) > np.trace(errors[name, None]) + 1e-9:
                raise CDRError(
                    f"The process for {name} is nearer to doing nothing than to {name}. Give the whole noisy "
                    "gate, not its error alone."
                )
        return cls(TabulatedNoise(errors))

    def mixed(self, alpha: float) -> "Noise":
        """The paper's alpha E_noisy + (1 - alpha) E_exact for every gate, and for readout."""
        return Noise(self._source, attrs.evolve(self, alpha=alpha)._alpha * self._alpha)

    def error_after(self, gate: Gate) -> FloatArray | None:
        """The Pauli transfer matrix of the error that follows a gate, or None for a perfect one."""
        if gate.unit == "virtual":
            return None
        name = "rzz" if gate.unit == "rzz" else gate.name
        place = Gate(name, gate.qubits) if name in ("rz", "rzz") else gate
        if place not in self._errors:
            self._errors[place] = self._weakened(self._source.error(place))
        return self._errors[place]

    def readout(self, qubit: int) -> FloatArray:
        """The probability of each outcome (column) for each true bit (row)."""
        confusion = self._weakened(self._source.readout(qubit))
        return np.eye(2) if confusion is None else confusion

    def _weakened(self, matrix: FloatArray | None) -> FloatArray | None:
        return None if matrix is None else self._alpha * matrix + (1 - self._alpha) * np.eye(len(matrix))


def as_noise(noise: Any) -> Noise:
    """`Noise.of` as a plain function, which is what type checkers take as a converter."""
    return Noise.of(noise)


def device_of(noise: Noise) -> Device | None:
    return noise._source.device if isinstance(noise._source, CalibratedNoise) else None


def learnt_source_of(noise: Noise) -> LearntSource | None:
    return noise._source if isinstance(noise._source, LearntSource) else None


def shared_flips_of(noise: Noise, setting: Setting) -> SharedFlips | None:
    source = learnt_source_of(noise)
    return source.shared_flips(setting, noise._alpha) if source else None


def simulation_of(noise: Noise) -> dict[str, Any]:
    """What a simulated executor says of its device."""
    device = device_of(noise)
    return (device.described() if device else {}) | {"is_simulated": True}


def idling(noise: Noise, detuning: float) -> Noise:
    """The noise of the same device, for circuits that are scheduled."""
    source = noise._source
    if not isinstance(source, CalibratedNoise):
        raise CDRError("idle_noise needs a backend as the noise, for its gate durations and relaxation times.")
    source.device.timing.require_schedule(source.device.name)
    return Noise(IdlingNoise(source.device, source.readouts, source.calibration, detuning=detuning), noise._alpha)


def compile_for(noise: Noise, circuit: QuantumCircuit, layout: Sequence[int] | None) -> QuantumCircuit | None:
    """The circuit in the gates that the noise is on, or None where the default rz, sx, x and cx are those."""
    if device := device_of(noise):
        return device.compile(circuit, layout)
    if isinstance(noise._source, TabulatedNoise | LearntSource) and noise._source.entangler != "cx":
        return transpile(circuit, basis_gates=["rz", "sx", "x", noise._source.entangler], optimization_level=0)
    return None


def compile_with_rzz_for(noise: Noise, circuit: QuantumCircuit, layout: Sequence[int] | None) -> QuantumCircuit | None:
    """None unless the noise has an error for rzz, which would otherwise run perfectly."""
    if device := device_of(noise):
        return device.compile_with_rzz(circuit, layout)
    source = noise._source
    if not isinstance(source, TabulatedNoise) or all(name != "rzz" for name, _ in source.errors):
        return None
    basis = ["rz", "sx", "x", source.entangler, "rzz"]
    return transpile(with_single_entanglers(circuit), basis_gates=basis, optimization_level=0)


def gaps_in(noise: Noise, gates: Iterable[Gate]) -> tuple[str, ...]:
    """A warning where a model of some pairs' noise, such as a device's, leaves other pairs perfect."""
    source = noise._source
    has_pairs = isinstance(source, TabulatedNoise) and any(name in ENTANGLERS for name, _ in source.errors)
    if not (has_pairs or isinstance(source, LearntSource)):
        return ()
    left_out = source.left_out if isinstance(source, LearntSource) else ()
    bare = next((gate for gate in gates if gate.is_entangling and noise.error_after(gate) is None), None)
    if bare is None:
        return left_out
    return (
        *left_out,
        f"The noise model has no error for {bare.name} on qubits {list(bare.qubits)}, which ran perfectly. "
        "To have circuits routed for a device, give its backend as the noise.",
    )


def noisy_transfer_matrix(noise: Noise, gate: Gate) -> FloatArray:
    if (error := noise.error_after(gate)) is not None and gate.name == "id":
        return error
    ideal = ideal_transfer_matrix(gate._replace(qubits=()))
    return ideal if error is None else error @ ideal


@cache
def ideal_transfer_matrix(gate: Gate) -> FloatArray:
    return np.round(transfer_matrix(Operator(unitary_of(gate))), 14)


@cache
def _named(name: str) -> Noise:
    if name.lower() == "ourense":
        return Noise(ourense_noise())
    if name.lower().startswith("fake"):
        return Noise.of(fake_backend(name))
    raise CDRError(f"Unknown noise {name!r}. Give ourense, a fake device such as fake_almaden, or a .json file.")


def _from_file(path: Path) -> Noise:
    try:
        text = path.read_bytes()
    except OSError as error:
        raise CDRError(f"{path}: {error}") from None
    # A saved noise that was cut short is no JSON, but still has its first keys.
    if any(f'"{key}"'.encode(code) in text for key in ("pauli_noise", "checksum") for code in ("utf-8", "utf-16-le")):
        return Noise.of(PauliNoise.load(path))
    try:
        processes = json.loads(text)
        if not isinstance(processes, dict):
            raise ValueError("it must map gate names to transfer matrices")
        return Noise.from_process_matrices(processes)
    except (ValueError, CDRError) as error:
        raise CDRError(f"{path}: {error}") from None
