"""Whole runs on a device's own rzz."""

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, Statevector
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

from cdrframework import ClassicalSimulator, Gate, Mitigator, Request, Setting, Template, mitigate
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import AerDensityMatrix, NoisyMPS, NoisyPauli
from cdrplugins.generators import MCMC
from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.noise import draw_noise, with_rzz
from tests.references import exact

PAIRS = [(0, 1), (1, 2)]


def floquet(cycles=4):
    circuit = QuantumCircuit(3)
    for _ in range(cycles):
        circuit.rx(0.9, range(3))
        circuit.rz(0.3, range(3))
        circuit.rzz(-np.pi / 3, [0, 1], [1, 2])
    return circuit


def faulty(*excesses):
    """An rzz whose noise is mostly at angles between the Clifford ones."""
    rng = np.random.default_rng(1)
    noise = with_rzz(draw_noise(3, PAIRS, rng, is_pauli=True, error=0.02, pattern="uneven"), rng)
    rzz = {
        pair: attrs.evolve(own, excess=excess, ripple=0, bump=1, growing=noise.gates[pair], steady=0.2 * own.steady)
        for (pair, own), excess in zip(noise.rzz.items(), excesses, strict=True)
    }
    return DenseDevice(attrs.evolve(noise, rzz=rzz))


def depolarising():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 2), ["cx", "rzz"])
    return model


def test_the_excess_is_taken_off_and_the_noise_between_clifford_angles_is_learnt():
    result = mitigate(floquet(), "IZI", faulty(0.06, -0.03), shots=10**6, twirls=32, native_rzz=True, seed=1)
    assert result.diagnostics["rzz_excess"] == pytest.approx(np.array([[0, 1, 0.06], [1, 2, -0.03]]), abs=0.002)
    half_width = result.interval[1] - result.value
    assert abs(result.value - exact(floquet(), "IZI")) < half_width < 0.015
    assert not result.warnings


def test_without_folds_the_result_says_that_the_noise_is_a_guess():
    options = {"shots": 10**4, "twirls": 4, "noise_scales": (1,), "native_rzz": True, "seed": 1}
    assert "Give noise_scales=(1, 3)" in mitigate(floquet(1), "IXI", faulty(0, 0), **options).warnings[0]


def test_an_excess_that_moves_after_the_tuning_is_in_the_interval():
    class Moving(DenseDevice):
        compile_with_rzz = DenseDevice.compile_with_rzz

        def run(self, order):
            (faulty(0.0, 0.0) if "probe" in order.requests[0].key else faulty(0.05, 0.05)).run(order)

    result = mitigate(floquet(), "IXI", Moving(faulty(0, 0).noise), shots=10**6, twirls=16, native_rzz=True, seed=1)
    assert 0.01 < abs(result.value - exact(floquet(), "IXI")) < result.interval[1] - result.value
    assert "moved by about 0.05" in result.warnings[0]


@pytest.mark.parametrize("kind", [NoisyMPS, NoisyPauli, AerDensityMatrix])
def test_each_simulated_device_gives_an_rzz_its_error_once(kind):
    circuit = QuantumCircuit(2)
    circuit.ry(0.8, [0, 1])
    circuit.rzz(-0.5, 0, 1)
    executor = kind(depolarising(), infinite_shots=True)
    result = mitigate(circuit, "IX", executor, shots=10**4, twirls=4, noise_scales=(1, 3), native_rzz=True, seed=1)
    assert result.training.target[:, 0] == pytest.approx(exact(circuit, "IX") * 0.97 ** np.array([1, 3]))
    assert result.value == pytest.approx(exact(circuit, "IX"), abs=2e-3)


def test_noisy_pauli_takes_a_folded_clifford_row_for_one_and_turns_the_noise_inside_its_fold():
    model = NoiseModel()
    model.add_all_qubit_quantum_error(pauli_error([("IX", 0.1), ("II", 0.9)]), ["cx", "rzz"])
    gates = [Gate("sx", (0,)), Gate("rzz", (0, 1), slot=0), Gate("x", (1,)), Gate("rzz", (0, 1), slot=1)]
    template, setting = Template(2, gates, [1.0, 1.0]), Setting(PauliList(["IY"]))
    request = Request(key="a", template=template, angles=template.angles, setting=setting, shots=200_000, seed=0)
    quick, dense = (
        one.measure(request, np.random.default_rng(0))
        for one in (NoisyPauli(model), NoisyMPS(model, infinite_shots=True))
    )
    assert quick.packed_bits is not None
    assert quick.term_means(setting) == pytest.approx(dense.term_means(setting), abs=0.006)


def test_it_is_the_default_only_where_the_twin_expects_to_gain():
    def choice(circuit, **options):
        return Mitigator(faulty(0, 0), shots=10**6, **options).plan(circuit, "IZI").native_rzz

    assert choice(floquet(16), ansatz=Twin(max_paulis=4)) is True
    assert choice(floquet(16), ansatz=Twin(max_paulis=4), native_rzz=False) is False
    assert choice(floquet(2)) is False
    assert choice(floquet(16), ansatz="linear") is False


def test_plugins_that_know_nothing_of_rzz_never_meet_one():
    class ByHand(ClassicalSimulator):
        def prepare(self, template, paulis):
            assert {gate.name for gate in template.gates} == {"rz", "sx", "cx"}
            return lambda rows: [[Statevector(template.bind(row)).expectation_value(paulis[0]).real] for row in rows]

    class Logging(NoisyMPS):
        def run(self, order):
            super().run(order)

    assert Mitigator(Logging(depolarising()), ansatz="linear").plan(floquet(), "IZI").native_rzz is None
    plugins = {
        "simulator": ByHand(),
        "generator": MCMC(circuits=4, kept=4, starts=4, burn_in=0, max_steps=10),
        "ansatz": "linear",
    }
    result = mitigate(floquet(2), "IZI", NoisyMPS(depolarising(), alpha=0), native_rzz=True, seed=1, **plugins)
    assert result.noisy == pytest.approx(exact(floquet(2), "IZI"), abs=0.02)
