"""Copies of a circuit in the same shots."""

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2

from cdrframework import (
    CDRError,
    CDREstimator,
    Measurement,
    Mitigator,
    NoisyExecutor,
    is_clifford,
    learn_noise,
    load_run,
    mitigate,
    mitigate_data,
    mitigate_many,
)
from cdrplugins.executors import NoisyMPS, NoisyPauli
from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.noise import draw_noise, with_rzz
from tests.references import exact

OBSERVABLE = SparsePauliOp(["IZ", "ZI", "XI", "II"], [1, 0.5, 0.3, 2])
QUICK = {"shots": 40_000, "twirls": 16, "seed": 1}


def pair(angle=0.5, steps=1):
    circuit = QuantumCircuit(2)
    for _ in range(steps):
        circuit.ry(angle, 0)
        circuit.ry(1.9, 1)
        circuit.rzz(0.7, 0, 1)
        circuit.rx(0.3, 0)
    return circuit


class Row(NoisyExecutor):
    """Eight qubits, simulated as one state. Every other copy is mirrored, and each qubit is misread at its own rate."""

    takes_sweeps = True
    MISREADS = np.array([0.01, 0.03, 0.1, 0.02, 0.05, 0.0, 0.02, 0.08])
    PLACES = ((5, 4), (2, 3), (7, 6))

    def __init__(self, edit=None):
        self.edit, self.spent = edit, 0

    def fingerprint(self):
        return "row"

    def compile(self, circuit):
        return QuantumCircuit(8).compose(super().compile(circuit))

    def place_copies(self, template, qubits, count):
        return dict.fromkeys(self.PLACES, 1.0)

    def measure(self, request, rng):
        self.spent += request.shots
        qubits = list(request.setting.qubits)
        chances = Statevector(request.measured_circuit().remove_final_measurements(False)).probabilities(qubits)
        bits = rng.choice(len(chances), request.shots, p=chances)[:, np.newaxis] >> np.arange(len(qubits)) & 1 == 1
        bits ^= rng.random(bits.shape) < self.MISREADS[qubits]
        if self.edit and not is_clifford(request.angles).all():
            self.edit(bits, qubits, rng)
        return Measurement.from_bits(bits)


def spoiling(qubit):
    """Only in circuits that are not Clifford, so that no training shows it."""

    def edit(bits, qubits, rng):
        bits[:, qubits.index(qubit)] ^= rng.random(len(bits)) < 0.2

    return edit


def half_width(result):
    return result.interval[1] - result.value


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    store, device = tmp_path_factory.mktemp("copies"), Row()
    return store, mitigate(pair(), OBSERVABLE, device, store=store, **QUICK), device


def test_each_copy_is_corrected_for_its_own_qubits_and_the_shots_are_paid_once(stored):
    _, result, device = stored
    truth, copies = exact(pair(), OBSERVABLE), result.diagnostics["copies"]
    assert [tuple(copy["qubits"]) for copy in copies] == [(0, 1), *Row.PLACES]
    assert all(abs(copy["value"] - truth) < 3.5 * copy["std"] for copy in copies)
    assert result.value == pytest.approx(sum(copy["weight"] * copy["value"] for copy in copies))
    assert copies[2]["weight"] < copies[0]["weight"]
    assert abs(result.value - truth) < 1.5 * half_width(result) < 2 * copies[0]["std"]
    assert result.shots == result.data.shots == device.spent <= QUICK["shots"]
    assert not result.warnings


def test_stored_copies_open_resume_and_answer_anew(stored):
    store, result, _ = stored
    again, run = mitigate(pair(), OBSERVABLE, device := Row(), store=store, **QUICK), load_run(store)
    assert (device.spent, again.value) == (0, result.value)
    assert run.refit("twin").results[0].value == pytest.approx(result.value)
    assert sum(measurement.shots for measurement in run.measurements.values()) == result.shots
    with pytest.warns(UserWarning, match="count once"):
        doubled = run.data + result.data
    table = mitigate_data(doubled, ["ZZ"])
    assert table.shots == result.shots
    assert abs(table.values[0, 0] - exact(pair(), SparsePauliOp("ZZ"))) < 3.5 * table.stds[0, 0] < 0.03
    outcomes = sum(sum(run.data.counts(0, basis).values()) for basis in run.data.bases(0))
    assert outcomes == 4 * result.diagnostics["target_shots"]


def test_the_noise_is_learnt_on_the_qubits_where_each_copy_ran(stored):
    noise = learn_noise(stored[1].data)
    misreads = [(1 - np.exp(-2 * noise.rates["readout", (qubit,), "X"])) / 2 for qubit in range(8)]
    assert misreads == pytest.approx(Row.MISREADS, abs=0.015)


def test_a_copy_that_disagrees_is_named_and_left_out():
    result = mitigate(pair(), "IZ", Row(spoiling(2)), **QUICK)
    assert [text for text in result.warnings if "qubits 2, 3 disagrees" in text and "left out" in text]
    assert abs(result.value - exact(pair(), SparsePauliOp("IZ"))) < 1.5 * half_width(result) < 0.02


def test_a_run_that_is_overruled_still_has_the_terms_that_only_it_measured(stored):
    spoilt = mitigate(pair(), SparsePauliOp(["IZ", "YI"]), Row(spoiling(0)), copies=1, **QUICK)
    table = mitigate_data(stored[1].data + spoilt.data, ["IZ", "YI"])
    truths = [exact(pair(), SparsePauliOp(label)) for label in ("IZ", "YI")]
    assert (np.abs(table.values[0] - truths) < 3.5 * table.stds[0]).all()
    assert all("disagrees" in " ".join(result.warnings) for result in table.results[0])


def test_two_copies_that_disagree_widen_the_interval_over_both():
    result = mitigate(pair(), "IZ", Row(spoiling(5)), copies=2, **QUICK)
    assert [text for text in result.warnings if "5, 4" in text and "0, 1" in text and "do not trust" in text]
    assert all(abs(copy["value"] - result.value) < half_width(result) for copy in result.diagnostics["copies"])


def test_copies_whose_shots_go_together_gain_less():
    def in_bursts(bits, qubits, rng):
        bits ^= rng.random((len(bits), 1)) < rng.choice([0, 0.1])

    result = mitigate(pair(), "IZ", Row(in_bursts), **QUICK | {"twirls": 32})
    # The bursts move each twirl of all copies by a tenth of the value, up or down.
    assert half_width(result) / 1.96 > 0.7 * 0.1 * result.value / np.sqrt(32)


def test_a_validated_table_has_copies_of_every_circuit_and_check():
    circuits, device = [pair(), pair(0.2, 2)], NoisyMPS("fake_guadalupe")
    table = mitigate_many(circuits, ["IZ", "ZI"], device, copies=3, validate=True, **QUICK)
    truths = [[exact(circuit, SparsePauliOp(label)) for label in ("IZ", "ZI")] for circuit in circuits]
    assert (np.abs(table.values - truths) < 3.5 * table.stds).all()
    places = [[copy["qubits"] for copy in row[0].diagnostics["copies"]] for row in table.results]
    assert places[0] == places[1] and len(places[0]) == 3
    assert table.validation.passed and table.shots <= QUICK["shots"]
    assert np.sqrt(np.diag(table.covariance)) == pytest.approx(table.stds.ravel())


def test_an_estimator_remembers_each_copys_training_and_a_store_keeps_it(tmp_path):
    circuit = pair(Parameter("angle"))

    def values(device):
        estimator = CDREstimator(device, copies=2, store=tmp_path, **QUICK)
        return [
            estimator.run([(circuit, "IZ", [angle])]).result()[0].metadata["results"].item() for angle in (0.5, 0.9)
        ]

    first, second = values(Row())
    assert second.training.experiment.earlier == len(first.training.angles)
    truth = exact(pair(0.9), SparsePauliOp("IZ"))
    assert all(abs(copy["value"] - truth) < 3.5 * copy["std"] for copy in second.diagnostics["copies"])
    again = values(device := Row())
    assert [result.value for result in again] == [first.value, second.value] and not device.spent


def test_a_precision_takes_fewer_shots_with_copies():
    alone, copied = (
        mitigate(pair(), "IZ", NoisyPauli("fake_guadalupe"), precision=0.002, copies=copies, twirls=8, seed=1)
        for copies in (1, None)
    )
    assert half_width(copied) < 1.96 * 0.002 and copied.shots < 0.6 * alone.shots


def test_each_copys_rzz_is_tuned_by_itself():
    rng = np.random.default_rng(1)
    noise = with_rzz(draw_noise(4, [(0, 1), (2, 3)], rng, is_pauli=True, error=0.005, pattern="even"), rng)
    rzz = {
        at: attrs.evolve(gate, excess=excess, ripple=0)
        for (at, gate), excess in zip(noise.rzz.items(), (0.1, -0.1), strict=True)
    }

    class Pairs(DenseDevice):
        def compile_with_rzz(self, circuit):
            return super().compile_with_rzz(QuantumCircuit(4).compose(circuit))

        def place_copies(self, template, qubits, count):
            return {(2, 3): 1.0}

    options = QUICK | {"shots": 300_000, "native_rzz": True, "shorten": False}
    result = mitigate(pair(steps=4), "IZ", Pairs(attrs.evolve(noise, rzz=rzz)), **options)
    truth = exact(pair(steps=4), SparsePauliOp("IZ"))
    assert all(abs(copy["value"] - truth) < 3.5 * copy["std"] < 0.04 for copy in result.diagnostics["copies"])


class Edited(NoisyMPS):
    def measure(self, request, rng):
        return super().measure(request, rng)


@pytest.mark.parametrize(
    ("executor", "circuit", "cause"),
    [
        (NoisyMPS(), pair(), "need a chip"),
        (NoisyMPS("fake_guadalupe", layout=[0, 1]), pair(), "no layout"),
        (NoisyMPS("fake_guadalupe"), transpile(pair(), FakeGuadalupeV2(), seed_transpiler=0), "keeps its qubits"),
        (Edited("fake_guadalupe"), pair(), "Edited cannot run copies"),
    ],
    ids=["no chip", "layout", "compiled", "subclass"],
)
def test_where_the_user_has_the_say_there_is_one_copy_and_more_are_refused(executor, circuit, cause):
    assert Mitigator(executor, ansatz="linear").plan(circuit, "IZ").copies == 1
    with pytest.raises(CDRError, match=cause):
        mitigate(circuit, "IZ", executor, copies=2)


def test_a_copy_that_the_executor_refuses_does_not_run():
    class Picky(Row):
        def check(self, template):
            if 2 in template.active_qubits:
                raise CDRError("Qubit 2 is reserved.")

    assert Mitigator(Picky(), ansatz="linear").plan(pair(), "IZ").copy_qubits == ((0, 1), (5, 4), (7, 6))
    with pytest.raises(CDRError, match="Qubit 2 is reserved"):
        mitigate(pair(), "IZ", Picky(), copies=4)


@pytest.mark.parametrize("twirls", [2, 4, 6])
def test_few_twirls_flip_each_outcome_half_of_the_time_in_every_copy(twirls):
    class Recorded(Row):
        def run(self, order):
            self.requests = [request for request in order.requests if not is_clifford(request.angles).all()]
            raise CDRError("Seen.")

        place_copies = Row.place_copies

    for seed in range(4):
        with pytest.raises(CDRError, match="Seen"):
            mitigate(pair(), "ZZ", device := Recorded(), twirls=twirls, noise_scales=(1,), shots=3000, seed=seed)
        targets = [request for request in device.requests if "chain" not in request.key]
        ones = [[Statevector(request.circuit()).probabilities([qubit])[1] for qubit in range(8)] for request in targets]
        assert len(targets) == twirls and np.mean(ones, axis=0) == pytest.approx(0.5)


def test_the_room_that_a_refusal_names_is_there():
    with pytest.raises(CDRError, match=r"room for \d") as refusal:
        Mitigator(NoisyPauli("fake_guadalupe"), copies=9).plan(pair(), "IZ")
    room = int(str(refusal.value).partition("room for ")[2][0])
    plan = Mitigator(NoisyPauli("fake_guadalupe"), copies=room).plan(pair(), "IZ")
    alone = Mitigator(NoisyPauli("fake_guadalupe"), copies=1).plan(pair(), "IZ")
    assert f"copies        {room}, on {2 * room} qubits" in str(plan)
    assert plan.shots == alone.shots and 1 / np.sqrt(room) <= plan.forecast.error / alone.forecast.error < 0.7


@pytest.mark.parametrize("places", [{(1, 2): 1.0}, {(2, 3): 1.0, (3, 4): 1.0}, {(7, 8): 1.0}, {(2,): 1.0}, [(2, 3)]])
def test_an_executors_wrong_places_are_blamed_on_it(places):
    class Wrong(Row):
        def place_copies(self, template, qubits, count):
            return places

    with pytest.raises(CDRError, match=r"Wrong\.place_copies must"):
        mitigate(pair(), "IZ", device := Wrong())
    assert not device.spent
