"""`learn_noise` and `mitigate_data`, against Qiskit's state vector and Aer's noise."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from qiskit import QuantumCircuit, qasm2, transpile
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap

from cdrframework import (
    CDRError,
    CDRWarning,
    Dataset,
    Instance,
    Mitigator,
    ProblemSpec,
    Task,
    learn_noise,
    load_run,
    mitigate,
    mitigate_data,
    mitigate_many,
)
from cdrframework.cli import main
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import NoisyMPS
from tests.circuits import hardware_efficient
from tests.own_counts import BASIS, device, folded, measured, native, pair, twirled
from tests.references import OBSERVABLE, Depolarising, Sampling, chain, exact, never, small_circuit

NEW = ["ZII", "ZZZ", "XII", SparsePauliOp(["IZI", "IIX", "III"], [0.5, -1, 3])]


def assert_corrected(table, circuits, observables, gain=0.4):
    truths = np.array([[exact(circuit, observable) for observable in observables] for circuit in circuits])
    assert (np.abs(table.values - truths) < 3 * table.stds).all()
    assert np.abs(table.values - truths).mean() < gain * np.abs(table.noisy - truths).mean()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    mitigate(small_circuit(), OBSERVABLE, NoisyMPS("fake_manila", layout=(3, 2, 1)), seed=1, store=folder)
    return folder


@pytest.fixture(scope="module")
def depths():
    return Dataset.from_counts({depth: pair(chain(depth), device(readout=0.02)) for depth in (1, 2, 3, 4, 7, 8)})


@pytest.mark.parametrize("options", [{}, {"ansatz": "calibration"}, {"twirls": 0}, {"precision": 0.02}])
def test_a_runs_own_observable_gets_the_runs_own_result(options):
    result = mitigate(small_circuit(), OBSERVABLE, "noisy-mps", shots=20_000, seed=1, **options)
    again = mitigate_data(result.data, OBSERVABLE).results[0][0]
    assert (again.value, *again.interval) == pytest.approx((result.value, *result.interval), abs=1e-12)
    assert (again.shots, again.provenance["ansatz"]) == (result.shots, result.provenance["ansatz"])


def test_a_stored_run_answers_new_observables(store):
    assert_corrected(mitigate_data(load_run(store).data, NEW), [small_circuit()], NEW)


def test_the_command_answers_them_too(store):
    outcome = CliRunner().invoke(main, ["show", str(store), "--observable", "Z2", "--observable", "ZZZ", "--json"])
    printed = json.loads(outcome.stdout)
    assert printed["observables"] == ["Z2", "ZZZ"]
    assert printed["values"] == pytest.approx(mitigate_data(load_run(store).data, NEW[:2]).values)
    assert (
        "No setting measured the term Y1" in CliRunner().invoke(main, ["show", str(store), "--observable", "Y1"]).output
    )


def test_a_term_that_no_setting_measured_is_named_with_its_basis_and_the_advice_works(store):
    data, observable = load_run(store).data, SparsePauliOp(["IIZ", "ZIX"])
    with pytest.raises(CDRError, match=r"Circuit 0: No setting measured the term X0 Z2\. It needs the basis ZIX"):
        mitigate_data(data, observable)
    more = mitigate(small_circuit(), "ZIX", NoisyMPS("fake_manila", layout=(0, 1, 2)), seed=2).data
    table = mitigate_data(data + more, observable)
    assert table.values.item() == pytest.approx(exact(small_circuit(), observable), abs=3 * table.stds.item())


def test_means_answer_only_the_terms_that_they_were_taken_for():
    data = mitigate(small_circuit(), OBSERVABLE, Depolarising(), shots=8000, seed=1).data
    assert mitigate_data(data, "ZZI").values.item() == pytest.approx(exact(small_circuit(), "ZZI"), abs=0.01)
    with pytest.raises(CDRError, match=r"term Z2\. Its basis ZII was measured, but the executor gave only the means"):
        mitigate_data(data, "ZII")


def test_terms_that_are_known_or_tiny_need_no_setting():
    circuit = QuantumCircuit(2)
    circuit.rxx(0.6, 0, 1)
    data = mitigate(circuit, "IZ", Sampling(), shots=8000, twirls=4, seed=1).data
    parity, nearly, plain = mitigate_data(data, ["ZZ", {"IZ": 1, "XY": 1e-3}, "IZ"]).results[0]
    assert (parity.value, parity.interval, parity.shots) == (1, (1, 1), 0)
    assert np.diff(nearly.interval) == pytest.approx(np.diff(plain.interval) + 2e-3)


def test_shallow_circuits_train_for_deep_ones(depths):
    table = mitigate_data(depths, {"site": "IIZ", "bond": "ZZI"}, [8, 7])
    assert (table.circuits, table.observables, table.shots) == ((8, 7), ("site", "bond"), 120_000)
    assert_corrected(table, [chain(8), chain(7)], ["IIZ", "ZZI"])
    assert table.results[0][1].noisy == pytest.approx(
        sum(number * (-1) ** key[:2].count("1") for key, number in depths.counts(8).items()) / 20_000
    )


def test_a_targets_simulated_value_never_trains(depths):
    """A tenth of the target's shots become random bits, and the result falls by a tenth."""
    pairs = {depth: (measured(chain(depth)), depths.counts(depth)) for depth in (1, 2, 3, 4, 8)}
    weaker = {format(key, "03b"): 9 * pairs[8][1].get(format(key, "03b"), 0) + 2500 for key in range(8)}
    full, weak = (
        mitigate_data(Dataset.from_counts(pairs | {8: (pairs[8][0], counts)}), "ZZI", 8).values.item()
        for counts in (pairs[8][1], weaker)
    )
    assert weak / full == pytest.approx(0.9, abs=0.01)


def test_training_circuits_with_the_targets_gates_serve_a_line():
    rng = np.random.default_rng(0)
    circuits = [hardware_efficient(3, 3, rng, spread=0.8) for _ in range(13)]
    circuits[1] = hardware_efficient(3, 3, rng, spread=0)
    data = Dataset.from_counts(dict(enumerate(pair(circuit, device(0.03)) for circuit in circuits)))
    for ansatz in ("linear", "calibration", "twin"):
        table = mitigate_data(data, ["IIZ", "ZZI"], [0], ansatz=ansatz)
        assert len(table.results[0][0].training.exact) == 12
        assert_corrected(table, circuits[:1], ["IIZ", "ZZI"])


def test_a_users_twirls_folds_and_bases_are_enough():
    rng, backend, circuit = np.random.default_rng(1), device(0.01), native(chain(4))
    pairs = [pair(circuit, backend, 100)]
    for scale in (1, 3):
        for basis in ["ZZZ", "YYY"] * (3 + scale):
            flips = np.flatnonzero(rng.integers(2, size=3)).tolist()
            pairs.append(pair(measured(twirled(folded(circuit, scale), rng), basis, flips), backend, 20_000))
            backend.set_options(seed_simulator=int(rng.integers(2**30)))
    table = mitigate_data(Dataset.from_counts({"a": pairs}), ["IZZ", "IYI"])
    training = table.results[0][0].training
    assert training.noise_scales == (1, 3) and training.experiment.is_twirled
    assert_corrected(table, [circuit], ["IZZ", "IYI"], gain=0.6)


def test_observables_of_a_transpiled_circuit_are_on_its_original_qubits_or_the_devices_or_its_bits():
    line = GenericBackendV2(5, basis_gates=BASIS, coupling_map=CouplingMap.from_line(5), seed=1)
    routed = {
        depth: transpile(measured(chain(depth)), line, initial_layout=[4, 3, 2], optimization_level=0)
        for depth in (1, 2, 4)
    }
    counts = {depth: device().run(circuit, shots=20_000).result().get_counts() for depth, circuit in routed.items()}
    data = Dataset.from_counts({depth: (routed[depth], counts[depth]) for depth in routed})
    as_text = Dataset.from_counts({depth: (qasm2.dumps(routed[depth]), counts[depth]) for depth in routed})
    observable = SparsePauliOp(["IIZ", "IZI"], [1, 2])
    table = mitigate_data(data, observable, [4])
    assert_corrected(table, [chain(4)], [observable])
    assert mitigate_data(data, observable.apply_layout(routed[4].layout), [4]).values == pytest.approx(table.values)
    assert mitigate_data(as_text, observable, [4]).values == pytest.approx(table.values, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "nothing to correct circuit 1 with"),
        ({"targets": [8], "ansatz": "linear"}, "Linear needs two or more training circuits"),
        ({"targets": [5]}, "no circuit named 5"),
        ({"targets": []}, "one circuit or more"),
        ({"targets": [8, 8]}, "each of them once"),
        ({"targets": [8], "noise": "ourense"}, "noise must be a PauliNoise"),
        ({"targets": [8], "classical_seconds": -1}, "classical_seconds"),
        ({"targets": [8], "observables": "ZZ"}, "Circuit 8: The observable has 2 qubits"),
        ({"data": {}}, "must be a Dataset"),
    ],
)
def test_what_cannot_be_corrected_is_refused(depths, options, message):
    with pytest.raises(CDRError, match=message):
        mitigate_data(**{"data": depths, "observables": "IIZ"} | options)


def test_a_circuit_that_no_simulator_follows_does_not_train():
    circuits = {depth: hardware_efficient(24, depth, np.random.default_rng(0)) for depth in (0, 14, 15)}
    shallow, deep = (
        Dataset.from_counts({depth: (measured(circuits[depth]), {"0" * 24: 100}) for depth in depths})
        for depths in ([0], [14, 15])
    )
    with pytest.raises(CDRError, match=r"nothing to correct .* No simulator found the exact values of 14"):
        mitigate_data(deep, "I" * 23 + "Z", [15], classical_seconds=0.05)
    with pytest.raises(CDRError, match="no training circuit to learn from"):
        learn_noise(deep, classical_seconds=0.05)
    with pytest.warns(CDRWarning, match="exact values of 14, 15"):
        assert len(learn_noise(shallow + deep, classical_seconds=0.05).sources) == 1


def test_learnt_noise_corrects_counts_that_have_no_training():
    run = mitigate_many([chain(2), chain(4)], ["IIZ", "IZI", "ZII"], NoisyMPS(device()), shots=200_000, seed=1)
    counts = Dataset.from_counts({"mine": pair(chain(5), device())})
    assert_corrected(mitigate_data(counts, ["IIZ", "ZZI"], noise=learn_noise(run.data)), [chain(5)], ["IIZ", "ZZI"])
    assert_corrected(mitigate_data(run.data + counts, ["IIZ", "ZZI"], ["mine"]), [chain(5)], ["IIZ", "ZZI"])


def test_noise_from_the_same_shots_does_not_count_twice(depths):
    noise = learn_noise(depths)
    plain, with_noise = (mitigate_data(depths, "IIZ", [8], prior).results[0][0] for prior in (None, noise))
    assert (with_noise.interval, with_noise.warnings) == (plain.interval, plain.warnings)
    assert "learnt from this circuit's own shots" in str(mitigate_data(depths, "IIZ", noise=noise))


def test_a_runs_prior_is_kept_for_its_refit_and_refused_where_it_has_no_use(tmp_path):
    noise = learn_noise(mitigate(chain(2), "IZZ", "noisy-mps", seed=1).data)
    result = mitigate(chain(2), "IZZ", "noisy-mps", noise=noise, shots=5000, seed=2, store=tmp_path)
    assert load_run(tmp_path).refit("twin").results[0].interval == pytest.approx(result.interval)
    with pytest.raises(CDRError, match="Linear has no use for noise"):
        mitigate(chain(2), "IZZ", never, noise=noise, ansatz="linear")


def test_the_noise_is_learnt_once_for_all_circuits_that_share_it():
    learnt = []

    class Counting(Twin):
        def learn(self, sets):
            learnt.append(len(sets))
            return super().learn(sets)

    mitigate_many([chain(depth) for depth in (1, 2, 3)], "IIZ", "noisy-mps", ansatz=Counting(), shots=30_000, seed=1)
    assert learnt == [3]


def test_a_problem_and_a_table_give_a_sum_the_same_error(tmp_path):
    circuits, terms = [chain(3), chain(4)], ["IIZ", "IZZ"]

    class Total(ProblemSpec):
        def build(self, rng):
            return [Instance([Task(circuit, term) for circuit in circuits for term in terms])]

    twin = Twin(max_paulis=4)
    (answer,) = Mitigator("noisy-mps", ansatz=twin, seed=1).solve(Total()).instances
    total = mitigate_data(answer.results[0].data, terms, ansatz=twin).derive(np.sum)
    assert (answer.mitigated, answer.interval[1] - answer.mitigated) == pytest.approx(
        (total.values.item(), 1.959964 * total.stds.item())
    )
    assert total.stds > 1.1 * np.linalg.norm([np.diff(result.interval) / 3.92 for result in answer.results])
