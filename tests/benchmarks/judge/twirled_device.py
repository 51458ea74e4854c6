"""A device of up to 24 qubits with Pauli noise and a faulty rzz. All twirls of a row are simulated as one."""

import hashlib
from collections import defaultdict
from functools import cache

import numpy as np
from qiskit.quantum_info import Operator

from cdrframework import Gate, Measurement, NoisyExecutor, Template, is_clifford
from cdrplugins.executors.simulated.pauli_states import DenseState
from cdrplugins.executors.simulated.twirled_kernel import untwirl
from cdrplugins.executors.simulated.twirled_noise import NoisyOperations, twirled_fidelities
from cdrplugins.executors.simulated.twirled_states import TwirledState
from cdrplugins.kernels.gate_matrices import unitary_of
from cdrplugins.kernels.gate_program import GateProgram
from cdrplugins.kernels.propagation.circuit.operations import NONE, operations_of
from tests.benchmarks.judge.channels import pauli_channel, transfer
from tests.benchmarks.judge.devices import really_turned, with_rzz_kept
from tests.benchmarks.judge.folder import remembered
from tests.benchmarks.judge.noise import PAIR_LABELS
from tests.benchmarks.judge.trajectories import mean_chances

_NOT_WORTH_KEEPING = 8


class TwirledDevice(NoisyExecutor):
    """It has the noise's `gates`, `crosstalk`, `pulses`, even `readout` and `rzz`.

    At a quarter turn an rzz's excess is a ZZ error. Without `trajectories` the state is a density matrix.
    """

    takes_sweeps = True

    def __init__(self, noise, trajectories=None):
        self.noise, self.width, self.trajectories = noise, len(noise.readout), trajectories

    def fingerprint(self):
        return self.noise.readout.tolist()

    def compile_with_rzz(self, circuit):
        return with_rzz_kept(circuit) if self.noise.rzz else None

    def run(self, order):
        circuits = defaultdict(list)
        for request in order.requests:
            circuits[request.template.digest, request.setting].append(request)
        for requests in circuits.values():
            template, setting = requests[0].template, requests[0].setting
            carried = Template(self.width, self._with_carriers(template.gates + setting.basis_change), template.angles)
            noisy = list(dict.fromkeys(gate for gate in carried.gates if gate.name != "rz" and gate.unit != "perfect"))
            number_of = {gate: number for number, gate in enumerate(noisy)}
            operations = operations_of(carried.gates, lambda gate, numbers=number_of: numbers.get(gate, NONE))
            given = np.array([one.angles for one in requests])
            turned, growths = really_turned(self.noise, template, given)
            rows, alike = np.where(is_clifford(given), given, turned), defaultdict(list)
            for number, row in enumerate(rows):
                plain, frame = untwirl(operations, self.width, row)
                alike[plain.round(7).tobytes()].append((number, plain, frame[list(setting.qubits)] % 2 == 1))
            for twirls in alike.values():
                first, plain, _ = twirls[0]
                rates = {gate: self._rates(gate, growths[first], turned[first] - rows[first]) for gate in noisy}
                rng, shots = requests[first].rng(), [requests[number].shots for number, _, _ in twirls]
                bits = self._sampled(carried, operations, rates, plain, setting.qubits, sum(shots), rng)
                bits ^= rng.random(bits.shape) < self.noise.readout[list(setting.qubits), 0]
                parts = zip(twirls, np.split(bits, np.cumsum(shots)[:-1]), strict=True)
                order.deliver({requests[at].key: Measurement.from_bits(own ^ flips) for (at, _, flips), own in parts})

    def _rates(self, gate, growths, twirled_excess):
        """Of its errors but the identity, with the first qubit's letter as the high index."""
        if len(gate.qubits) == 1:
            return self.noise.pulses[gate.qubits[0]]
        pair = tuple(sorted(gate.qubits))
        if gate.unit in ("early", "late"):
            own, slot = self.noise.rzz[pair], int(gate.value)
            rates = (own.steady + growths[slot] * own.growing) * (own.early if gate.unit == "early" else 1 - own.early)
            rates[-1] += twirled_excess[slot] ** 2 / 8
        else:
            rates = gate.value * (np.array(PAIR_LABELS) == gate.unit) if gate.name == "id" else self.noise.gates[pair]
        return rates if pair == gate.qubits else np.append(0, rates).reshape(4, 4).T.ravel()[1:]

    def _sampled(self, template, operations, rates, row, qubits, shots, rng):
        errors = {gate: _error(own) for gate, own in rates.items()}
        tables = np.array([twirled_fidelities(one) for one in errors.values()]).reshape(-1, 16)
        state = TwirledState(NoisyOperations(operations, tables), self.width, row).without_folds()
        if state.is_clifford:
            return state.sampler(2 * np.isin(np.arange(self.width), qubits))(shots, rng)
        key = hashlib.sha256(operations.tobytes() + tables.tobytes() + row.round(7).tobytes()).hexdigest()

        def compute():
            if not self.trajectories:
                return self._chances_of_density_matrix(template, errors, row)
            luck = np.random.default_rng(int(key, 16))
            return mean_chances(operations, row, [*rates.values()], self.width, self.trajectories, luck)

        chances = remembered(f"{key}-{self.trajectories}", compute) if self.width > _NOT_WORTH_KEEPING else compute()
        counts = rng.multinomial(shots, chances)
        outcomes = rng.permutation(np.repeat(np.arange(len(counts), dtype=np.int32), counts))
        return np.column_stack([outcomes >> qubit & 1 == 1 for qubit in qubits])

    def _chances_of_density_matrix(self, template, errors, row):
        def matrix_of(gate):
            ideal = np.eye(16) if gate.name == "id" else _ideal(gate._replace(qubits=()))
            return errors[gate] @ ideal if gate in errors else ideal

        rotations = np.tile(np.eye(4), (len(row), 1, 1))
        rotations[:, 1, 1] = rotations[:, 2, 2] = np.cos(row)
        rotations[:, 2, 1], rotations[:, 1, 2] = np.sin(row), -np.sin(row)
        dense = DenseState.evolved(GateProgram.of(template, range(self.width), matrix_of).fused(rotations))
        of_z = dense.values.reshape([4] * self.width)[(slice(None, None, 3),) * self.width]
        for _ in range(self.width):
            of_z = np.tensordot(of_z, [[1, 1], [1, -1]], (0, 0))
        chances = np.maximum(of_z.T.ravel().round(9), 0)
        return chances / chances.sum()

    def _with_carriers(self, gates):
        """Each rzz as an rz between perfect cx. An id carries its noise before and after it, or crosstalk."""
        for gate in gates:
            if gate.name == "rzz":
                early, late = (Gate("id", gate.qubits, gate.slot, unit=unit) for unit in ("early", "late"))
                cx = Gate("cx", gate.qubits, unit="perfect")
                yield from (early, cx, Gate("rz", gate.qubits[1:], slot=gate.slot), cx, late)
            else:
                yield gate
            for edge, label, rate in self.noise.crosstalk.get(tuple(sorted(gate.qubits)), ()):
                yield Gate("id", edge, rate, unit=label)


def _error(rates):
    """Its transfer matrix, in Qiskit's order."""
    diagonal = np.exp(-2 * rates @ _clashes(tuple(PAIR_LABELS) if len(rates) > 3 else "XYZ"))
    return np.diag(diagonal.reshape(-1, 4).T.ravel())


@cache
def _clashes(labels):
    return np.array([-np.log(np.diag(pauli_channel([label], [0.5]))) for label in labels])


@cache
def _ideal(gate):
    return transfer(Operator(unitary_of(gate)).reverse_qargs())
