"""Cirq's virtual Willow: the channels of `cirq_google`'s own noise model, in the moments that Cirq gives a circuit.

A circuit is not routed. Its wires are consecutive qubits of the chip, and a pair that has no coupler borrows one.
"""

from collections import defaultdict
from functools import cache

import attrs
import numpy as np
from qiskit.circuit.library import CZGate, RZGate, SXGate, XGate
from qiskit.quantum_info import PTM, Kraus
from scipy import linalg

from cdrframework import Gate
from tests.benchmarks.judge.channels import transfer
from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.noise import DeviceNoise

_PROCESSOR = "willow_pink"


@cache
def calibration():
    import cirq_google

    return cirq_google.engine.load_device_noise_properties(_PROCESSOR)


@cache
def noise_model():
    import cirq_google

    return cirq_google.NoiseModelFromGoogleNoiseProperties(calibration())


@attrs.frozen(eq=False, kw_only=True)
class WillowNoise(DeviceNoise):
    """`places` has the chip's qubit for each wire, and `couplers` its two qubits for each pair."""

    places: tuple
    couplers: dict
    strength: float = 1.0

    def amplified(self, factor):
        return attrs.evolve(self, strength=factor * self.strength)

    @property
    def pair_error(self):
        return np.mean([self.exponents(Gate("cz", pair)) for pair in self.couplers])

    def compiled(self, circuit):
        import cirq

        from cdrplugins.converters.cirq_executor import CirqExecutor

        return CirqExecutor(cirq.Simulator()).compile(circuit)

    def with_carriers(self, gates):
        """An id has the nanoseconds for which its qubit relaxes. An rz takes a moment, but no time of its own."""
        durations, depths, moments, lengths = _durations(), defaultdict(int), [], np.zeros(len(gates) + 1)
        for gate in gates:
            moments.append(moment := max(depths[gate.qubits[0]], depths[gate.qubits[-1]]))
            depths[gate.qubits[0]] = depths[gate.qubits[-1]] = moment + 1
            lengths[moment + 1] = max(lengths[moment + 1], durations[gate.name])
        starts, relaxed, carried = lengths.cumsum().tolist(), {}, []
        for gate, moment in zip(gates, moments, strict=True):
            # Relaxation commutes with rz, and leaves the first state as it is.
            for qubit in gate.qubits if gate.name != "rz" else ():
                if qubit in relaxed:
                    carried.append(Gate("id", (qubit,), starts[moment] - relaxed[qubit]))
                relaxed[qubit] = starts[moment]
            carried.append(gate)
        return carried + [Gate("id", (qubit,), starts[-1] - since) for qubit, since in relaxed.items()]

    def error_after(self, gate):
        """Its transfer matrix. That of a pair is the same for either order of the qubits."""
        if gate.name == "id":
            return linalg.expm(gate.value * _relaxation(self.places[gate.qubits[0]]))
        return _errors(
            self.couplers[tuple(sorted(gate.qubits))] if gate.is_entangling else (self.places[gate.qubits[0]],)
        )[0]

    def exponents(self, gate):
        if gate.name == "id":
            return np.tile(-self.strength * gate.value * _relaxation(self.places[gate.qubits[0]]).diagonal(), 4)
        return np.resize(-self.strength * np.log(self.error_after(gate).diagonal()), 16)


def draw_willow(width, pairs, rng):
    chip, couplers = sorted(calibration().t1_ns), sorted(place.qubits for place in calibration().fsim_errors)
    places = tuple(chip[index] for index in (rng.integers(len(chip)) + np.arange(width)) % len(chip))
    wanted = {pair: (places[pair[0]], places[pair[1]]) for pair in pairs}
    return WillowNoise(
        tags=(),
        gates={},
        pulses=np.zeros((width, 3)),
        readout=np.array([calibration().readout_errors[place] for place in places]),
        places=places,
        couplers={
            pair: ends if ends in couplers else couplers[rng.integers(len(couplers))] for pair, ends in wanted.items()
        },
    )


class WillowDevice(DenseDevice):
    """With its coherent errors, its decay and its uneven readout, twirl by twirl."""

    def _channels(self, has_defect):
        return [(1.0, _WillowChannels(self.noise))]


class _WillowChannels:
    size = 4

    def __init__(self, noise):
        self.noise, self.of_gate = noise, cache(self._of_gate)

    def start(self, qubit):
        return np.array([1.0, 0, 0, 1])

    def in_time_order(self, gates):
        for gate in self.noise.with_carriers(gates):
            yield gate.qubits, gate.slot if gate.slot >= 0 else self.of_gate(gate)

    def _of_gate(self, gate):
        if gate.name == "rz":
            return transfer(RZGate(gate.value))
        error = self.noise.error_after(gate)
        return error if gate.name == "id" else error @ transfer({"sx": SXGate, "x": XGate, "cz": CZGate}[gate.name]())


@cache
def _durations():
    import cirq

    pulse, entangler = (calibration().gate_times_ns[kind] for kind in (cirq.PhasedXZGate, cirq.CZPowGate))
    return {"rz": 0.0, "sx": pulse, "x": pulse, "cz": entangler}


@cache
def _errors(qubits):
    """What the model puts after a pulse or a CZ: the gate's own error, and the relaxation of its last qubit."""
    import cirq

    gate = cirq.CZ if len(qubits) > 1 else cirq.PhasedXZGate(x_exponent=0.5, z_exponent=0, axis_phase_exponent=0)
    _, *added = cirq.Circuit(gate.on(*qubits)).with_noise(noise_model()).all_operations()
    error, matrices = np.eye(4 ** len(qubits)), [PTM(Kraus(list(cirq.kraus(channel)))).data.real for channel in added]
    for matrix in matrices[: -len(qubits)]:
        error = matrix @ error
    return error, matrices[-1]


@cache
def _relaxation(qubit):
    """Its generator, for one nanosecond."""
    return linalg.logm(_errors((qubit,))[1]).real / _durations()["sx"]
