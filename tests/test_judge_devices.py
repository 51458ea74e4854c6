"""The judge's density matrix, against Qiskit's channels on qubits and plain matrices on qutrits."""

from functools import reduce

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RXGate, RZGate, RZXGate, RZZGate
from qiskit.quantum_info import DensityMatrix, Pauli, PauliList, pauli_basis
from qiskit_aer.noise import amplitude_damping_error, pauli_error

from cdrframework import Gate, Request, Setting, Template
from tests.benchmarks.judge.channels import LEAKED
from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.noise import PAIR_LABELS, draw_noise, with_rzz
from tests.benchmarks.judge.twirled_device import TwirledDevice

PAIRS = [(0, 1), (1, 2)]


def noise_with(faults):
    """From the first seed that has crosstalk."""
    draws = (
        draw_noise(3, PAIRS, np.random.default_rng(seed), is_pauli=False, error=0.05, faults=faults)
        for seed in range(9)
    )
    return next(one for one in draws if one.crosstalk)


def flipped(state, qubits, labels, rates):
    for label, rate in zip(labels, rates, strict=True):
        chance = -np.expm1(-2 * rate) / 2
        error = pauli_error([(label[::-1], chance), ("I" * len(label), 1 - chance)])
        state = state.evolve(error.to_quantumchannel(), list(qubits))
    return state


def test_every_fault_of_qubits_acts_as_in_qiskit():
    noise = noise_with(("decay", "over-rotation", "coupling", "preparation"))
    starts = [np.diag([1 - noise.preparation[qubit], noise.preparation[qubit]]) for qubit in (2, 1, 0)]
    circuit, state = QuantumCircuit(3), DensityMatrix(reduce(np.kron, starts))
    for control, target, angle in ((0, 1, 0.4), (1, 2, 1.1), (1, 0, -0.7)):
        pair, layer = tuple(sorted((control, target))), QuantumCircuit(3)
        layer.sx(control)
        state = state.evolve(layer).evolve(RXGate(noise.sx_excess[control]), [control])
        state = flipped(state, [control], "XYZ", noise.pulses[control])
        rest = QuantumCircuit(3)
        rest.rz(angle, control)
        rest.cx(control, target)
        circuit.compose(layer.compose(rest), inplace=True)
        state = state.evolve(rest).evolve(RZXGate(noise.cx_excess[pair]), [control, target])
        state = flipped(state, pair, PAIR_LABELS, noise.gates[pair])
        ((edge, label, rate),) = noise.crosstalk[pair]
        state = flipped(state.evolve(RZZGate(noise.couplings[edge]), list(edge)), edge, [label], [rate])
        for qubit in range(3):
            state = state.evolve(RZGate(noise.detunings[qubit]), [qubit])
            state = state.evolve(amplitude_damping_error(noise.decay[qubit]).to_quantumchannel(), [qubit])
            state = flipped(state, [qubit], "XYZ", noise.idle[qubit] * (qubit not in pair))
    template = Template.from_circuit(circuit)
    values = DenseDevice(noise).states(template, template.angles[np.newaxis]).ravel()
    expected = [state.expectation_value(Pauli(label[::-1])).real for label in pauli_basis(3).to_labels()]
    assert values == pytest.approx(expected, abs=1e-5)


def test_an_excited_qubit_leaks_at_its_rate_and_the_trace_stays_one():
    noise = noise_with(("leakage",))
    quiet = attrs.evolve(
        noise, gates=dict.fromkeys(PAIRS, np.zeros(15)), pulses=np.zeros((3, 3)), crosstalk={}, idle={}
    )
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.rz(0.3, 2)
    circuit.cx(0, 1)
    template = Template.from_circuit(circuit)
    (state,) = DenseDevice(quiet).states(template, template.angles[np.newaxis])
    chances = state[np.ix_(*[[0, LEAKED]] * 3)]
    assert chances.sum() == pytest.approx(1)
    assert [chances[1].sum(), chances[:, 1].sum(), chances[..., 1].sum()] == pytest.approx(
        [noise.leakage[0], noise.leakage[1], 0], abs=1e-7
    )


def test_both_faults_of_an_rzz_act_as_in_qiskit_on_both_devices():
    noise = with_rzz(
        draw_noise(2, PAIRS[:1], np.random.default_rng(3), is_pauli=True, error=0.2), np.random.default_rng(5)
    )
    noise = attrs.evolve(noise, readout=0 * noise.readout, pulses=0 * noise.pulses, crosstalk={}, idle={})
    own, angle = noise.rzz[0, 1], 0.9
    rates = own.steady + own.growing * ((angle / (np.pi / 2)) ** own.power + own.bump * np.sin(2 * angle))
    state = DensityMatrix.from_label("00").evolve(RXGate(np.pi / 2), [0])
    state = flipped(state, [0, 1], PAIR_LABELS, own.early * rates)
    state = state.evolve(RZZGate((1 + own.excess) * angle + own.ripple * np.sin(2 * angle)))
    state = flipped(state, [0, 1], PAIR_LABELS, (1 - own.early) * rates)
    template = Template(2, [Gate("sx", (0,)), Gate("rzz", (1, 0), slot=0)], [angle])
    setting = Setting(PauliList(["IX", "ZI", "ZX"]))
    request = Request(key="a", template=template, angles=template.angles, setting=setting, shots=10**6, seed=0)
    for device in (DenseDevice(noise), TwirledDevice(noise)):
        means = device.measure(request, np.random.default_rng(0)).term_means(setting)
        assert means == pytest.approx([state.expectation_value(one).real for one in setting.paulis], abs=0.004)


def test_trajectories_give_the_means_of_qiskits_density_matrix():
    noise = draw_noise(3, PAIRS, np.random.default_rng(1), is_pauli=True, error=0.1, pattern="heavy-tailed")
    noise = attrs.evolve(noise, readout=0 * noise.readout, pulses=0 * noise.pulses, crosstalk={}, idle={})
    circuit, state = QuantumCircuit(3), DensityMatrix.from_label("000")
    for angle, pair in zip([0.4, -1.1, 2.3, 0.8, 0.5], PAIRS * 3, strict=False):
        step = QuantumCircuit(3)
        step.rx(angle, pair)
        step.rz(angle / 2, pair[1])
        step.cx(*pair)
        circuit.compose(step, inplace=True)
        state = flipped(state.evolve(step), list(pair), PAIR_LABELS, noise.gates[pair])
    template, setting = Template.from_circuit(circuit), Setting(PauliList(["IIZ", "IYI", "ZII", "ZYI", "IYZ", "ZYZ"]))
    request = Request(key="a", template=template, angles=template.angles, setting=setting, shots=10**6, seed=0)
    means = TwirledDevice(noise, 2**14).measure(request, np.random.default_rng(0)).term_means(setting)
    assert means == pytest.approx([state.expectation_value(one).real for one in setting.paulis], abs=0.006)
