"""A device's gates and errors as transfer matrices, in the basis I, X, Y, Z and, where qubits leak, a fifth state."""

import itertools
from collections import defaultdict
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from qiskit.circuit.library import CXGate, RXGate, RZGate, RZXGate, RZZGate, SXGate, XGate
from qiskit.quantum_info import PTM, Operator

from tests.benchmarks.judge.noise import PAIR_LABELS, clashes

LEAKED, _SEEPAGE = 4, 0.05


def transfer(gate):
    """With the gate's first qubit as the high index."""
    return PTM(Operator(gate).reverse_qargs()).data.real


_CX = transfer(CXGate())


@cache
def _excess(angle):
    return transfer(RZXGate(angle))


def pauli_channel(labels, rates):
    return np.diag(np.exp(-2 * np.asarray(rates) @ [clashes(label) for label in labels]))


def damping_channel(chance):
    return np.diag([1, np.sqrt(1 - chance), np.sqrt(1 - chance), 1 - chance]) + chance * np.eye(4, k=-3)


class Mixed(NamedTuple):
    """A channel that acts as far as the noise of an rzz has grown at the angle in its slot."""

    matrix: np.ndarray
    slot: int


class Channels:
    """`has_defect` says whether the defect is on."""

    def __init__(self, noise, has_defect):
        self.noise, self.has_defect, self.size = noise, has_defect, 4 + bool(noise.leakage)
        self.of_gate, self.after_layer = cache(self._of_gate), cache(self._after_layer)
        self.around_rzz = cache(self._around_rzz)

    def in_time_order(self, gates):
        """(qubits, a matrix, a `Mixed` or a slot's number), in layers of CX that run as early as they can."""
        depths, layers, counts = defaultdict(int), defaultdict(list), itertools.count()
        for gate in gates:
            if gate.name == "cx" and self.noise.heating:
                gate = gate._replace(value=next(counts))
            depth = max(depths[qubit] for qubit in gate.qubits)
            layers[depth].append(gate)
            depths.update(dict.fromkeys(gate.qubits, depth + gate.is_entangling))
        for depth in sorted(layers):
            for gate in layers[depth]:
                if gate.name != "rzz":
                    yield gate.qubits, gate.slot if gate.slot >= 0 else self.of_gate(gate)
                    continue
                early, opening, closing, late = self.around_rzz(pair := tuple(sorted(gate.qubits)))
                yield from [(pair, Mixed(early, gate.slot)), (pair, opening), (pair[1:], gate.slot)]
                yield from [(pair, closing), (pair, Mixed(late, gate.slot))]
            if pairs := frozenset(tuple(sorted(gate.qubits)) for gate in layers[depth] if gate.is_entangling):
                yield from self.after_layer(pairs)

    def start(self, qubit):
        return np.array([1, 0, 0, 1 - 2 * self.noise.preparation.get(qubit, 0), 0])[: self.size]

    def _of_gate(self, gate):
        noise, qubit = self.noise, gate.qubits[0]
        if gate.name == "rz":
            return self._widened(transfer(RZGate(gate.value)))
        if gate.name != "cx":
            excess = transfer(RXGate(noise.sx_excess.get(qubit, 0) * (1 if gate.name == "sx" else 2)))
            ideal = transfer(SXGate() if gate.name == "sx" else XGate())
            return self._widened(pauli_channel("XYZ", noise.pulses[qubit]) @ excess @ ideal)
        pair = tuple(sorted(gate.qubits))
        labels = PAIR_LABELS if pair == gate.qubits else [label[::-1] for label in PAIR_LABELS]
        # On a device that heats up, its value is the count of those before it.
        rates = noise.gates[pair] * (noise.heating.factor(gate.value) if noise.heating else 1)
        whole = pauli_channel(labels, rates) @ _excess(noise.cx_excess.get(pair, 0))
        whole = self._widened(whole @ _CX, beside_a_leak=np.diag([1, 0, 0, 1]))
        return np.kron(*map(self._leaking, gate.qubits)) @ whole if noise.leakage else whole

    def _around_rzz(self, pair):
        """What comes before and after the rz that stands for it: perfect CX with the steady noise, and the growing."""
        own, cx = self.noise.rzz[pair], _CX
        before, after, early, late = (
            pauli_channel(PAIR_LABELS, share * rates)
            for rates in (own.steady, own.growing)
            for share in (own.early, 1 - own.early)
        )
        closing = self._widened(after @ cx, beside_a_leak=np.diag([1, 0, 0, 1]))
        closing = np.kron(*map(self._leaking, pair)) @ closing if self.noise.leakage else closing
        return self._widened(early), self._widened(cx @ before), closing, self._widened(late)

    def _after_layer(self, pairs):
        noise, busy, parts = self.noise, {qubit for pair in pairs for qubit in pair}, defaultdict(list)
        for edge, label, rate in (one for pair in sorted(pairs) for one in noise.crosstalk.get(pair, ())):
            parts[edge].append(pauli_channel([label], [rate]))
        for edge, angle in noise.couplings.items():
            parts[edge] += [transfer(RZZGate(angle))] * (edge not in pairs)
        for qubit, rates in noise.idle.items():
            parts[qubit,] += [pauli_channel("XYZ", rates)] * (qubit not in busy)
        for qubit, chance in noise.decay.items():
            parts[qubit,].append(damping_channel(chance))
        for qubit, angle in noise.detunings.items():
            parts[qubit,].append(transfer(RZGate(angle)))
        if self.has_defect:
            parts[noise.defect[0],].append(damping_channel(noise.defect[1]))
        return [(qubits, self._widened(reduce(np.matmul, own))) for qubits, own in parts.items() if own]

    def _leaking(self, qubit):
        """State 1 leaks, and a leaked qubit seeps back into it."""
        chance, matrix = self.noise.leakage[qubit], np.zeros((5, 5))
        matrix[:4, :4] = PTM(Operator(np.diag([1, np.sqrt(1 - chance)]))).data.real
        matrix[LEAKED] = chance / 2, 0, 0, -chance / 2, 1 - _SEEPAGE
        matrix[[0, 3], LEAKED] = _SEEPAGE, -_SEEPAGE
        return matrix

    def _widened(self, matrix, beside_a_leak=None):
        """Nothing acts on a leaked qubit. A gate with one dephases the other qubit."""
        if self.size == 4:
            return matrix
        if len(matrix) == 4:
            wide = np.eye(5)
            wide[:4, :4] = matrix
            return wide
        wide = np.eye(25).reshape(5, 5, 5, 5)
        wide[:4, :4, :4, :4] = matrix.reshape(4, 4, 4, 4)
        if beside_a_leak is not None:
            wide[:4, LEAKED, :4, LEAKED] = wide[LEAKED, :4, LEAKED, :4] = beside_a_leak
        return wide.reshape(25, 25)
