"""A device of 8 to 12 qubits with Pauli noise and a faulty rzz. All twirls of a row are simulated as one."""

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
from tests.benchmarks.judge.noise import PAIR_LABELS

_OUTCOMES = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])


class TwirledDevice(NoisyExecutor):
    """It has the noise's `gates`, `pulses`, even `readout` and `rzz`. At a quarter turn the excess is a ZZ error."""

    takes_sweeps = True

    def __init__(self, noise):
        self.noise, self.width = noise, len(noise.readout)

    def fingerprint(self):
        return self.noise.readout.tolist()

    def compile_with_rzz(self, circuit):
        return with_rzz_kept(circuit)

    def run(self, order):
        circuits = defaultdict(list)
        for request in order.requests:
            circuits[request.template.digest, request.setting].append(request)
        for requests in circuits.values():
            template, setting = requests[0].template, requests[0].setting
            carried = Template(self.width, _with_carriers(template.gates + setting.basis_change), template.angles)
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
                errors = {gate: self._error(gate, growths[first], turned[first] - rows[first]) for gate in noisy}
                rng, shots = requests[first].rng(), [requests[number].shots for number, _, _ in twirls]
                bits = self._sampled(carried, operations, errors, plain, setting.qubits, sum(shots), rng)
                bits ^= rng.random(bits.shape) < self.noise.readout[list(setting.qubits), 0]
                parts = zip(twirls, np.split(bits, np.cumsum(shots)[:-1]), strict=True)
                order.deliver({requests[at].key: Measurement.from_bits(own ^ flips) for (at, _, flips), own in parts})

    def _error(self, gate, growths, twirled_excess):
        """Its transfer matrix's diagonal, with the first qubit as the high index."""
        if len(gate.qubits) == 1:
            return np.diag(pauli_channel("XYZ", self.noise.pulses[gate.qubits[0]]))
        pair = tuple(sorted(gate.qubits))
        rates = self.noise.gates[pair]
        if gate.name == "id":
            own, slot = self.noise.rzz[pair], int(gate.value)
            rates = (own.steady + growths[slot] * own.growing) * (own.early if gate.unit == "early" else 1 - own.early)
            rates[-1] += twirled_excess[slot] ** 2 / 8
        diagonal = np.exp(-2 * rates @ _clashes()).reshape(4, 4)
        return (diagonal if pair == gate.qubits else diagonal.T).ravel()

    def _sampled(self, template, operations, errors, row, qubits, shots, rng):
        in_qiskits_order = {gate: np.diag(one.reshape(-1, 4).T.ravel()) for gate, one in errors.items()}
        tables = np.array([twirled_fidelities(one) for one in in_qiskits_order.values()])
        state = TwirledState(NoisyOperations(operations, tables), self.width, row).without_folds()
        if state.is_clifford:
            return state.sampler(2 * np.isin(np.arange(self.width), qubits))(shots, rng)

        def matrix_of(gate):
            ideal = np.eye(16) if gate.name == "id" else _ideal(gate._replace(qubits=()))
            return in_qiskits_order[gate] @ ideal if gate in errors else ideal

        rotations = np.tile(np.eye(4), (len(row), 1, 1))
        rotations[:, 1, 1] = rotations[:, 2, 2] = np.cos(row)
        rotations[:, 2, 1], rotations[:, 1, 2] = np.sin(row), -np.sin(row)
        dense = DenseState.evolved(GateProgram.of(template, range(self.width), matrix_of).fused(rotations))
        return rng.permutation(dense.sample(dict.fromkeys(qubits, _OUTCOMES), shots, rng).T)


def _with_carriers(gates):
    """Each rzz as an rz between perfect cx, and those between two id that carry its noise."""
    for gate in gates:
        if gate.name != "rzz":
            yield gate
            continue
        early, late = (Gate("id", gate.qubits, gate.slot, unit=unit) for unit in ("early", "late"))
        cx = Gate("cx", gate.qubits, unit="perfect")
        yield from (early, cx, Gate("rz", gate.qubits[1:], slot=gate.slot), cx, late)


@cache
def _clashes():
    return np.array([-np.log(np.diag(pauli_channel([label], [0.5]))) for label in PAIR_LABELS])


@cache
def _ideal(gate):
    return transfer(Operator(unitary_of(gate)).reverse_qargs())
