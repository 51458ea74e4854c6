"""The twin on noise that is uneven, biased or outside its model, against Qiskit's state vector."""

import itertools

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PauliLindbladMap, SparsePauliOp
from scipy import stats

from cdrframework import CDRError, Mitigator, Template, TrainingSetGenerator, load_run, mitigate, nearest_clifford
from cdrplugins.ansatzes import Twin
from cdrplugins.ansatzes.twin.learning import posterior
from cdrplugins.executors import IBMExecutor, NoisyPauli, SamplerExecutor
from tests.benchmarks.judge.devices import AsOffered, DenseDevice
from tests.benchmarks.judge.noise import PAIR_LABELS, DeviceNoise
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.judge.rivals import zne
from tests.benchmarks.judge.scrambling import FAMILIES
from tests.benchmarks.judge.verdict import judged, summary
from tests.circuits import free_ising, magnetisation, two_turns
from tests.references import exact

EDGES = [(0, 1), (1, 2), (2, 3), (3, 4)]
DEPHASING = {"IZ": 0.006, "ZI": 0.006, "ZZ": 0.003}


def ising_steps(steps=6):
    circuit = QuantumCircuit(5)
    for _ in range(steps):
        circuit.rx(0.4, range(5))
        circuit.rzz(0.5, [0, 2, 1, 3], [1, 3, 2, 4])
    return circuit


def device(rates, kind="bits", reported=None, **others):
    gates = dict.fromkeys(EDGES, np.array([rates.get(label, 0.0) for label in PAIR_LABELS]))
    noise = DeviceNoise(tags=(), gates=gates, pulses=np.zeros((5, 3)), readout=np.zeros((5, 2)), **others)
    return AsOffered(DenseDevice(noise), kind, reported)


def errors_and_widths(circuit, observable, executor, runs, **options):
    results = [mitigate(circuit, observable, executor, seed=seed, **options) for seed in range(runs)]
    truth = exact(circuit, observable)
    return np.array([[result.value - truth, result.interval[1] - result.value] for result in results]).T


def quantile_of_a_mean(chance, mean, deviation, runs):
    """For positive values, by the gamma distribution with the same mean and variance."""
    shape = runs * (mean / deviation) ** 2
    return stats.gamma.ppf(chance, shape, scale=mean / shape)


def test_a_small_draw_of_the_judge():
    """A twin as good as documented fails each bound on 1 draw in 500, and so the test on at most 1 in 100.

    The first two bounds are those of a 95% interval on normal errors. The others take their means from the judge's 856
    small problems among 1000 from seed 500000, and the standard deviations of one run from 200 from seed 700000.
    """
    runs, false_alarms = 18, 0.002
    figures = summary([judged(seed, "small") for seed in range(runs)])
    assert round(runs * figures["covered"]) >= stats.binom.ppf(false_alarms, runs, 0.95)
    assert figures["worst, in half-widths"] < stats.halfnorm.isf(false_alarms / runs) / 1.96
    assert 1 / figures["half-width / error"] > quantile_of_a_mean(false_alarms, 1 / 2.98, 0.27, runs)
    assert figures["error / floor"] < stats.lognorm.isf(false_alarms, 1.18 / np.sqrt(runs), scale=1.52)
    assert figures["error / raw"] < quantile_of_a_mean(1 - false_alarms, 0.10, 0.19, runs)


@pytest.mark.parametrize("kind", ["bits", "function"])
def test_dephasing_that_hardly_damps_the_target_is_not_overcorrected(kind):
    errors, widths = errors_and_widths(ising_steps(), magnetisation(5), device(DEPHASING, kind), 3, shots=10**5)
    assert np.abs(errors).mean() < 0.006
    assert (np.abs(errors) < 1.5 * widths).all()


def test_a_precision_is_met_with_means_alone():
    uneven = dict(zip(PAIR_LABELS, 0.015 * np.random.default_rng(0).dirichlet([0.5] * 15), strict=True))
    errors, widths = errors_and_widths(ising_steps(), magnetisation(5), device(uneven, "means"), 4, precision=0.004)
    assert widths.max() <= 1.96 * 0.004
    assert np.sqrt(np.mean(errors**2)) < 0.006


def test_crosstalk_between_pairs_that_share_no_gate_is_learnt():
    beside = {pair: [(edge, "ZZ", 0.004) for edge in EDGES if len({*edge} & {*pair}) == 1] for pair in EDGES}
    executor = device(dict.fromkeys(PAIR_LABELS, 0.0002), crosstalk=beside)
    result = mitigate(ising_steps(), SparsePauliOp(["IIYII", "IXZII"]), executor, shots=10**6, twirls=256, seed=1)
    truth = exact(ising_steps(), SparsePauliOp(["IIYII", "IXZII"]))
    assert abs(result.value - truth) < result.interval[1] - result.value < abs(result.noisy - truth) / 3
    assert result.diagnostics["misfit"] < 0.02


def test_readouts_that_flip_together_are_learnt_where_every_qubit_meets_every_other():
    circuit, pairs = QuantumCircuit(6), list(itertools.combinations(range(6), 2))
    circuit.ry(0.4, range(6))
    circuit.rzz(0.2, *zip(*pairs, strict=True))
    circuit.rx(0.3, range(6))
    gates = dict.fromkeys(pairs, np.full(15, 1e-4))
    noise = DeviceNoise(
        tags=(), gates=gates, pulses=np.zeros((6, 3)), readout=np.zeros((6, 2)), joint_flips={(3, 4): 0.02}
    )
    result = mitigate(circuit, "IZZIII", DenseDevice(noise), shots=10**6, twirls=64, seed=1)
    assert abs(result.value - exact(circuit, SparsePauliOp("IZZIII"))) < result.interval[1] - result.value < 0.004
    assert result.diagnostics["misfit"] < 0.04


def test_training_circuits_that_show_only_z_leave_room_for_dephasing():
    class NoRotations(TrainingSetGenerator):
        def generate(self, search, rng):
            return np.tile(nearest_clifford(search.template.angles), (search.circuits, 1))

    executor = device(dict.fromkeys(PAIR_LABELS, 0.0005) | {"ZI": 0.006, "IZ": 0.006, "ZZ": 0.006}, "means")
    options = {"generator": NoRotations(), "ansatz": Twin(), "shots": 10**6, "twirls": 16, "noise_scales": (1,)}
    (error,), (width,) = errors_and_widths(ising_steps(4), magnetisation(5), executor, 1, **options)
    assert width / 5 < abs(error) < width


def test_many_shots_get_enough_twirls_to_average_out_coherent_errors():
    turns = {"cx_excess": dict.fromkeys(EDGES, 0.08), "couplings": dict.fromkeys(EDGES, 0.04)}
    task = ising_steps(), magnetisation(5), device(dict.fromkeys(PAIR_LABELS, 0.0003), **turns)
    (error, width), (_, with_few) = (errors_and_widths(*task, 1, shots=10**6, twirls=twirls) for twirls in (None, 64))
    assert abs(error) < width < 0.6 * with_few


def test_a_device_that_reports_strong_noise_is_folded_less():
    def highest_level(error):
        executor = device({}, reported=dict.fromkeys(EDGES, error))
        mitigator = Mitigator(executor, shots=10**6, ansatz=Twin(max_paulis=32))
        return mitigator.plan(ising_steps(), magnetisation(5)).noise_scales[-1]

    assert (highest_level(0.005), highest_level(0.04)) == (5, 3)


def test_a_twin_that_cannot_follow_is_checked_by_three_levels_however_good_the_device_says_it_is():
    mitigator = Mitigator(device({}, reported=dict.fromkeys(EDGES, 1e-5)), shots=10**5, ansatz=Twin(max_paulis=4))
    assert len(mitigator.plan(ising_steps(), magnetisation(5)).noise_scales) > 2


@pytest.mark.parametrize("ansatz", ["twin", "linear"])
def test_an_executor_can_ask_for_few_twirls(ansatz):
    executor = device({})
    executor.most_twirls = lambda template: 16
    assert Mitigator(executor, ansatz=ansatz, shots=10**5).plan(ising_steps(2), "IIZII").twirls == 16


def test_only_a_device_that_charges_for_shots_alone_gets_the_most_twirls():
    short, long = (Template.from_circuit(ising_steps(steps)) for steps in (6, 120))
    ibm, other = IBMExecutor("fake_manila"), IBMExecutor(GenericBackendV2(5, seed=1))
    assert [executor.most_twirls(short) for executor in (ibm, other, NoisyPauli())] == [1024, 256, 256]
    assert SamplerExecutor(BackendSamplerV2(backend=ibm.backend)).most_twirls(short) == 1024
    assert SamplerExecutor(StatevectorSampler()).most_twirls(short) == 256
    assert [executor.most_twirls(long) for executor in (ibm, other)] == [pytest.approx(750, abs=250), 64]


def test_paths_that_cancel_without_noise_and_revive_with_it():
    """Z is cos²a - sin²a = 0, and dephasing between the rotations damps only the second path."""
    circuit = two_turns(np.pi / 4)
    executor = NoisyPauli(None, lindblad=PauliLindbladMap.from_sparse_list([("Z", [0], 0.05)], 2))
    result = mitigate(circuit, SparsePauliOp(["IZ", "IY"], [1, 0.1]), executor, shots=10**6, seed=1)
    assert result.noisy > -0.1 + 0.08
    assert abs(result.value + 0.1) < result.interval[1] - result.value < 0.02


def test_a_value_at_the_edge_is_inside_its_interval():
    circuit = QuantumCircuit(5)
    circuit.x([0, 1, 3])
    circuit.ccx(0, 1, 2)
    circuit.ccx(2, 3, 4)
    noise = attrs.evolve(device(DEPHASING).device.noise, decay=dict.fromkeys(range(5), 0.005))
    noise = attrs.evolve(noise, gates=dict.fromkeys([*EDGES, (0, 2), (2, 4)], np.full(15, 0.001)))
    results = [mitigate(circuit, "ZIIII", DenseDevice(noise), shots=10**5, seed=seed) for seed in range(6)]
    assert all(result.noisy > -0.95 and -1 <= result.value < -0.97 for result in results)
    assert sum(result.interval[0] <= -1 for result in results) >= 5


def test_with_too_few_shots_to_tell_the_damping_no_harm_is_done():
    errors, widths = errors_and_widths(ising_steps(), magnetisation(5), device({}, "function"), 5, shots=1500)
    assert np.abs(errors).mean() < 0.04
    assert (np.abs(errors) < 1.5 * widths).all()


def test_a_twin_that_needs_levels_asks_only_for_those_that_the_bill_can_pay():
    for shots in (3000, 17_000, 60_000):
        result = mitigate(ising_steps(), "IIZII", device(DEPHASING), ansatz=Twin(max_paulis=8), shots=shots, seed=1)
        assert 0.8 * shots < result.shots <= shots


def test_a_calibration_is_the_prior_and_is_stored(tmp_path):
    """Few shots cannot tell the pairs apart, so a pair is found worse where the figures say so."""
    even, found = dict.fromkeys(PAIR_LABELS, 0.0004), {}
    for worst in (EDGES[0], EDGES[3]):
        executor = device(even, reported={edge: 0.03 if edge == worst else 0.002 for edge in EDGES})
        result = mitigate(ising_steps(2), magnetisation(5), executor, shots=2000, seed=1, store=tmp_path / str(worst))
        errors = {(first, second): error for first, second, error in result.diagnostics["noise"]["pairs"]}
        found[worst] = errors[EDGES[0]] / errors[EDGES[3]]
    assert found[EDGES[0]] > 1.2 * found[EDGES[3]]
    assert load_run(tmp_path / str(worst)).refit("twin").results[0].value == pytest.approx(result.value)


def test_a_wrong_calibration_gives_way_to_the_data():
    executor = device(DEPHASING, reported={(0, 1): 0.2, (1, 2): 0.0, (2, 3): 1.0, (0,): 0.3})
    errors, widths = errors_and_widths(ising_steps(), magnetisation(5), executor, 1, shots=10**6)
    assert abs(errors[0]) < 1.5 * widths[0] < 0.01


def test_a_figure_that_is_no_probability_is_refused():
    with pytest.raises(CDRError, match=r"AsOffered\.reported_error gave 7"):
        mitigate(ising_steps(), magnetisation(5), device({}, reported={(0, 1): 7}))


def with_a_bad_pair(rate):
    flips = [(letter, [qubit], rate) for letter in "XYZ" for qubit in (7, 8)]
    return NoisyPauli(lindblad={(7, 8): PauliLindbladMap.from_sparse_list(flips, 16)})


@pytest.mark.parametrize(("rate", "most_bias"), [(0.06, 0.004), (0.09, 0.012)])
def test_the_fit_reaches_a_rate_far_above_the_mean(rate, most_bias):
    errors, widths = errors_and_widths(free_ising(16, 4), magnetisation(16), with_a_bad_pair(rate), 3, shots=10**6)
    assert abs(errors.mean()) < most_bias
    assert (np.abs(errors) < 1.5 * widths).all()


def test_a_fit_that_is_still_moving_at_its_end_warns(monkeypatch):
    monkeypatch.setattr(posterior, "_MOST_ROUNDS", 1)
    result = mitigate(free_ising(16, 4), magnetisation(16), with_a_bad_pair(0.06), shots=10**6, seed=1)
    assert any("do not fit a model" in warning for warning in result.warnings)


def test_paths_that_cancel_in_two_toffoli_gates_are_kept():
    circuit = QuantumCircuit(5)
    circuit.x([3, 4])
    for qubits in (3, 2, 4), (1, 2, 3), (2, 4, 3):
        circuit.ccx(*qubits)
    gates = {(first, second): np.zeros(15) for second in range(5) for first in range(second)}
    gates[1, 2] = 0.03 * (np.array(PAIR_LABELS) == "IX")
    noise = DeviceNoise(tags=(), gates=gates, pulses=np.zeros((5, 3)), readout=np.zeros((5, 2)))
    result = mitigate(circuit, "IZIII", AsOffered(DenseDevice(noise), "bits", None), shots=10**6, seed=0)
    assert result.noisy > -0.92
    assert result.value == pytest.approx(-1, abs=0.004)


def test_readout_may_share_its_errors_with_the_last_gates():
    row = judged(200948)
    assert abs(row["error"]) < row["half_width"] < 0.002


def test_a_hubbard_quench_is_extrapolated_better_than_by_zne():
    problem = draw_problem(FAMILIES.index("hubbard"), "scrambling-6")
    # One run's shot noise is as large as its error, so the methods are compared by their means.
    seeds, task = range(5), (problem.circuit, problem.observable, problem.executor)
    of_zne = np.mean([abs(zne(problem, seed) - problem.exact) for seed in seeds])
    for twin in Twin(max_paulis=4), Twin(max_paulis=64):
        results = [mitigate(*task, ansatz=twin, shots=10**6, seed=seed) for seed in seeds]
        assert abs(results[0].diagnostics["classical_value"] - problem.exact) > of_zne
        assert all(result.interval[0] < problem.exact < result.interval[1] for result in results)
        assert np.mean([abs(result.value - problem.exact) for result in results]) < 0.6 * of_zne


@pytest.mark.usefixtures("data")
def test_a_hadamard_test_whose_dropped_branches_are_long_and_add_up_is_covered():
    # The first lacks twice its dropped norm. What the second lacks fades three times as fast as what it has kept.
    for seed in 1025, 1088:
        row = judged(seed, "hard-scrambling", max_paulis=4)
        assert row["strata"]["family"] == ["hadamard test"]
        assert abs(row["error"]) < row["half_width"]
