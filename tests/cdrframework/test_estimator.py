import threading

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.providers import JobStatus
from qiskit.quantum_info import SparsePauliOp
from qiskit_algorithms import VQE
from qiskit_algorithms.gradients import ParamShiftEstimatorGradient
from qiskit_algorithms.optimizers import SLSQP
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.optimize import minimize

from cdrframework import CDRError, CDREstimator, list_runs, load_run
from cdrplugins.executors import NoisyMPS
from cdrplugins.simulators import StimSimulator
from tests.references import Depolarising, Sampling, never

ANSATZ = real_amplitudes(2, reps=1)
HAMILTONIAN = SparsePauliOp(["ZZ", "XI", "IX", "II"], [-1, -0.6, -0.6, 0.5])
LOWEST = np.linalg.eigvalsh(HAMILTONIAN.to_matrix())[0]
POINTS = np.random.default_rng(1).uniform(-2, 2, (3, 4))


def reference(pubs):
    return [result.data.evs for result in StatevectorEstimator().run(pubs).result()]


def test_broadcasting_matches_qiskits_estimator():
    bound = ANSATZ.assign_parameters(POINTS[0])
    cliffords = [[0, 0, 0, 0], [np.pi / 2, 0, 0.4, np.pi]]
    pubs = [
        (ANSATZ, [["ZZ"], [HAMILTONIAN]], POINTS),
        (bound, HAMILTONIAN),
        (bound, ["XX", {"II": 2}, "YZ"]),
        (ANSATZ, HAMILTONIAN, cliffords),
    ]
    estimator = CDREstimator(Depolarising(), shots=3000, seed=1)
    assert isinstance(estimator, BaseEstimatorV2)
    for result, expected in zip(estimator.run(pubs).result(), reference(pubs), strict=True):
        np.testing.assert_allclose(result.data.evs, expected, atol=1e-5, strict=True)
        assert result.data.stds.shape == result.metadata["results"].shape == expected.shape


def test_projectors():
    result = CDREstimator(Depolarising(), shots=3000).run([(ANSATZ, {"I1": 1.0}, POINTS[0])]).result()[0]
    assert result.data.evs == pytest.approx((1 - reference([(ANSATZ, "IZ", POINTS[0])])[0]) / 2)


def test_a_sweep_is_one_batch_and_the_circuit_is_compiled_and_prepared_once():
    log = []

    class Counting(Sampling):
        def compile(self, circuit):
            log.append("compile")
            return super().compile(circuit)

    class Simulator(StimSimulator):
        def prepare(self, template, paulis):
            log.append("prepare")
            return super().prepare(template, paulis)

    executor = Counting()
    estimator = CDREstimator(executor, simulator=Simulator(), shots=1000, seed=1)
    first, second = (estimator.run([(ANSATZ.copy(), [["ZZ"], ["IZ"]], POINTS)]).result() for _ in range(2))
    assert (log, len(executor.batches)) == (["compile", "prepare"], 2)
    assert 2500 < first[0].metadata["shots"] == sum(request.shots for request in executor.batches[0]) <= 3000
    assert not np.array_equal(first[0].data.evs, second[0].data.evs)


def test_precision_sets_the_scatter_and_a_pubs_own_wins():
    estimator = CDREstimator("noisy-mps", seed=1)
    points = POINTS[0] + 1e-5 * np.arange(24)[:, None]
    coarse, fine = estimator.run(
        [(ANSATZ, HAMILTONIAN, points), (ANSATZ, HAMILTONIAN, points[0], 0.01)], precision=0.04
    ).result()
    assert 0.01 < coarse.data.evs.std() < coarse.data.stds.mean() < 0.04
    assert (fine.metadata["target_precision"], coarse.metadata["target_precision"]) == (0.01, 0.04)
    assert fine.data.stds < 0.015


def test_the_job_does_not_block_and_reports_its_state():
    gate = threading.Event()

    def waiting(circuit, paulis, shots):
        gate.wait(30)
        raise ConnectionError("down")

    estimator = CDREstimator(waiting)
    running, queued = (estimator.run([(ANSATZ, "ZZ", POINTS[0])]) for _ in range(2))
    assert not running.in_final_state()
    assert queued.cancel() and queued.status() == JobStatus.CANCELLED
    gate.set()
    with pytest.raises(ConnectionError):
        running.result()
    assert running.status() == JobStatus.ERROR


@pytest.mark.parametrize("pub", [(ANSATZ, "ZZ"), (ANSATZ, "Z", POINTS[0]), (ANSATZ, "ZZ", [np.nan] * 4)])
def test_bad_pubs_are_refused_at_once(pub):
    with pytest.raises(CDRError):
        CDREstimator(never).run([pub])


def test_expressions_survive_compiling_for_a_device_and_so_do_compiled_pubs():
    angle, other = Parameter("b"), Parameter("a")
    circuit = QuantumCircuit(3)
    circuit.ry(2 * angle, 0)
    circuit.rx(other.sin(), 1)
    circuit.cx(0, [1, 2])
    circuit.rzz(angle - other, 1, 2)
    observable = SparsePauliOp(["ZII", "XXX"])
    compiled = generate_preset_pass_manager(2, FakeManilaV2(), seed_transpiler=1).run(circuit)
    pubs = [(circuit, observable, [0.3, 0.5]), (compiled, observable.apply_layout(compiled.layout), [0.3, 0.5])]
    results = CDREstimator(NoisyMPS("fake_manila", infinite_shots=True), seed=1).run(pubs).result()
    assert [float(one.data.evs) for one in results] == pytest.approx([float(reference(pubs[:1])[0])] * 2, abs=0.02)


def test_nearby_points_reuse_a_fit_and_are_stored_whole(tmp_path):
    estimator = CDREstimator(Depolarising(), reuse_radius=0.1, shots=4000, seed=1, store=tmp_path)
    points = POINTS[0] + np.array([[0], [0.05], [0.5]])
    spent = []
    for some in (points, points[:1] - 0.02):
        result = estimator.run([(ANSATZ, HAMILTONIAN, some)]).result()[0]
        assert result.data.evs == pytest.approx(reference([(ANSATZ, HAMILTONIAN, some)])[0])
        spent += [one.shots for one in result.metadata["results"]]
    assert max(spent[1], spent[3]) < 0.9 * min(spent[0], spent[2])
    for name in list_runs(tmp_path):
        run = load_run(tmp_path, name)
        assert [one.value for one in run.refit("linear").results] == pytest.approx([one.value for one in run.results])


def test_vqe_with_gradients():
    estimator = CDREstimator(NoisyMPS(alpha=1, infinite_shots=True), shots=3000, twirls=0, seed=1)
    gradient = ParamShiftEstimatorGradient(estimator)
    vqe = VQE(estimator, ANSATZ, SLSQP(maxiter=8, ftol=1e-3), gradient=gradient, initial_point=[0.9, 0.3, 0.2, 0.1])
    assert vqe.compute_minimum_eigenvalue(HAMILTONIAN).eigenvalue == pytest.approx(LOWEST, abs=0.02)


def test_a_scipy_loop():
    estimator = CDREstimator(Depolarising(0.6), shots=300, seed=1)

    def energy(point):
        return float(estimator.run([(ANSATZ, HAMILTONIAN, point)]).result()[0].data.evs)

    found = minimize(energy, [0.9, 0.3, 0.2, 0.1], method="COBYLA", options={"maxiter": 50, "rhobeg": 0.4})
    assert found.fun == pytest.approx(LOWEST, abs=0.02)


def test_a_failed_call_resumes_when_it_is_made_again(tmp_path):
    device = Depolarising(fails_at=5)
    estimator, pubs = CDREstimator(device, shots=2000, store=tmp_path), [(ANSATZ, "ZZ", POINTS[0])]
    with pytest.raises(ConnectionError):
        estimator.run(pubs).result()
    device.fails_at = None
    assert estimator.run(pubs).result().metadata["shots"] == device.shots
