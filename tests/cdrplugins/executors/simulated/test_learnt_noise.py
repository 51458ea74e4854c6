"""A `PauliNoise` drives the simulated devices. The reference applies each of its errors to Qiskit's density matrix."""

from functools import cache

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, RZGate, SXGate
from qiskit.quantum_info import DensityMatrix, Pauli, PauliList

from cdrframework import CDRError, Gate, PauliNoise, Request, Setting, Task, Template, noisy_values
from cdrframework.noise.keys import LETTERS
from cdrplugins.executors import AerDensityMatrix, NoisyMPS, NoisyPauli

EXECUTORS = [NoisyPauli, NoisyMPS, AerDensityMatrix]
EDGES, QUBITS = [(0, 1), (1, 2), (2, 3)], [(0,), (1,), (2,), (3,)]
PLACES = {"pair": [(0, 1), (2, 1), (2, 3)], "static": EDGES, "driven": EDGES, "joint": EDGES, "constant": [()]}
PLACES |= dict.fromkeys(("gate", "idle", "preparation", "readout"), QUBITS)
KEYS = [(kind, place, letters) for kind, places in PLACES.items() for place in places for letters in LETTERS[kind]]
NOISE = PauliNoise(dict(zip(KEYS, np.random.default_rng(0).exponential(0.006, len(KEYS)), strict=True)))
LABELS = ["ZIII", "IZII", "IIZZ", "IZZI", "ZZZZ", "IIIZ"]


def struck(state, kind, place, times=1):
    for letters in LETTERS[kind]:
        chance = (1 - np.exp(-2 * times * NOISE.rates[kind, place, letters])) / 2
        state = (1 - chance) * state + chance * state.evolve(Pauli(letters[::-1]), list(place))
    return state


@cache
def circuit_and_means(angle):
    circuit, state = QuantumCircuit(4), DensityMatrix.from_label("0000")
    for qubit in QUBITS:
        state = struck(state, "preparation", qubit)

    def pulse(state, qubit):
        circuit.sx(qubit), circuit.rz(angle, qubit)
        return struck(state.evolve(SXGate(), [qubit]), "gate", (qubit,)).evolve(RZGate(angle), [qubit])

    # Pulses follow a gate on their qubit at once, which is where the layers have them.
    busy = range(4)
    for pairs in ([(0, 1), (2, 3)], [(2, 1)], [(0, 1), (2, 3)], []):
        for qubit in [*busy, *busy]:
            state = pulse(state, qubit)
        busy = [qubit for pair in pairs for qubit in pair]
        for pair in pairs:
            circuit.cx(*pair)
            state = struck(state.evolve(CXGate(), list(pair)), "pair", pair)
        for qubit in set(range(4)) - set(busy) if pairs else ():
            state = struck(state, "idle", (qubit,))
        for edge in set(EDGES) - {tuple(sorted(pair)) for pair in pairs} if pairs else ():
            state = struck(struck(state, "static", edge), "driven", edge, len(set(edge) & set(busy)))
    for kind in ("readout", "joint"):
        for place in PLACES[kind]:
            state = struck(state, kind, place)
    means = [state.expectation_value(Pauli(label)).real for label in LABELS]
    return circuit, np.exp(-2 * NOISE.rates["constant", (), ""]) * np.array(means)


def means_on(executor, circuit, shots):
    template, setting = Template.from_circuit(circuit), Setting(PauliList(LABELS))
    request = Request(key="only", template=template, angles=template.angles, setting=setting, shots=shots, seed=0)
    return executor.measure(request, np.random.default_rng(0)).term_means(setting)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_every_kind_of_error_acts_on_the_means(executor):
    circuit, means = circuit_and_means(0.4)
    assert np.abs(means).min() > 0.01
    assert np.allclose(means_on(executor(NOISE, infinite_shots=True), circuit, 1), means, atol=1e-6)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_and_on_single_shots(executor):
    circuit, means = circuit_and_means(0.0)
    assert np.allclose(means_on(executor(NOISE), circuit, 10**6), means, atol=0.004)


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_delay_has_idle_errors_by_its_length_and_a_neighbour_outside_dephases(executor):
    rates = {("idle", (0,), "Z"): 0.01, ("pair", (0, 1), "IX"): 0.0, ("static", (0, 5), "ZZ"): 0.1}
    circuit = QuantumCircuit(2)
    circuit.h(0), circuit.cx(0, 1)
    device = executor(PauliNoise(rates, idle_seconds=1e-7), infinite_shots=True)
    template, setting = Template.from_circuit(circuit), Setting(PauliList(["XX"]))
    waiting = Template(2, [*template.gates, Gate("delay", (0,), 300, unit="ns")], [])
    request = Request(key="only", template=waiting, angles=waiting.angles, setting=setting, shots=1, seed=0)
    assert device.measure(request, np.random.default_rng(0)).term_means(setting) == pytest.approx([np.exp(-0.26)])


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_circuit_on_other_qubits_is_refused(executor):
    circuit = QuantumCircuit(6)
    circuit.h(3), circuit.cx(3, 5)
    with pytest.raises(CDRError, match=r"other qubits: the circuit uses qubit 5"):
        noisy_values([Task(circuit, "ZIZIII")], executor(NOISE), shots=10)


def test_a_pair_without_rates_gives_a_warning():
    circuit = QuantumCircuit(4)
    circuit.cx(0, 3)
    template, setting = Template.from_circuit(circuit), Setting(PauliList(["IIIZ"]))
    request = Request(key="only", template=template, angles=template.angles, setting=setting, shots=1, seed=0)
    assert "no error for cx on qubits [0, 3]" in NoisyMPS(NOISE).measure(request, np.random.default_rng(0)).warnings[0]


@pytest.mark.parametrize("executor", EXECUTORS)
def test_the_noise_of_an_rzz_is_that_of_a_quarter_turn_with_a_warning(executor):
    noise = PauliNoise({(kind, (0, 1), "XI"): rate for kind, rate in (("pair", 0.1), ("turn", 0.2), ("partial", 0.4))})
    template, setting = Template(2, [Gate("cx", (0, 1))], []), Setting(PauliList(["IZ"]))
    request = Request(key="only", template=template, angles=template.angles, setting=setting, shots=1, seed=0)
    measurement = executor(noise, infinite_shots=True).measure(request, np.random.default_rng(0))
    assert measurement.term_means(setting) == pytest.approx([np.exp(-0.6)])
    assert '"partial" rates were left out' in measurement.warnings[0]


def test_circuits_are_compiled_to_the_gate_that_the_noise_is_for():
    circuit = QuantumCircuit(2)
    circuit.cx(0, 1)
    assert "cz" in NoisyMPS(PauliNoise(NOISE.rates, entangler="cz")).compile(circuit).count_ops()


@pytest.mark.parametrize("executor", EXECUTORS)
def test_a_saved_file_is_the_same_device_and_other_rates_are_another(executor, tmp_path):
    NOISE.save(path := tmp_path / "noise.json")
    assert executor(str(path)).fingerprint() == executor(NOISE).fingerprint()
    assert executor(PauliNoise({**NOISE.rates, KEYS[-1]: 0.5})).fingerprint() != executor(NOISE).fingerprint()
    path.write_text(path.read_text()[:200])
    with pytest.raises(CDRError, match=r"noise\.json is damaged"):
        executor(path)
