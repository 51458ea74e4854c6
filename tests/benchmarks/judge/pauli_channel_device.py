"""A device of any width whose errors are Pauli channels. They may grow along a circuit, and differ between shots."""

from collections import defaultdict
from functools import cache, cached_property

import numpy as np
from qiskit.quantum_info import Operator

from cdrframework import Gate, Measurement, NoisyExecutor, Template
from cdrplugins.executors.simulated.twirled_kernel import untwirl
from cdrplugins.executors.simulated.twirled_noise import NoisyOperations
from cdrplugins.executors.simulated.twirled_states import TwirledState
from cdrplugins.kernels.gate_matrices import unitary_of
from cdrplugins.kernels.gate_program import GateProgram
from cdrplugins.kernels.propagation.circuit.operations import NONE, SECOND, operations_of
from tests.benchmarks.judge.channels import transfer
from tests.benchmarks.judge.folder import key_of, remembered
from tests.benchmarks.judge.window import most_held, outcome_chances

_MOST_HELD, _NOT_WORTH_KEEPING = 10, 8
_CUTOFF, _MOST_PAULIS, _LARGEST_TRUNCATION = 2e-6, 100_000, 2e-4
# The kernels' letters run I, X, Z, Y.
_KERNELS_ORDER = (np.array([0, 1, 3, 2]) + np.array([[0], [4], [12], [8]])).ravel()


class NotConverged(Exception):
    """Pauli propagation cannot give the noisy means."""


class PauliChannelDevice(NoisyExecutor):
    """Its readout is even, and all twirls of a row are simulated as one.

    A Clifford row gives exact single shots, and so does one that a `window` holds. Any other gives each term's mean
    with its own shot noise, by a Pauli propagation that has converged.
    """

    takes_sweeps = True

    def __init__(self, noise):
        self.noise = noise

    def fingerprint(self):
        return self.noise.readout.tolist()

    def compile(self, circuit):
        return self.noise.compiled(super().compile(circuit))

    def run(self, order):
        by_circuit = defaultdict(list)
        for request in order.requests:
            by_circuit[request.template.digest, request.setting].append(request)
        for requests in by_circuit.values():
            circuit, by_row = NoisyCircuit(self.noise, requests[0].template, requests[0].setting), defaultdict(list)
            for request in requests:
                row, flips = circuit.untwirled(request.angles)
                by_row[row.round(7).tobytes()].append((request, flips))
            measurements = {}
            for twirls in by_row.values():
                measurements |= circuit.measured(*zip(*twirls, strict=True))
            order.deliver(measurements)


class NoisyCircuit:
    """One template in one setting. Each kind of shot has its share, and a table of the errors' fidelities."""

    def __init__(self, noise, template, setting):
        self.setting, self.width, self.angles = setting, template.num_qubits, template.angles
        self.gates = _counted(noise.with_carriers(template.gates + setting.basis_change), noise.heating)
        self.numbers, exponents, exponents_of = {}, [], cache(noise.exponents)

        def number_of(gate):
            if gate.name == "rz":
                return NONE
            self.numbers[gate] = len(exponents)
            is_hot = gate.is_entangling and noise.heating
            exponents.append(
                noise.heating.factor(gate.value) * exponents_of(gate._replace(value=0.0))
                if is_hot
                else exponents_of(gate)
            )
            return self.numbers[gate]

        self.operations = operations_of(self.gates, number_of)
        self.shares = np.array([share for share, _ in noise.kinds_of_shots])
        self.fidelities = [np.exp(-factor * np.reshape(exponents, (-1, 16))) for _, factor in noise.kinds_of_shots]
        self.misreads = noise.readout[list(setting.qubits)].mean(axis=1)
        pairs = self.operations[self.operations[:, SECOND] != NONE, 1:3]
        self.held = most_held(pairs.tolist(), set(setting.qubits))

    def untwirled(self, angles):
        """The row that all its twirls share, and the outcomes that this one reverses."""
        row, frame = untwirl(self.operations, self.width, np.array(angles))
        return row, frame[list(self.setting.qubits)] % 2 == 1

    def measured(self, requests, flips):
        """By key, for twirls of one row."""
        row, rng = self.untwirled(requests[0].angles)[0], requests[0].rng()
        states, shots = self._states(row), [request.shots for request in requests]
        if not states[0].is_clifford and self.held > _MOST_HELD:
            means = self._propagated(states) * self.by_term(1 - 2 * self.misreads)
            counts = [
                rng.binomial(n, (1 + means * self.by_term(1 - 2 * flip)) / 2)
                for n, flip in zip(shots, flips, strict=True)
            ]
            outcomes = [Measurement.from_means(2 * count / n - 1, n) for count, n in zip(counts, shots, strict=True)]
        else:
            bits = (
                self._clifford_bits(states, sum(shots), rng)
                if states[0].is_clifford
                else self._bits(row, sum(shots), rng)
            )
            bits ^= rng.random(bits.shape, np.float32) < self.misreads
            parts = np.split(bits, np.cumsum(shots)[:-1])
            outcomes = [Measurement.from_bits(part ^ flip) for part, flip in zip(parts, flips, strict=True)]
        return {request.key: outcome for request, outcome in zip(requests, outcomes, strict=True)}

    def means(self):
        """Of the terms, at the template's own angles and before readout."""
        if self.held > _MOST_HELD:
            return self._propagated(self._states(self.angles))
        count = len(self.setting.qubits)
        return self._chances(self.angles) @ self.by_term(1 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1))

    def by_term(self, factors):
        """The product over each term's qubits, from factors whose last index is the measured qubit."""
        padded = np.concatenate([factors, np.ones((*np.shape(factors)[:-1], 1))], axis=-1)
        return padded[..., self.setting.supports].prod(axis=-1)

    def _states(self, row):
        return [TwirledState(NoisyOperations(self.operations, tables), self.width, row) for tables in self._tables]

    @cached_property
    def _tables(self):
        return [np.ascontiguousarray(fidelities[:, _KERNELS_ORDER]) for fidelities in self.fidelities]

    def _clifford_bits(self, states, shots, rng):
        bases = 2 * np.isin(np.arange(self.width), self.setting.qubits)
        counts = rng.multinomial(shots, self.shares)
        parts = [state.sampler(bases)(count, rng) for state, count in zip(states, counts, strict=True) if count]
        return parts[0] if len(parts) == 1 else np.vstack(parts)[rng.permutation(shots)]

    def _bits(self, row, shots, rng):
        counts = rng.multinomial(shots, self._chances(row))
        outcomes = rng.permutation(np.repeat(np.arange(len(counts), dtype=np.int32), counts))
        return np.column_stack([outcomes >> bit & 1 == 1 for bit in range(len(self.setting.qubits))])

    def _key(self, row):
        return key_of(self.operations, *self.fidelities, self.shares, row.round(7), self.setting.qubits)

    def _chances(self, row):
        def compute():
            return self.shares @ [self._chances_with(fidelities, row) for fidelities in self.fidelities]

        return remembered(self._key(row), compute) if self.held > _NOT_WORTH_KEEPING else compute()

    def _chances_with(self, fidelities, row):
        def matrix_of(gate):
            ideal = _ideal(gate.name, gate.value * (gate.name == "rz"), len(gate.qubits))
            return ideal if gate.name == "rz" else fidelities[self.numbers[gate], : len(ideal), None] * ideal

        rotations = np.tile(np.eye(4), (len(row), 1, 1))
        rotations[:, 1, 1] = rotations[:, 2, 2] = np.cos(row)
        rotations[:, 2, 1], rotations[:, 1, 2] = np.sin(row), -np.sin(row)
        program = GateProgram.of(Template(self.width, self.gates, row), range(self.width), matrix_of)
        return outcome_chances(program.fused(rotations), self.setting.qubits)

    def _propagated(self, states):
        letters = 2 * (self.setting.paulis.x | self.setting.paulis.z).astype(np.int64)

        def compute():
            return np.tensordot(self.shares, [state.means(letters, _CUTOFF, _MOST_PAULIS) for state in states], 1)

        means, errors = remembered(key_of(self._key(states[0].row), letters), compute)
        if errors.mean() > _LARGEST_TRUNCATION:
            raise NotConverged(f"The means may be off by {errors.mean():.1g}.")
        return np.clip(means, -1, 1)


def _counted(gates, heating):
    """On a device that heats up, each entangling gate gets the count of those before it as its value."""
    if not heating:
        return gates
    counts = iter(range(len(gates)))
    return [gate._replace(value=float(next(counts))) if gate.is_entangling else gate for gate in gates]


@cache
def _ideal(name, angle, width):
    """With the first qubit's letter as the low index."""
    gate = Gate(name, (), angle)
    return np.eye(4**width) if name == "id" else transfer(Operator(unitary_of(gate)).reverse_qargs())
