from itertools import islice

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error

from cdrframework import (
    CDRWarning,
    Mitigator,
    TrainingSetGenerator,
    is_clifford,
    load_run,
    mitigate,
    mitigate_data,
    mitigate_many,
)
from cdrplugins.ansatzes import Twin
from cdrplugins.ansatzes.twin import ansatz
from cdrplugins.ansatzes.twin.correcting.curves import USUAL_BENDS
from cdrplugins.ansatzes.twin.correcting.pooling import bends_beside
from cdrplugins.executors import NoisyMPS, NoisyPauli
from tests.benchmarks.judge.devices import AsOffered
from tests.circuits import free_ising, hardware_efficient, ising, two_turns
from tests.references import OBSERVABLE, Depolarising, exact, never, small_circuit

STAGGERED = SparsePauliOp.from_sparse_list([("Z", [site], (-1) ** site / 5) for site in range(5)], 5)


def xxz_chain():
    circuit = QuantumCircuit(5)
    circuit.x([1, 3])
    for _ in range(7):
        for pair in ((0, 1), (2, 3), (1, 2), (3, 4)):
            circuit.rxx(0.2, *pair)
            circuit.ryy(0.2, *pair)
            circuit.rzz(0.8, *pair)
    return circuit


def half_width(result):
    return result.interval[1] - result.value


def test_a_deep_chain_whose_paths_interfere_is_right():
    result = mitigate(xxz_chain(), STAGGERED, "noisy-mps", shots=10**6, seed=1)
    assert result.noisy < 0.4
    assert abs(result.value - 0.8265) < half_width(result) < 0.012
    assert result.warnings == ()
    assert is_clifford(result.training.angles).all()
    assert result.diagnostics["classical_value"] == pytest.approx(0.8265, abs=1e-3)
    assert "the device was not needed" in str(result)


def test_the_interval_holds_on_the_readmes_layers():
    circuit = QuantumCircuit(4)
    for _ in range(4):
        circuit.rx(0.3, range(4))
        circuit.rzz(0.5, [0, 2, 1], [1, 3, 2])
    circuit.ry(0.4, 0)
    observable = SparsePauliOp(["IIIZ", "IZZI", "IIXX"], [1, 1, 0.5])
    results = [mitigate(circuit, observable, "noisy-mps", shots=10**6, seed=seed) for seed in range(12)]
    errors, widths = np.array([[abs(one.value - exact(circuit, observable)), half_width(one)] for one in results]).T
    assert (errors < widths).sum() >= 10
    assert widths.mean() < min(0.008, 5 * errors.mean())


@attrs.frozen
class WeakTarget(NoisyPauli):
    """Only the target, which alone is not Clifford, loses a tenth of its signal."""

    def run(self, order):
        targets = {request.key for request in order.requests if not is_clifford(request.angles).all()}

        def deliver(measurements):
            weakened = {
                key: attrs.evolve(measurements[key], means=0.9 * measurements[key].means)
                for key in targets & {*measurements}
            }
            order.deliver(measurements | weakened)

        NoisyPauli.run(self, attrs.evolve(order, deliver=deliver))


@pytest.mark.parametrize("max_paulis", [None, 4])
def test_the_twin_sets_only_a_factor(max_paulis):
    options = {"ansatz": Twin(max_paulis=max_paulis), "shots": 10**7, "seed": 1}
    full, weak = (mitigate(xxz_chain(), STAGGERED, kind(alpha=0.4), **options) for kind in (NoisyPauli, WeakTarget))
    assert weak.value / full.value == pytest.approx(0.9, abs=0.005)
    assert any("differs from the twin's own" in warning for warning in weak.warnings) == (max_paulis is None)


def test_a_useless_twin_still_mitigates_and_says_when_it_lacks_levels():
    options = {"ansatz": Twin(max_paulis=2), "shots": 10**6, "seed": 1}
    result = mitigate(xxz_chain(), STAGGERED, NoisyPauli(alpha=0.4), **options)
    assert max(result.diagnostics["classical_value"], result.noisy) < 0.8265 - 0.2
    assert abs(result.value - 0.8265) < min(0.04, half_width(result))
    assert "has not converged" in str(result)
    unfolded = mitigate(xxz_chain(), STAGGERED, NoisyPauli(alpha=0.4), noise_scales=(1,), **options)
    assert any("rests on assumptions" in warning for warning in unfolded.warnings)
    assert abs(unfolded.value - 0.8265) < 2 * half_width(unfolded)


def test_the_learnt_noise_is_the_devices():
    model, errors, flips = NoiseModel(), {(0, 1): 0.004, (1, 2): 0.02, (2, 3): 0.008}, [0.01, 0.05, 0.0, 0.02]
    for pair, error in errors.items():
        model.add_quantum_error(depolarizing_error(error * 16 / 15, 2), "cx", pair)
    for qubit, flip in enumerate(flips):
        model.add_readout_error(ReadoutError([[1 - flip / 2, flip / 2], [1.5 * flip, 1 - 1.5 * flip]]), [qubit])
    circuit = hardware_efficient(4, 6, np.random.default_rng(0), spread=0.6)
    noise = mitigate(circuit, ising(4), NoisyMPS(model), shots=3 * 10**6, seed=1).diagnostics["noise"]
    assert {(first, second): error for first, second, error in noise["pairs"]} == pytest.approx(errors, abs=0.002)
    assert [flip for _, flip in noise["readout"]] == pytest.approx(flips, abs=0.003)


def test_means_alone_are_enough():
    result = mitigate(xxz_chain(), STAGGERED, AsOffered(NoisyMPS(), "means", None), shots=10**6, seed=1)
    assert abs(result.value - 0.8265) < half_width(result) < 0.015


def test_it_refits_data_that_were_taken_for_a_line(tmp_path):
    line = mitigate(xxz_chain(), STAGGERED, "noisy-mps", ansatz="calibration", shots=10**6, seed=1, store=tmp_path)
    (twin,) = load_run(tmp_path).refit("twin").results
    assert abs(twin.value - 0.8265) < min(half_width(twin), abs(line.value - 0.8265) / 3)


def test_a_wide_circuit_on_a_routed_fake_device():
    circuit = free_ising(60, 4)
    middle = SparsePauliOp.from_sparse_list([("Z", [site], 0.05) for site in range(20, 40)], 60)
    # Each light cone is that of the middle of a chain of 18.
    truth = exact(free_ising(18, 4), "I" * 9 + "Z" + "I" * 8)
    result = mitigate(circuit, middle, NoisyPauli("fake_torino"), shots=300_000, seed=1)
    assert abs(result.value - truth) < half_width(result) < abs(result.noisy - truth) / 10


@pytest.mark.parametrize(
    "options", [{"generator": "steered-swap"}, {"twirls": 0}, {"shots_per_circuit": 100}, {"shots": 150}]
)
def test_where_it_cannot_have_its_own_data_the_default_is_a_line(options):
    result = mitigate(small_circuit(), OBSERVABLE, Depolarising(), seed=1, **options)
    assert "classical_value" not in result.diagnostics
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE))


def test_without_twirls_it_warns():
    result = mitigate(small_circuit(), OBSERVABLE, "noisy-mps", ansatz="twin", twirls=0, seed=1)
    assert any("not twirled" in warning for warning in result.warnings)


def test_more_classical_time_buys_more_paulis_and_a_converged_twin_needs_fewer_levels():
    circuit = hardware_efficient(7, 8, np.random.default_rng(0), spread=0.4)
    plans = [Mitigator(never, shots=10**6, classical_seconds=seconds).plan(circuit, "IIIZIII") for seconds in (1e-4, 5)]
    assert [len(plan.noise_scales) > 1 for plan in plans] == [True, False]


def test_a_small_term_that_noise_enlarges_does_not_raise_the_damping_above_one():
    circuit = two_turns(np.pi / 4 - 0.01)
    device = NoisyPauli(None, lindblad=PauliLindbladMap.from_sparse_list([("Z", [0], 0.05)], 2))
    result = mitigate(circuit, SparsePauliOp(["IZ", "IY"]), device, shots=10**6, seed=1)
    # Z counts as undamped, and no path of Y is damped by more than exp(-0.2).
    assert np.sqrt(np.exp(-0.2)) - 0.01 < result.diagnostics["damping"] < 1
    assert result.warnings == ()


@pytest.mark.parametrize("noise_scales", [None, (1,)])
def test_training_circuits_without_signal_are_not_read_as_no_damping(noise_scales):
    circuit, observable = free_ising(6, 6), SparsePauliOp("IIZIII")

    class NoSignal(TrainingSetGenerator):
        def generate(self, search, rng):
            rows = rng.integers(4, size=(400, len(search.template.angles))) * np.pi / 2
            silent = (row for row in rows if abs(exact(search.template.bind(row), observable)) < 0.5)
            return np.array(list(islice(silent, search.circuits)))

    options = {"ansatz": Twin(max_paulis=1), "generator": NoSignal(), "shots": 10**5, "noise_scales": noise_scales}
    with pytest.warns(CDRWarning, match="signal"):
        result = mitigate(circuit, observable, AsOffered(NoisyPauli(), "means", None), seed=1, **options)
    error, raw_error = (abs(value - exact(circuit, observable)) for value in (result.value, result.noisy))
    assert error < min(half_width(result), raw_error / (1 if noise_scales else 4))


def test_with_no_twin_each_site_of_a_table_leans_on_the_curve_of_all():
    circuit, sites = free_ising(12, 5), ["I" * site + "Z" + "I" * (11 - site) for site in range(12)]
    options = {"ansatz": Twin(max_paulis=1), "shots": 10**5, "seed": 1}
    table = mitigate_many([circuit], sites, NoisyPauli(), **options)
    truths = np.array([exact(circuit, site) for site in sites])
    alone = [mitigate_data(table.data, site, ansatz=options["ansatz"]).values[0, 0] for site in sites]
    # Pooling cannot help with an error that all sites share, but it does with their scatter.
    assert np.std(table.values[0] - truths) < np.std(alone - truths)
    assert (np.abs(table.values[0] - truths) < 1.96 * table.stds[0]).sum() >= 10


def test_each_point_of_a_scan_hears_of_the_bends_of_the_others(monkeypatch):
    heard = []
    monkeypatch.setattr(ansatz, "bends_beside", lambda *given: heard.append(bends_beside(*given)) or heard[-1])
    circuits = [free_ising(6, 6) for _ in range(3)]
    for circuit, angle in zip(circuits, (0.1, 0.2, 0.3), strict=True):
        circuit.rx(angle, 3)
    mitigate_many(circuits, "IIZIII", NoisyPauli(), ansatz=Twin(max_paulis=1), shots=10**6, seed=1)
    assert len(heard) == 3 and not any(np.allclose(odds - odds[0], USUAL_BENDS - USUAL_BENDS[0]) for odds in heard)


def beside_two_shallow_qubits(layers):
    circuit = QuantumCircuit(6)
    for layer in range(layers):
        qubits = range(2 if layer else 0, 6)
        circuit.rx(0.45, qubits)
        circuit.rz(0.3, qubits)
        for first in (2, 4, 3) if layer else (0, 2, 4, 3):
            circuit.rzz(-1.1, first, first + 1)
    return circuit


def test_shallow_terms_in_a_table_neither_hide_a_deep_terms_damping_nor_take_its_correction():
    circuit, labels = beside_two_shallow_qubits(24), ["IIIIIZ", "IIIIZI", "IIIIZZ", "IIZIII"]
    observables = {label: SparsePauliOp(label) for label in labels}
    table = mitigate_many([circuit], observables, "noisy-pauli", ansatz=Twin(max_paulis=16), shots=10**6, seed=2)
    errors = np.abs(table.values[0] - [exact(circuit, observable) for observable in observables.values()])
    assert (errors < 1.96 * table.stds[0]).all()
    assert errors[:3].max() < 0.02


def test_a_pilots_wide_curve_is_not_taken_for_a_bias_that_no_shots_could_cure():
    circuit, observable = beside_two_shallow_qubits(16), SparsePauliOp("IIZIII")
    result = mitigate(
        circuit, observable, "noisy-pauli", ansatz=Twin(max_paulis=4), precision=0.05, shots=10**7, seed=1
    )
    assert not any("Bias" in warning for warning in result.warnings)
    # The pilot leaves 0.17. The error falls more slowly than shot noise, so five rounds may end just short.
    assert abs(result.value - exact(circuit, observable)) < half_width(result) < 1.96 * 0.06
