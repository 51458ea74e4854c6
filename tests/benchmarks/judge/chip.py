"""A Heron's chip, on which copies of a circuit disturb each other.

Each error has about the size that the calibration reports, but a drawn form. The entangling gate is a CX.
"""

from collections import defaultdict
from functools import cache

import attrs
import numpy as np
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import PauliList
from qiskit.transpiler import Target

from cdrframework import Measurement, NoisyExecutor, Order, Setting, Template
from cdrplugins.executors.devices.backends import fake_backend
from cdrplugins.executors.devices.device import Device
from cdrplugins.executors.devices.limits import twirls_of_a_sweep
from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.noise import PAIR_LABELS, draw_noise
from tests.benchmarks.judge.pauli_channel_device import PauliChannelDevice

# How far the calibration is off, as the width of a log-normal factor.
_STALENESS = 0.3
# For each qubit of another copy that is two couplers away: the dephasing that a gate gains, over a typical gate's
# error; the factor on its readout error; and the chance that the two are misread together.
_DEPHASING, _WORSE_READOUT, _JOINT_FLIP = 0.5, 1.5, 0.003
_BY_QUBIT = ("idle", "decay", "sx_excess", "detunings", "leakage", "preparation")
_BY_PAIR = ("gates", "joint_flips", "pulls", "cx_excess", "couplings")


@cache
def chip_in_cx(name):
    source = fake_backend(name).target
    target = Target(num_qubits=source.num_qubits, dt=source.dt, qubit_properties=source.qubit_properties)
    for gate in ("rz", "sx", "x", "measure", "delay"):
        target.add_instruction(source.operation_from_name(gate), dict(source[gate]))
    target.add_instruction(CXGate(), dict(source["cz"]))
    return Device(name, target)


class Chip(NoisyExecutor):
    """Unless it `is_pauli`, it has the judge's faults, and holds six qubits in a copy."""

    takes_sweeps = True

    def __init__(self, name, seed, *, is_pauli):
        self.device, self.seed, self.is_pauli = chip_in_cx(name), seed, is_pauli
        target, rng = self.device.target, np.random.default_rng([seed, 32])
        pairs = sorted({tuple(sorted(pair)) for pair in target["cx"]})
        self.typical = float(np.median([target["cx"][pair].error for pair in pairs]))
        noise, qubits = (
            draw_noise(target.num_qubits, pairs, rng, is_pauli=is_pauli, error=self.typical),
            range(target.num_qubits),
        )

        def resized(rates, gate, place, factor):
            return rates / rates.sum() * factor * min(target[gate][place].error * rng.lognormal(0, _STALENESS), 0.3)

        # An average gate error r is a Pauli error of r (d + 1) / d.
        self.noise = attrs.evolve(
            noise,
            gates={pair: resized(rates, "cx", pair, 1.25) for pair, rates in noise.gates.items()},
            pulses=np.array([resized(noise.pulses[qubit], "sx", (qubit,), 1.5) for qubit in qubits]),
            readout=np.array([resized(noise.readout[qubit], "measure", (qubit,), 2) for qubit in qubits]),
            defect=None,
        )
        self.distances = target.build_coupling_map().distance_matrix
        self._devices = {}

    def fingerprint(self):
        return [self.device.name, self.seed, self.is_pauli]

    def compile(self, circuit):
        return self.device.compile(circuit, None)

    def place_copies(self, template, qubits, count):
        return self.device.place_copies(template, qubits, count)

    def most_twirls(self, template):
        return twirls_of_a_sweep(template)

    def reported_error(self, gate):
        return self.device.target[gate.name][gate.qubits].error

    def run(self, order):
        alike, facing = defaultdict(list), cache(self._facing)
        for request in order.requests:
            for copy in request.copies or [request]:
                qubits = _qubits_of(copy)
                alike[qubits, facing(qubits, _qubits_of(request))].append(copy)
        whole_of = {request.key: request for request in order.requests}

        def deliver(measurements):
            order.deliver({key: self._misread(whole_of[key], found, facing) for key, found in measurements.items()})

        apart = attrs.evolve(order, deliver=deliver).copy_by_copy()
        for (qubits, pairs), copies in alike.items():
            requests = list(_compacted(copies, qubits))
            self._device_on(qubits, pairs).run(Order(requests=requests, deliver=apart.deliver, notes={}, note=print))

    def _facing(self, qubits, in_use):
        """Pairs of one of the qubits and one of another copy."""
        return tuple(
            (at, other) for at in qubits for other in set(in_use) - set(qubits) if self.distances[at, other] == 2
        )

    def _misread(self, request, measurement, facing):
        if measurement.packed_bits is None or not request.copies:
            return measurement
        bits, rng = np.unpackbits(measurement.packed_bits, axis=1, count=measurement.shots), request.rng()
        read = request.setting.qubits
        for pair in (
            pair for copy in request.copies for pair in facing(copy.setting.qubits, read) if pair[0] < pair[1]
        ):
            bits[np.searchsorted(read, pair)] ^= rng.random(measurement.shots) < _JOINT_FLIP
        return Measurement.from_bits(bits.T.astype(bool))

    def _device_on(self, qubits, facing):
        if (qubits, facing) not in self._devices:
            noise = _restricted(self.noise, qubits)
            neighbours = np.bincount([qubits.index(at) for at, _ in facing], minlength=len(qubits))
            on_first, on_second = (
                _DEPHASING * self.typical * (np.array(PAIR_LABELS) == label) for label in ("ZI", "IZ")
            )
            gates = {
                (first, second): rates + neighbours[first] * on_first + neighbours[second] * on_second
                for (first, second), rates in noise.gates.items()
            }
            readout = np.minimum(noise.readout * _WORSE_READOUT ** neighbours[:, np.newaxis], 0.45)
            kind = PauliChannelDevice if self.is_pauli else DenseDevice
            self._devices[qubits, facing] = kind(attrs.evolve(noise, gates=gates, readout=readout))
        return self._devices[qubits, facing]


def _qubits_of(request):
    return tuple(sorted({*request.template.active_qubits, *request.setting.qubits}))


def _compacted(requests, qubits):
    @cache
    def restricted(template):
        gates = [gate for gate in template.restricted(qubits).gates if gate.name != "barrier"]
        return Template(len(qubits), gates, template.angles)

    narrowed = cache(
        lambda wide: Setting(PauliList.from_symplectic(wide.paulis.z[:, qubits], wide.paulis.x[:, qubits]))
    )
    for request in requests:
        yield attrs.evolve(request, template=restricted(request.template), setting=narrowed(request.setting))


def _restricted(noise, qubits):
    wire_of = {qubit: wire for wire, qubit in enumerate(qubits)}

    def moved(pair):
        return tuple(wire_of[qubit] for qubit in pair) if set(pair) <= set(qubits) else None

    by_qubit = {
        name: {wire_of[at]: value for at, value in getattr(noise, name).items() if at in wire_of} for name in _BY_QUBIT
    }
    by_pair = {name: {moved(at): value for at, value in getattr(noise, name).items() if moved(at)} for name in _BY_PAIR}
    crosstalk = {
        moved(pair): [(moved(edge), *error) for edge, *error in beside if moved(edge)]
        for pair, beside in noise.crosstalk.items()
        if moved(pair)
    }
    arrays = {"pulses": noise.pulses[list(qubits)], "readout": noise.readout[list(qubits)]}
    return attrs.evolve(noise, **by_qubit, **by_pair, **arrays, crosstalk=crosstalk, reported=None)
