"""The judge's kinds of device, hard problems and verdict, against Qiskit, Cirq and closed forms."""

import csv

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import DensityMatrix, PauliList, Statevector

from cdrframework import Request, Setting, Task, Template
from cdrframework.circuits.twirling import Twirler
from cdrframework.raw import place
from tests.benchmarks.judge import folder, pauli_channel_device
from tests.benchmarks.judge.comparison import ratio_of
from tests.benchmarks.judge.device_kinds import draw_noise_of_kind, is_available
from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.interference import TESTS, wide_test
from tests.benchmarks.judge.noise import PAIR_LABELS
from tests.benchmarks.judge.pauli_channel_device import NoisyCircuit, PauliChannelDevice
from tests.benchmarks.judge.verdict import summary
from tests.benchmarks.judge.willow import WillowDevice, noise_model
from tests.shared_data import DATA
from tests.test_judge_devices import flipped

ENTANGLERS = [(0, 1), (2, 1), (1, 0), (1, 2), (0, 1)]
ANGLES = {"turning": [0.4, -1.1, 2.3, 0.8, 0.5], "clifford": np.pi / 2 * np.array([0, 2, 0, 2, 2])}
TERMS = Setting(PauliList(["IIZ", "IZI", "ZII", "IZZ", "ZZZ"]))


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "FOLDER", tmp_path)


def noise_of(kind, seed=0):
    if not is_available(kind):
        pytest.skip(f"The data for {kind} are absent.")
    return draw_noise_of_kind(kind, 3, ENTANGLERS, np.random.default_rng(seed), is_pauli=True, error=0.05)


def steps(angles):
    for angle, pair in zip(angles, ENTANGLERS, strict=True):
        step = QuantumCircuit(3)
        step.rx(angle, pair)
        step.rz(angle / 2, pair[1])
        step.cx(*pair)
        yield step


def joined(angles):
    circuit = QuantumCircuit(3)
    for step in steps(angles):
        circuit.compose(step, inplace=True)
    return circuit


def qiskits_means(noise, angles):
    means = 0
    for share, factor in noise.kinds_of_shots:
        state = DensityMatrix.from_label("000")
        for count, (step, pair) in enumerate(zip(steps(angles), map(sorted, ENTANGLERS), strict=True)):
            growth = 1 + (count / noise.heating.doubling) ** noise.heating.power if noise.heating else 1
            state = flipped(state.evolve(step), pair, PAIR_LABELS, factor * growth * noise.gates[*pair])
        means += share * np.array([state.expectation_value(pauli).real for pauli in TERMS.paulis])
    return means * np.where(TERMS.paulis.z, 1 - noise.readout.sum(axis=1), 1).prod(axis=1)


def measured(device, template, row, shots=400_000):
    request = Request(key="a", template=template, angles=row, setting=TERMS, shots=shots, seed=0)
    return device.measure(request, np.random.default_rng(0)).term_means(TERMS)


@pytest.mark.parametrize("angles", ANGLES.values(), ids=ANGLES)
@pytest.mark.parametrize("kind", ["heating", "shot to shot", "real rates"])
def test_every_way_to_simulate_a_kind_gives_qiskits_means_under_a_twirl(kind, angles, monkeypatch):
    noise = noise_of(kind)
    noise = attrs.evolve(noise, pulses=0 * noise.pulses, crosstalk={}, idle={})
    twirler = Twirler.of(template := Template.from_circuit(joined(angles)))
    half_turns = np.random.default_rng(1).random((1, len(twirler.template.angles))) < 0.5
    (row,), (flips,) = twirler.twirl(template.angles[np.newaxis], half_turns), twirler.frames(half_turns)[0]
    expected = qiskits_means(noise, angles) * (-1) ** (TERMS.paulis.z & flips).sum(axis=1)
    for device in DenseDevice(noise), PauliChannelDevice(noise):
        assert measured(device, twirler.template, row) == pytest.approx(expected, abs=0.006)
    monkeypatch.setattr(pauli_channel_device, "_MOST_HELD", 0)
    assert measured(PauliChannelDevice(noise), twirler.template, row) == pytest.approx(expected, abs=0.006)


def test_a_wait_a_pulse_and_crosstalk_damp_as_their_rates_say():
    noise = attrs.evolve(
        noise_of("steady"),
        gates=dict.fromkeys([(0, 1), (1, 2)], np.zeros(15)),
        pulses=np.array([[0, 0, 0], [0, 0, 0], [0.01, 0.02, 0.3]]),
        idle={2: np.array([0.03, 0.04, 0.5])},
        crosstalk={(0, 1): [((1, 2), "XZ", 0.05)]},
    )
    circuit = QuantumCircuit(3)
    circuit.x(2)
    circuit.cx([0, 0, 2], [1, 1, 1])
    means = NoisyCircuit(noise, Template.from_circuit(circuit), TERMS).means()
    assert means[:3] == pytest.approx([1, -np.exp(-2 * (0.03 + 2 * 0.07 + 2 * 0.05)), -np.exp(-2 * (0.03 + 2 * 0.07))])


def test_real_rates_are_those_of_the_file():
    noise = noise_of("real rates")
    with (DATA / "real_noise" / "pauli_lindblad.csv").open() as file:
        rates = {
            (row["device"], int(row["first_qubit"]), row["pauli"]): float(row["rate"]) for row in csv.DictReader(file)
        }
    of_bonds = [
        [rates.get((device, first + label.startswith("I"), label.strip("I"))) for label in PAIR_LABELS]
        for device, first, _ in rates
    ]
    assert noise.gates[0, 1].tolist() in of_bonds


def test_willow_is_cirqs_virtual_machine():
    import cirq

    from cdrplugins.converters.cirq_executor import CirqExecutor

    noise = noise_of("willow", seed=2)
    assert noise.couplers[0, 1] + noise.couplers[1, 2][1:] == noise.places
    template = place(Task(joined(ANGLES["turning"]), "ZZZ"), device := WillowDevice(noise)).template
    circuit = CirqExecutor(None, qubits=noise.places)._circuit(template, template.gates, template.angles)
    noisy = (circuit + cirq.measure(noise.places)).with_noise(noise_model())[:-1]
    state = cirq.DensityMatrixSimulator(dtype=np.complex128).simulate(noisy, qubit_order=noise.places)
    chances = device.chances(device.states(template, template.angles[np.newaxis]), TERMS)[0]
    assert chances == pytest.approx(state.final_density_matrix.diagonal().real, abs=2e-6)

    twirler = Twirler.of(template)
    half_turns = np.random.default_rng(0).random((2048, len(twirler.template.angles))) < 0.5
    states = device.states(twirler.template, twirler.twirl(np.tile(template.angles, (2048, 1)), half_turns))
    signs = (-1.0) ** (twirler.frames(half_turns)[0].astype(int) @ TERMS.paulis.z.T)
    twirled = (states[:, *(3 * TERMS.paulis.z.T)] * signs).mean(axis=0)
    assert NoisyCircuit(noise, twirler.template, TERMS).means() == pytest.approx(twirled, abs=0.003)


@pytest.mark.parametrize("family", TESTS)
def test_the_closed_form_of_a_test_is_that_of_the_state_vector_and_of_a_perfect_device(family):
    circuit, observable, (exact,) = wide_test(family, 7, np.random.default_rng(0))
    assert Statevector(circuit).expectation_value(observable).real == pytest.approx(exact)
    circuit, observable, (exact,) = wide_test(family, 51, rng := np.random.default_rng(0))
    template = Template.from_circuit(circuit)
    entanglers = [gate.qubits for gate in template.gates if gate.is_entangling]
    noise = attrs.evolve(draw_noise_of_kind("steady", 51, entanglers, rng, is_pauli=True), crosstalk={}).amplified(0)
    assert NoisyCircuit(noise, template, Setting(observable.paulis)).means() == pytest.approx([exact], abs=2e-5)


def test_silent_misses_are_counted_by_themselves():
    runs = [(0.5, []), (0.5, ["doubt"]), (1.5, []), (-3, []), (3, ["doubt"])]
    common = {"half_width": 1, "floor": 1, "raw": 1, "classical_error": 1}
    figures = summary([common | {"error": error, "warnings": warnings} for error, warnings in runs])
    names = "covered", "silent misses", "over 2, unwarned", "covered and warned"
    assert [figures[name] for name in names] == [0.4, 0.4, 1, 0.5]


def test_a_ratios_error_bar_is_its_scatter_between_draws():
    ratios, doubts = np.transpose(
        [ratio_of(*pair) for pair in np.random.default_rng(0).normal(0, [[1], [2]], (400, 2, 200))]
    )
    assert np.exp(np.log(ratios).mean()) == pytest.approx(0.5, rel=0.02)
    assert np.log(ratios).std() == pytest.approx(doubts.mean(), rel=0.12)
