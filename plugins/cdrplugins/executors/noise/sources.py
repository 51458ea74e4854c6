"""Where noise comes from. Each source gives the error that follows a gate, as a Pauli transfer matrix."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
from qiskit.quantum_info import PTM

from cdrframework import CDRError, FloatArray, Gate
from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.dialect import ENTANGLERS

Place = tuple[str, tuple[int, ...] | None]
_ALIASES = {"rz": ("rz", "u1", "p"), "sx": ("sx", "u2"), "x": ("x", "u3")}
# FakeOurenseV2's medians: T1 and T2, and each gate's error and seconds. To import the fake devices takes seconds.
OURENSE_RELAXATION = (0.00011114186047845944, 9.104065365503511e-05)
OURENSE_GATES = {
    "sx": (0.0003375953811925418, 3.5555555555555554e-08),
    "x": (0.0003375953811925418, 3.5555555555555554e-08),
    "cx": (0.006675702309498821, 3.484444444444444e-07),
}


def transfer_matrix(channel: Any) -> FloatArray:
    return np.ascontiguousarray(PTM(channel).data.real)


class NoiseSource(ABC):
    @abstractmethod
    def error(self, gate: Gate) -> FloatArray | None:
        """None for a perfect gate. A gate named measure stands for the moment before readout."""

    @abstractmethod
    def readout(self, qubit: int) -> FloatArray | None:
        """The probability of each outcome (column) for each true bit (row)."""


@attrs.frozen(eq=False)
class TabulatedNoise(NoiseSource):
    """Errors by gate and qubits, where None means all qubits."""

    errors: Mapping[Place, FloatArray]
    readouts: Mapping[int | None, FloatArray] = attrs.field(factory=dict)

    @classmethod
    def from_model(cls, model: Any) -> Self:
        from qiskit_aer.noise import QuantumError

        errors: dict[Place, FloatArray] = {}
        readouts: dict[int | None, FloatArray] = {}
        for entry in model.to_dict()["errors"]:
            places = [tuple(qubits) for qubits in entry["gate_qubits"]] if "gate_qubits" in entry else [None]
            if entry["type"] == "roerror":
                if len(entry["probabilities"]) != 2:
                    raise CDRError("The noise model has a readout error on several qubits. Give one for each qubit.")
                readouts |= {place[0] if place else None: np.array(entry["probabilities"]) for place in places}
            else:
                matrix = transfer_matrix(QuantumError.from_dict(entry).to_quantumchannel())
                errors |= {(name, place): matrix for name in entry["operations"] for place in places}
        usable = {*ENTANGLERS, *(alias for aliases in _ALIASES.values() for alias in aliases)}
        for size, wanted in ((4, "sx, x or rz"), (16, "cx, cz or ecr")):
            names = {name for (name, _), matrix in errors.items() if len(matrix) == size}
            names -= {"measure", "reset", "id", "delay"}
            if names and not names & usable:
                raise CDRError(
                    f"The noise model has errors on {', '.join(sorted(names))}, but compiled circuits have no such "
                    f"gates, so they would run without that noise. Put the errors on {wanted}."
                )
        return cls(errors, readouts)

    @property
    def entangler(self) -> str:
        names = {name for name, _ in self.errors}
        return next((name for name in ENTANGLERS if name in names), "cx")

    def error(self, gate: Gate) -> FloatArray | None:
        places = ((name, qubits) for name in _ALIASES.get(gate.name, (gate.name,)) for qubits in (gate.qubits, None))
        return next((self.errors[place] for place in places if place in self.errors), None)

    def readout(self, qubit: int) -> FloatArray | None:
        return self.readouts.get(qubit, self.readouts.get(None))


@attrs.frozen(eq=False)
class CalibratedNoise(NoiseSource):
    """A device's calibration, turned into errors one gate at a time: a large device has thousands."""

    device: Device = attrs.field(eq=False)
    readouts: Mapping[int, FloatArray]
    # Stands for the device in a fingerprint.
    calibration: str = attrs.field(repr=False)

    @calibration.default
    def _summarise(self) -> str:
        target = self.device.target
        errors = [
            getattr(one, "error", None) for name in sorted(target.operation_names) for one in target[name].values()
        ]
        return repr((self.device.name, errors))

    @classmethod
    def from_backend(cls, backend: Any) -> Self:
        # Aer's own model makes readout symmetric, though the calibration has both directions.
        properties = backend.properties() if hasattr(backend, "properties") else None
        readouts = {}
        for qubit in range(backend.num_qubits):
            error = getattr(backend.target["measure"].get((qubit,)), "error", None) or 0.0
            known = properties.qubit_property(qubit) if properties else {}
            up, down = (known.get(name, (error,))[0] for name in ("prob_meas1_prep0", "prob_meas0_prep1"))
            readouts[qubit] = np.array([[1 - up, up], [down, 1 - down]])
        return cls(Device.of(backend), readouts)

    @cached_property
    def _qubit_properties(self) -> Any:
        return self.device.target.qubit_properties

    def error(self, gate: Gate) -> FloatArray | None:
        properties = self._qubit_properties and [self._qubit_properties[qubit] for qubit in gate.qubits]
        if gate.name == "delay":
            return calibrated_error(None, self.device.timing.seconds(gate), 1, properties)
        calibration = None if gate.name == "measure" else self.device.dialect.calibration(gate.name, gate.qubits)
        return calibration and calibrated_error(calibration.error, calibration.duration, len(gate.qubits), properties)

    def readout(self, qubit: int) -> FloatArray | None:
        return self.readouts[qubit]


@attrs.frozen(eq=False)
class IdlingNoise(CalibratedNoise):
    """For scheduled circuits, which have delays of many lengths. In them each qubit also turns about Z.

    Its frequency is off by a constant, drawn for each qubit with the standard deviation `detuning`, in hertz.
    """

    detuning: float = attrs.field(kw_only=True)

    def error(self, gate: Gate) -> FloatArray | None:
        if gate.name != "delay":
            return super().error(gate)
        (qubit,), seconds = gate.qubits, self.device.timing.seconds(gate)
        t1, t2 = relaxation_times(self._qubit_properties and self._qubit_properties[qubit])
        angle = 2 * np.pi * self.detuning * np.random.default_rng(qubit).normal() * seconds
        return _waiting(t1, t2, seconds, angle)


def relaxation_times(properties: Any) -> tuple[float, float]:
    """One qubit's T1 and T2. A calibration may lack them, or give a T2 above what its T1 allows."""
    t1, t2 = (getattr(properties, name, None) or np.inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


def calibrated_error(error: float | None, seconds: float | None, qubits: int, properties: Any) -> FloatArray | None:
    """Depolarising, and then relaxation over the gate's length. Together they have its error rate, as in Aer's models.

    A transfer matrix R in d dimensions has the average fidelity F = (trace(R) / d + 1) / (d + 1). Depolarising with the
    chance p before it lowers that by p (F - 1 / d).
    """
    if not error and not (seconds and properties):
        return None
    size = 2**qubits
    times = map(relaxation_times, reversed(properties or [None] * qubits))
    *others, last = (_waiting(t1, t2, seconds or 0.0) for t1, t2 in times)
    matrix = np.kron(others[0], last) if others else last
    fidelity, wanted = (np.trace(matrix) / size + 1) / (size + 1), max(1 - (error or 0), 1 / (size + 1))
    chance = min((fidelity - wanted) / (fidelity - 1 / size), 1 / (1 - size**-2)) if wanted < fidelity else 0.0
    return np.asarray(matrix * np.append(1, np.full(size**2 - 1, 1 - chance)))


def _waiting(t1: float, t2: float, seconds: float, angle: float = 0.0) -> FloatArray:
    """A qubit that relaxes towards 0, and turns about Z by the angle."""
    (cos, sin), kept = np.exp(-seconds / t2) * np.array([np.cos(angle), np.sin(angle)]), np.exp(-seconds / t1)
    return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [1 - kept, 0, 0, kept]])


def ourense_noise() -> TabulatedNoise:
    """Every qubit like the device's median one, and perfect readout.

    Aer makes the matrices, since stored runs are named by their very bits.
    """
    from qiskit.circuit.library import CXGate, XGate
    from qiskit.providers import QubitProperties
    from qiskit.transpiler import InstructionProperties, Target
    from qiskit_aer.noise.device import basic_device_gate_errors

    errors: dict[Place, FloatArray] = {}
    for name, (error, seconds) in OURENSE_GATES.items():
        gate = CXGate() if name == "cx" else XGate()
        alone = Target(
            qubit_properties=[QubitProperties(*OURENSE_RELAXATION)] * gate.num_qubits, num_qubits=gate.num_qubits
        )
        alone.add_instruction(gate, {tuple(range(gate.num_qubits)): InstructionProperties(seconds, error)})
        errors[name, None] = transfer_matrix(basic_device_gate_errors(target=alone)[0][2].to_quantumchannel())
    return TabulatedNoise(errors)
