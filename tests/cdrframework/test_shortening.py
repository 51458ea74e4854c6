import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeKolkataV2, FakeManilaV2

from cdrframework import CDRError, CDREstimator, Mitigator, load_run, mitigate, mitigate_data, mitigate_many, plots
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import NoisyPauli
from tests.benchmarks.written_circuits import by_hand, drawn_angles, fourier
from tests.references import exact, never

QUENCH = by_hand(drawn_angles(1), "xyz", width=4, steps=2)


def spread(result):
    return (result.interval[1] - result.value) / 1.96


def assert_covers(result, truth):
    assert abs(result.value - truth) < 3 * spread(result) < abs(result.noisy - truth) + 0.05


def cascade():
    """No gate on qubits 2 and 3 can reach qubit 0, and none on 3 can reach qubit 1."""
    circuit = QuantumCircuit(4)
    circuit.ry(0.7, range(4))
    for qubit in range(3):
        circuit.rxx(0.5, qubit, qubit + 1)
    return circuit


def test_the_plan_gives_the_entanglers_as_written_and_as_sent():
    plans = [Mitigator("noisy-pauli", ansatz="linear", shorten=is_on).plan(QUENCH, "IIIZ") for is_on in (True, False)]
    assert [(plan.written_entanglers, plan.entanglers, plan.depth) for plan in plans] == [(36, 12, 9), (36, 36, 24)]
    assert "36 as written, 12 sent, at a depth of 9" in str(plans[0])
    assert plans[0].couplers == ((0, 1), (1, 2), (2, 3))


def test_the_plan_is_drawn_on_its_chip():
    plan = Mitigator(NoisyPauli("fake_kolkata"), ansatz="linear", copies=3).plan(QUENCH, "IIZI")
    couplers, qubits = plots.plot_layout(plan, backend=FakeKolkataV2()).collections
    assert (len(couplers.get_segments()), len(qubits.get_offsets())) == (28, 27)
    assert np.flatnonzero(qubits.get_facecolors()[:, 0] == 0).tolist() == sorted(np.ravel(plan.copy_qubits))
    assert len(plots.plot_layout(plan).collections[1].get_offsets()) == 12
    with pytest.raises(CDRError, match="couplers that this backend lacks"):
        plots.plot_layout(plan, backend=FakeManilaV2())


def test_a_merged_quench_is_less_noisy_and_has_a_shorter_interval():
    short, long = (mitigate(QUENCH, "IIZI", "noisy-pauli", seed=1, shorten=is_on) for is_on in (True, False))
    assert_covers(short, truth := exact(QUENCH, "IIZI"))
    assert abs(short.noisy - truth) < 0.8 * abs(long.noisy - truth)
    assert spread(short) < spread(long)


def test_observables_follow_their_qubits_through_final_swaps_that_are_left_out():
    circuit, labels = fourier(drawn_angles(0), 4), ["IIIX", "XIII", "IZYI"]
    table = mitigate_many([circuit], labels, NoisyPauli("fake_kolkata"), seed=1)
    for result, label in zip(table.results[0], labels, strict=True):
        assert_covers(result, exact(circuit, label))


@pytest.mark.parametrize("device", ["ourense", "fake_kolkata"])
def test_a_qubit_that_lost_gates_answers_no_new_observable(device, tmp_path):
    result = mitigate(cascade(), "IIIZ", NoisyPauli(device), shots=20_000, seed=1, store=tmp_path)
    assert_covers(result, exact(cascade(), "IIIZ"))
    width = 27 if device == "fake_kolkata" else 4
    for observable in ("ZIII", "IZII", SparsePauliOp.from_sparse_list([("Z", [3], 1)], width)):
        with pytest.raises(CDRError, match="No setting measured"):
            mitigate_data(load_run(tmp_path).data, [observable])


def test_runs_with_different_light_cones_add_up():
    labels = ["IIIZ", "ZIIZ", "ZIII"]
    first, second = (mitigate(cascade(), label, "noisy-mps", shots=20_000, seed=1).data for label in labels[:2])
    for result, label in zip(mitigate_data(first + second, labels).results[0], labels, strict=True):
        assert_covers(result, exact(cascade(), label))


def test_all_points_of_a_scan_keep_one_template_in_a_general_block():
    class Watching(NoisyPauli):
        def check(self, template):
            templates.add(template.digest)

    step, templates, steps = Parameter("step"), set(), [0.0, 0.2, np.pi / 4]
    circuit = by_hand(lambda: step, "xyz", width=3, steps=1, is_symmetric=True)
    pub = CDREstimator(Watching(), shots=50_000, seed=1).run([(circuit, "IZI", np.c_[steps])]).result()[0]
    truths = [exact(circuit.assign_parameters([value]), "IZI") for value in steps]
    assert (np.abs(pub.data.evs - truths) <= 3 * pub.data.stds + 1e-9).all()
    # The second has the gates that twirl the readout.
    assert len(templates) <= 2


def test_a_reference_keeps_the_gates_of_its_target():
    reference = by_hand(iter([0.0, 0.3, 0.0, 0.5]).__next__, "xyz", width=4, steps=2)
    result = mitigate(QUENCH, "IIZI", "noisy-pauli", seed=1, references=[(reference, exact(reference, "IIZI"))])
    assert_covers(result, exact(QUENCH, "IIZI"))
    assert not result.warnings


def test_shorten_names_a_run_and_takes_only_true_or_false(tmp_path):
    for is_on in (True, False):
        mitigate(cascade(), "IIIZ", "noisy-pauli", shots=5000, seed=1, store=tmp_path, shorten=is_on)
    assert len(list((tmp_path / "runs").iterdir())) == 2
    with pytest.raises(CDRError, match="shorten"):
        Mitigator("noisy-pauli", shorten="no")


def test_an_echo_and_its_own_reference_keep_both_halves():
    forward = by_hand(drawn_angles(1), "xyz", width=4, steps=3, field="x")
    echo = forward.copy()
    echo.rx(0.5, 1)
    echo.compose(forward.inverse(), inplace=True)
    mitigator = Mitigator(NoisyPauli("fake_kolkata"), ansatz=Twin(max_paulis=1), shots=10**6, seed=1)
    mean_z = SparsePauliOp(["ZIII", "IZII", "IIZI", "IIIZ"], [0.25] * 4)
    # Each half has 27, and only the two blocks that hold the kick between them may merge.
    assert 51 <= mitigator.plan(echo, mean_z).entanglers <= 54
    result = mitigator.mitigate(echo, mean_z)
    assert [known["exact"] for known in result.diagnostics["references"]] == [pytest.approx(1)]
    assert_covers(result, exact(echo, mean_z))


def test_an_angle_need_not_be_real_at_trial_values():
    circuit = by_hand((shifted := Parameter("shifted") - 1).log, "xyz", width=2, steps=2)
    circuit.ry(shifted**0.5, 0)
    pub = CDREstimator("noisy-pauli", shots=20_000, seed=1).run([(circuit, "IZ", [2.5])]).result()[0]
    assert pub.data.evs == pytest.approx(exact(circuit.assign_parameters([2.5]), "IZ"), abs=3 * pub.data.stds)


def test_ladders_are_shared_only_where_that_still_pays_after_routing():
    circuit = QuantumCircuit(8)
    circuit.ry(0.4, range(8))
    for first in [0, 1, 2, 3] * 2:
        hop = SparsePauliOp(["XZZZX", "YZZZY"])
        circuit.append(PauliEvolutionGate(hop, 0.3), range(first, first + 5))
    coupled, routed, as_written = (
        Mitigator(NoisyPauli(noise), ansatz="linear", shorten=is_on).plan(circuit, "ZZZZXZZZ").entanglers
        for noise, is_on in (("ourense", True), ("fake_kolkata", True), ("fake_kolkata", False))
    )
    assert coupled < routed <= as_written
    of_a_function = Mitigator(never, ansatz="linear").plan(circuit, "ZZZZXZZZ")
    assert of_a_function.couplers == tuple((qubit, qubit + 1) for qubit in range(7))


def test_a_circuit_as_wide_as_the_device_still_gets_its_qubits_chosen():
    circuit = QuantumCircuit(27).compose(QUENCH, range(4))
    mitigator = Mitigator(NoisyPauli("fake_kolkata"), ansatz="linear")
    plans = [mitigator.plan(given, "ZI".rjust(given.num_qubits, "I")) for given in (circuit, QUENCH)]
    assert plans[0].qubits == plans[1].qubits != (0, 1, 2, 3)


def test_equal_gates_keep_their_own_warnings():
    circuit, mitigator = QuantumCircuit(2), Mitigator("noisy-pauli", shots=5000, seed=1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["XX", "YY", "IX"]), 0.3), [0, 1])
    results = [mitigator.mitigate(given, "IZ") for given in (circuit.decompose(), circuit)]
    assert [any("product formula" in text for text in result.warnings) for result in results] == [False, True]
