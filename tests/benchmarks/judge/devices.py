"""Executors for drawn noise: a density matrix for a few qubits with any fault, and Pauli noise for any width."""

import itertools
from collections import defaultdict
from functools import reduce

import attrs
import numpy as np
from qiskit import transpile
from qiskit.quantum_info import PauliLindbladMap
from qiskit_aer.noise import NoiseModel, ReadoutError, pauli_error
from scipy import sparse

from cdrframework import Measurement, NoisyExecutor
from cdrplugins.executors import NoisyPauli
from cdrplugins.executors.devices.dialect import with_single_entanglers
from cdrplugins.executors.devices.limits import twirls_of_a_sweep
from tests.benchmarks.judge.channels import Channels, Mixed
from tests.benchmarks.judge.density_kernel import LANES, evolve
from tests.benchmarks.judge.noise import PAIR_LABELS

# A leaked qubit reads as 1.
_OUTCOMES = np.array([[0.5, 0, 0, 0.5, 0], [0.5, 0, 0, -0.5, 1]])
_SPELLS = 40


class DenseDevice(NoisyExecutor):
    """Every twirl is simulated by itself, so coherent errors and uneven readout act as they would on hardware."""

    takes_sweeps = True

    def __init__(self, noise):
        self.noise, self.width = noise, len(noise.readout)
        self.channels = {state: self._channels(state) for state in (False, True)}

    def _channels(self, has_defect):
        """For each kind of shot, with its share."""
        return [
            (share, Channels(self.noise.amplified(factor), has_defect)) for share, factor in self.noise.kinds_of_shots
        ]

    def compile(self, circuit):
        return self.noise.compiled(super().compile(circuit))

    def compile_with_rzz(self, circuit):
        return with_rzz_kept(circuit) if self.noise.rzz else None

    def fingerprint(self):
        return self.noise.readout.tolist()

    def most_twirls(self, template):
        return twirls_of_a_sweep(template)

    def run(self, order):
        spells = np.zeros(_SPELLS, dtype=bool)
        if self.noise.defect:
            spells = order.requests[0].rng().random(_SPELLS) < self.noise.defect[2]
        times = np.cumsum([request.shots for request in order.requests])
        batches = defaultdict(lambda: defaultdict(list))
        for request, spell in zip(order.requests, _SPELLS * (times - 1) // times[-1], strict=True):
            batches[request.template.digest, bool(spells[spell])][request.angles.tobytes()].append(request)
        for (_, has_defect), by_row in batches.items():
            rows = list(by_row.values())
            states = self.states(rows[0][0].template, np.array([own[0].angles for own in rows]), has_defect)
            chances = {one: self.chances(states, one) for one in {request.setting for own in rows for request in own}}
            order.deliver(
                {one.key: _sampled(one, chances[one.setting][row]) for row, own in enumerate(rows) for one in own}
            )

    def states(self, template, rows, has_defect=False):
        """By row, and by each qubit's letter."""
        return sum(share * self._states(channels, template, rows) for share, channels in self.channels[has_defect])

    def _states(self, channels, template, rows):
        start = reduce(np.kron, map(channels.start, range(self.width)))
        program = _program(channels.in_time_order(template.gates), self.width, channels.size)
        padded = np.resize(rows, (-(-len(rows) // LANES) * LANES, rows.shape[1]))
        turned, growths = really_turned(self.noise, template, padded)
        parts = np.array([np.cos(turned), np.sin(turned), growths], np.float32).reshape(3, -1, LANES, rows.shape[1])
        states = [evolve(start, *program, *some).T for some in np.ascontiguousarray(parts.transpose(1, 0, 3, 2))]
        return np.concatenate(states)[: len(rows)].reshape(-1, *[channels.size] * self.width)

    def chances(self, states, setting):
        """By row and outcome. The setting's first qubit is the highest bit."""
        (_, channels), noise = self.channels[False][0], self.noise
        for qubit in range(self.width):
            turns = [channels.of_gate(gate) for gate in setting.basis_change if gate.qubits == (qubit,)]
            states = _applied(reduce(np.matmul, turns[::-1], _OUTCOMES[:, : channels.size]), states, qubit)
        for (first, second), chance in noise.pulls.items():
            pull = np.eye(4) + chance * np.outer([0, 0, -1, 1], [0, 0, 1, 0])
            states = np.moveaxis(states, (first + 1, second + 1), (-2, -1))
            states = (states.reshape(-1, 4) @ pull.T).reshape(states.shape)
            states = np.moveaxis(states, (-2, -1), (first + 1, second + 1))
        for edge, chance in noise.joint_flips.items():
            states = (1 - chance) * states + chance * np.flip(states, np.add(edge, 1))
        for qubit, (up, down) in enumerate(noise.readout):
            states = _applied(np.array([[1 - up, down], [up, 1 - down]]), states, qubit)
        unread = tuple(qubit + 1 for qubit in range(self.width) if qubit not in setting.qubits)
        chances = np.maximum(states.sum(axis=unread).reshape(len(states), -1), 0)
        return chances / chances.sum(axis=1, keepdims=True)


def with_rzz_kept(circuit):
    return transpile(with_single_entanglers(circuit), basis_gates=["rz", "sx", "x", "cx", "rzz"], optimization_level=0)


def really_turned(noise, template, rows):
    """The angles by which the device turns, and how far the noise of each rzz has grown."""
    turned, growths = rows.copy(), np.zeros_like(rows)
    for gate in template.gates:
        if gate.name == "rzz":
            own, angles = noise.rzz[tuple(sorted(gate.qubits))], rows[:, gate.slot]
            turned[:, gate.slot], growths[:, gate.slot] = own.turned(angles), own.growth(angles)
    return turned, growths


def _applied(matrix, states, qubit):
    return np.moveaxis(np.tensordot(matrix, states, (1, qubit + 1)), 0, qubit + 1)


def bits_of(count):
    """By outcome and qubit."""
    return np.array(list(itertools.product([False, True], repeat=count)))


def _sampled(request, chances):
    rng, bits = request.rng(), bits_of(len(request.setting.qubits))
    outcomes = np.repeat(np.arange(len(chances)), rng.multinomial(request.shots, chances))
    return Measurement.from_bits(bits.T.take(rng.permutation(outcomes), axis=1).T)


def _program(operations, width, size):
    """The arguments of `evolve`."""
    entries, steps = np.arange(size**width).reshape([size] * width), []
    offsets, places, matrices, numbers, rows = [], {}, [], {}, 0
    for qubits, action in operations:
        if qubits not in places:
            table = np.moveaxis(entries, qubits, range(len(qubits))).reshape(size ** len(qubits), -1)
            places[qubits] = len(offsets), len(offsets) + len(table), table.shape[1]
            offsets += [*table[:, 0], *table[0]]
        if isinstance(action, int):
            steps.append((action, 0, 0, *places[qubits]))
            continue
        action, slot = action if isinstance(action, Mixed) else (action, -1)
        if id(action) not in numbers:
            numbers[id(action)], rows = rows, rows + len(action)
            matrices.append(np.pad(action * (np.abs(action) > 1e-12), ((0, 0), (0, size**2 - len(action)))))
        steps.append((slot, numbers[id(action)], len(action), *places[qubits]))
    whole = sparse.csr_array(np.vstack(matrices).astype(np.float32))
    return np.array(steps), np.array(offsets), whole.indptr, whole.indices, whole.data


def pauli_device(noise):
    """For noise without faults. A layer's idle errors act on every qubit here, busy or not."""
    width, model = len(noise.readout), NoiseModel()
    for qubit, ((up, down), rates) in enumerate(zip(noise.readout, noise.pulses, strict=True)):
        model.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
        error = pauli_error([("I", 1 - rates.sum()), *zip("XYZ", rates, strict=True)])
        model.add_quantum_error(error, ["sx", "x"], [qubit])
    lists = {
        pair: [(label, pair, rate) for label, rate in zip(PAIR_LABELS, rates, strict=True)]
        + [(label, edge, rate) for edge, label, rate in noise.crosstalk.get(pair, ())]
        for pair, rates in noise.gates.items()
    }
    if noise.idle:
        lists[()] = [(letter, [at], own[n] / 2) for at, own in noise.idle.items() for n, letter in enumerate("XYZ")]
    maps = {place: PauliLindbladMap.from_sparse_list(own, width) for place, own in lists.items()}
    return NoisyPauli(model, lindblad=maps, cutoff=1e-6, max_paulis=50_000)


class AsOffered(NoisyExecutor):
    """A device as its user has it: with bits or means, by sweeps or single circuits, with a calibration or not."""

    def __init__(self, device, kind, reported):
        self.device, self.gives_bits, self.reported = device, kind == "bits", reported
        self.takes_sweeps = kind != "function"

    def fingerprint(self):
        return [self.gives_bits, self.takes_sweeps]

    def compile(self, circuit):
        return self.device.compile(circuit)

    def compile_with_rzz(self, circuit):
        return self.device.compile_with_rzz(circuit)

    def most_twirls(self, template):
        return (self.device if self.takes_sweeps else super()).most_twirls(template)

    def reported_error(self, gate):
        is_reported = self.reported and gate.name in ("cx", "rzz", "measure")
        return self.reported.get(tuple(sorted(gate.qubits))) if is_reported else None

    def run(self, order):
        settings = {request.key: request.setting for request in order.requests}

        def deliver_means(measurements):
            order.deliver(
                {
                    key: Measurement.from_means(one.term_means(settings[key]), one.shots, warnings=one.warnings)
                    for key, one in measurements.items()
                }
            )

        self.device.run(order if self.gives_bits else attrs.evolve(order, deliver=deliver_means))
