from collections import Counter
from math import cos, pi

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from cdrframework import CDRError, Measurement, Mitigator, NoisyExecutor, is_clifford, mitigate
from cdrplugins.executors import NoisyMPS
from cdrplugins.generators import MCMC, CliffordSwap
from tests.circuits import hardware_efficient, ising
from tests.references import OBSERVABLE, Depolarising, Sampling, exact, never, small_circuit


@pytest.mark.parametrize("ansatz", ["linear", "calibration"])
@pytest.mark.parametrize("offset", [0.0, 0.04])
def test_global_depolarising_noise_has_appendix_as_coefficients(ansatz, offset):
    fidelity = 0.97**9
    result = mitigate(small_circuit(), OBSERVABLE, Depolarising(fidelity, offset), ansatz=ansatz, twirls=0, seed=1)
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE), abs=1e-10)
    assert result.error_bar < 1e-10
    for term in result.terms[:3]:
        assert term.fit["slope"] == pytest.approx(1 / fidelity, abs=1e-10)
        assert term.fit["intercept"] == pytest.approx(-offset / fidelity, abs=1e-10)
    assert (result.terms[3].value, result.terms[3].fit) == (1, None)


@pytest.mark.parametrize("ansatz", ["linear", "calibration", "twin"])
def test_a_twirled_function_with_an_offset_is_still_undone_exactly(ansatz):
    result = mitigate(small_circuit(), OBSERVABLE, Depolarising(0.76, 0.04), ansatz=ansatz, seed=1)
    assert result.diagnostics["twirls"] == 32
    # The twin never takes its model to fit better than to 1e-4, and holds back the square of that.
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE), abs=1e-5 if ansatz == "twin" else 1e-8)


def test_the_error_bar_is_the_papers_for_the_whole_sum():
    result = mitigate(small_circuit(), OBSERVABLE, Sampling(), ansatz="linear", shots=5000, seed=1)
    noisy, true = result.training.noisy, result.training.exact
    fitted = np.column_stack([np.polyval(np.polyfit(x, y, 1), x) for x, y in zip(noisy.T, true.T, strict=True)])
    cost = (((true - fitted) @ [1.0, -0.5, 0.7]) ** 2).sum()
    assert result.error_bar == pytest.approx(3 * np.sqrt(cost / (len(true) - 1)))


@pytest.mark.parametrize("ansatz", ["linear", "calibration"])
def test_training_values_all_alike_do_not_become_the_answer(ansatz):
    circuit = QuantumCircuit(1)
    circuit.h(0)
    circuit.rz(0.6, 0)
    circuit.h(0)
    alike = mitigate(circuit, "Z", Depolarising(), generator=CliffordSwap(replacement="nearest"), ansatz=ansatz)
    assert alike.value == pytest.approx(0.8253, abs=1e-3)
    assert any("nothing to go on" in warning for warning in alike.warnings)
    spread = mitigate(circuit, "Z", Depolarising(offset=0.1), ansatz=ansatz, seed=1)
    assert spread.value == pytest.approx(cos(0.6))


def test_a_function_gets_the_same_gates_in_few_calls():
    circuit = QuantumCircuit(3)
    circuit.h([0, 1])
    circuit.cx(0, 1)
    circuit.rz(0.05, 1)
    circuit.cx(0, 1)
    device = Depolarising()
    result = mitigate(circuit, {"IIX": 1, "IZY": 1}, device, seed=1)
    assert len(device.calls) == 2 * (32 + 2 * len(result.training.angles)) + 8 + 3 <= 203
    entanglers = Counter(sent.count_ops().get("cx", 0) for sent, _, _ in device.calls)
    assert entanglers == {2: len(device.calls) - 11, 0: 8, 84: 3}
    for sent, _, _ in device.calls:
        assert sent.num_qubits == 3
        assert set(sent.count_ops()) <= {"rz", "sx", "x", "cx"}
    assert result.value == pytest.approx(exact(circuit, SparsePauliOp(["IIX", "IZY"])))


@pytest.mark.parametrize("order", [1, -1])
def test_far_apart_terms_both_count(order):
    circuit = QuantumCircuit(12)
    circuit.ry(0.7, [0, 1])
    circuit.rx(-0.9, 11)
    observable = SparsePauliOp.from_sparse_list([("Z", [0], 0.5), ("XY", [1, 11], 2)][::order], 12)
    result = mitigate(circuit, observable, NoisyMPS(infinite_shots=True), seed=1)
    assert result.value == pytest.approx(0.5 * cos(0.7) + 2 * np.sin(0.7) * np.sin(0.9), abs=1e-3)


@pytest.mark.parametrize("executor", ["noisy-mps", "aer-density-matrix"])
def test_idle_qubits_and_measure_all(executor):
    circuit = QuantumCircuit(3)
    circuit.ry(0.7, 0)
    circuit.x(2)
    circuit.measure_all()
    assert mitigate(circuit, "ZII", never).value == -1
    assert mitigate(circuit, "ZZX", executor, seed=1).value == pytest.approx(-np.sin(0.7), abs=0.015)


def test_where_there_is_nothing_to_learn_nothing_is_spent():
    bell = QuantumCircuit(2)
    bell.h(0)
    bell.cx(0, 1)
    bell.rz(1.5707963, 0)
    result = mitigate(bell, {"XY": 2, "ZI": 5}, never)
    assert (result.value, result.shots, result.interval, result.error_bar) == (2, 0, (2, 2), 0)
    assert "Clifford" in result.warnings[0]
    bell.rz(0.3, 1)
    for observable, value in [
        ({"II": 3}, 3),
        ("ZZ", 1),
        ("IX", 0),
        ("ZI", 0),
        (SparsePauliOp(["XX", "XX"], [1, -1]), 0),
    ]:
        result = mitigate(bell, observable, never)
        assert (result.value, result.shots) == (value, 0)
        assert "No rotation" in result.warnings[0]


def test_a_term_that_is_zero_because_amplitudes_are_real_is_not_measured():
    circuit = QuantumCircuit(2)
    circuit.ry(0.3, [0, 1])
    circuit.cx(0, 1)
    circuit.ry(0.8, [0, 1])
    assert mitigate(circuit, {"ZY": 1, "YX": 1}, never).value == 0


@pytest.mark.parametrize("shots", [200, 999, 10_000, 300_001])
@pytest.mark.parametrize("extras", [{}, {"twirls": 4, "noise_scales": (1, 3)}, {"generator": MCMC(max_steps=300)}])
def test_the_plan_is_the_bill_and_within_the_budget(shots, extras):
    device = Depolarising()
    mitigator = Mitigator(device, shots=shots + 600 * bool(extras), seed=1, **extras)
    plan = mitigator.plan(small_circuit(), OBSERVABLE)
    assert not device.calls
    result = mitigator.mitigate(small_circuit(), OBSERVABLE)
    assert 0.75 * shots <= plan.shots == device.shots == result.shots <= shots + 600 * bool(extras)
    assert plan.settings == 2
    assert plan.qpu_seconds == pytest.approx(0.35e-3 * plan.shots + 2 * (1 + ("generator" in extras)))


def test_shots_per_circuit_counts_as_the_paper_does():
    plan = Mitigator(never, generator=CliffordSwap(circuits=70), shots_per_circuit=16384).plan(
        small_circuit(), OBSERVABLE
    )
    assert (plan.circuits, plan.shots) == (71, 71 * 2 * 16384)


def test_heavy_settings_and_the_target_get_more_shots():
    device = Depolarising()
    result = mitigate(small_circuit(), {"IIZ": 10, "XIX": 1}, device, ansatz="calibration", seed=1)
    heavy, light = result.training.target_shots[0]
    assert heavy == pytest.approx(10 * light, rel=0.15)
    assert 0.45 < (heavy + light) / device.shots < 0.65


def test_a_regression_keeps_at_most_half_and_fewer_when_time_is_short():
    circuit = hardware_efficient(10, 6, np.random.default_rng(0))
    kept = [
        Mitigator(never, ansatz="linear", classical_seconds=limit).plan(circuit, ising(10)).kept
        for limit in (100, 0.003)
    ]
    assert kept[1] < kept[0] == 70


@pytest.mark.parametrize("generator", ["steered-swap", "clifford-swap", MCMC(circuits=5, max_steps=300)])
def test_the_seed_decides_the_result_t_gates_included(generator):
    circuit = small_circuit()
    circuit.t([0, 1, 2])
    first, again, other = (
        mitigate(circuit, OBSERVABLE, "noisy-mps", generator=generator, shots=5000, seed=seed) for seed in (1, 1, 2)
    )
    assert first.to_dict() == again.to_dict()
    assert first.value != other.value
    assert (~is_clifford(first.training.angles)).sum(axis=1).max() == 4


@pytest.mark.parametrize(
    "observable", [Pauli("-IIZ"), SparseObservable("II1") * 2 - SparseObservable("III"), {"II1": 2, "III": -1}]
)
def test_forms_of_observable(observable):
    assert mitigate(small_circuit(), observable, Depolarising()).value == pytest.approx(-exact(small_circuit(), "IIZ"))


@pytest.mark.parametrize(
    ("observable", "options", "message"),
    [
        (SparsePauliOp("IIZ", 1e-170), {}, "other units"),
        (SparsePauliOp("IIZ", 1e100), {}, "other units"),
        (SparsePauliOp("IIZ", 1e160j), {}, "other units"),
        (SparsePauliOp("IIZ", np.nan), {}, "NaN"),
        (SparsePauliOp("IIZ", np.array([Parameter("a")])), {}, "numbers"),
        ("ZZ", {}, "2 qubits, but the circuit has 3"),
        (np.eye(8), {}, "SparsePauliOp"),
        ("IIZ", {"shots": 10}, "too few"),
        ("IIZ", {"shots": 0}, "shots"),
        ("IIZ", {"shots": 1000.5}, "whole number"),
        ("IIZ", {"shots_per_circuit": 1}, "too few"),
        ("IIZ", {"shots": 1000, "shots_per_circuit": 10}, "not both"),
        ("IIZ", {"seed": -1}, "seed"),
        ("IIZ", {"noise_scales": (3, 1)}, "rise from 1"),
        ("IIZ", {"ansatz": "liner"}, "Did you mean 'linear'"),
        ("IIZ", {"generator": CliffordSwap}, "instance"),
        ("IIZ", {"pool": 4}, "Executor"),
    ],
)
def test_bad_input_is_refused_before_any_shot(observable, options, message):
    with pytest.raises(CDRError, match=message):
        mitigate(small_circuit(), observable, never, **options)


def test_a_misspelt_option_is_an_error():
    with pytest.raises(TypeError, match="shot"):
        mitigate(small_circuit(), "IIZ", never, shot=100)
    with pytest.raises(TypeError, match="keep"):
        CliffordSwap(keep=3)


def test_a_job_too_big_for_its_simulator_is_refused():
    circuit = hardware_efficient(40, 12, np.random.default_rng(0))
    with pytest.raises(CDRError, match="too big for the simulator"):
        mitigate(circuit, ising(40), never, generator=CliffordSwap(kept=0.9))


@pytest.mark.parametrize("answer", [[0.1, 0.2], [[0.1]], [np.nan], None, [0.3j], [812.0], {"0": 5}, "0.5"])
def test_an_executor_with_the_wrong_answer_is_stopped_at_once(answer):
    calls = []
    with pytest.raises(CDRError, match="executor"):
        mitigate(small_circuit(), "IIZ", lambda circuit, paulis, shots: calls.append(1) or answer)
    assert len(calls) == 1


def test_bits_of_the_wrong_width_and_missing_deliveries_are_errors():
    class TooWide(NoisyExecutor):
        def measure(self, request, rng):
            return Measurement.from_counts({"010": request.shots})

    class Forgetful(TooWide):
        def run(self, order):
            return None

    with pytest.raises(CDRError, match="measured 3 qubits, not the 1"):
        mitigate(small_circuit(), "IIZ", TooWide())
    with pytest.raises(CDRError, match="without delivering"):
        mitigate(small_circuit(), "IIZ", Forgetful())


def test_counts_have_qubit_zero_on_the_right():
    measurement = Measurement.from_counts({"01": 3, "00": 1})
    assert np.unpackbits(measurement.packed_bits, axis=1, count=4).sum(axis=1).tolist() == [3, 0]


def test_progress_reaches_the_end_and_results_print():
    reports = []
    circuit = small_circuit()
    circuit.rz(pi / 4, 0)
    device = Depolarising()
    result = mitigate(circuit, OBSERVABLE, device, shots=2000, progress=lambda *report: reports.append(report))
    assert ("measuring", len(device.calls), len(device.calls)) in reports
    assert f"{result.value:.6g}" in str(result)
    assert "95% interval" in result._repr_html_()


@pytest.mark.parametrize(("labels", "warns"), [(["X", "Z"], True), (["X", "X"], False)])
def test_an_evolution_gate_that_is_only_approximated_is_reported(labels, warns):
    circuit = QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(labels), 0.3), [0])
    result = mitigate(circuit, "Z", Depolarising(), seed=1)
    assert any("product formula" in warning for warning in result.warnings) == warns
    assert result.value == pytest.approx(exact(circuit.decompose(), "Z"))
