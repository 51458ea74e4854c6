import itertools

import attrs
import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from scipy import stats

from cdrframework import CDREstimator, Instance, Mitigator, ProblemSpec, Task, list_runs, load_run
from cdrplugins.executors import NoisyMPS
from tests.circuits import hardware_efficient, ising
from tests.references import exact, exact_means, small_circuit

ANSATZ, ENERGY = real_amplitudes(3, entanglement="linear", reps=2), ising(3)
POINTS = np.random.default_rng(0).uniform(-1, 1, (12, ANSATZ.num_parameters))
TRUTHS = np.array([exact(ANSATZ.assign_parameters(point), ENERGY) for point in POINTS])


def share_of_targets(results):
    return sum(one.diagnostics["target_shots"] for one in results) / sum(one.shots for one in results)


def pulls(results, truths):
    return np.array(
        [(one.value - truth) / (one.interval[1] - one.value) * 1.96 for one, truth in zip(results, truths, strict=True)]
    )


def one_by_one(estimator, points):
    return [estimator.run([(ANSATZ, ENERGY, point)]).result()[0].metadata["results"].item() for point in points]


@pytest.mark.parametrize("in_one_call", [True, False])
def test_points_learn_the_noise_together(in_one_call):
    estimator = CDREstimator(NoisyMPS("fake_manila"), shots=40_000, seed=1)
    if in_one_call:
        results = estimator.run([(ANSATZ, ENERGY, POINTS)]).result()[0].metadata["results"]
    else:
        results = one_by_one(estimator, POINTS)
    assert share_of_targets(results) > 0.8 and max(one.shots for one in results) <= 40_000
    assert 0.4 < np.sqrt(np.mean(pulls(results, TRUTHS) ** 2)) < 1.5
    assert (
        np.abs([one.value for one in results] - TRUTHS).mean()
        < 0.3 * np.abs([one.noisy for one in results] - TRUTHS).mean()
    )


def test_calls_that_shared_replay_from_the_store_and_refit(tmp_path):
    first, again = (one_by_one(CDREstimator("noisy-mps", shots=20_000, store=tmp_path), POINTS[:3]) for _ in range(2))
    assert [one.value for one in first] == [one.value for one in again] and len(list_runs(tmp_path)) == 3
    refitted = [load_run(tmp_path, name).refit("twin").results[0].value for name in list_runs(tmp_path)]
    assert sorted(refitted) == pytest.approx(sorted(one.value for one in first))


@pytest.mark.filterwarnings("ignore::cdrframework.CDRWarning")
@pytest.mark.parametrize(
    "fidelities",
    [[0.9] * 6 + [0.7] * 6, [0.9] * 4 + [0.885] * 8, np.linspace(0.9, 0.75, 12), np.linspace(0.9, 0.85, 12)],
    ids=["jump", "step", "drift", "creep"],
)
def test_shared_training_follows_the_device(fidelities):
    rng, now = np.random.default_rng(0), {}

    def device(circuit, paulis, shots):
        return 2 * rng.binomial(shots, (1 + now["fidelity"] * exact_means(circuit, paulis)) / 2) / shots - 1

    estimator, results = CDREstimator(device, shots=200_000, twirls=8, seed=1), []
    for point, now["fidelity"] in zip(POINTS, fidelities, strict=True):
        results += one_by_one(estimator, [point])
    # Normal errors go beyond this in one run of 500.
    assert np.abs(pulls(results, TRUTHS)).max() < stats.halfnorm.isf(0.002 / len(POINTS))
    # So does their mean, in which the error of the shared training does not average out.
    variances = [result.diagnostics["variance"] for result in results]
    shared = np.mean([parts["training"] / sum(parts.values()) for parts in variances])
    most = stats.halfnorm.isf(0.002) * np.sqrt(shared + (1 - shared) / len(POINTS))
    assert abs(np.mean(pulls(results, TRUTHS) * np.sign(TRUTHS))) < most
    assert np.abs([one.value for one in results] - TRUTHS).max() < 0.15


@attrs.frozen
class Summed(ProblemSpec):
    tasks: list

    def build(self, rng):
        return [Instance(tasks=self.tasks)]


def solved(tasks, **options):
    return Mitigator("noisy-mps", seed=1, **options).solve(Summed(tasks)).instances[0]


def test_tasks_on_one_circuit_share_one_bill(tmp_path):
    labels = ["IIZ", "IZI", "ZII", "ZZI"]
    answer = solved([Task(small_circuit(), label) for label in labels], shots=50_000, store=tmp_path)
    assert 45_000 < answer.shots <= 50_000
    truths = [exact(small_circuit(), label) for label in labels]
    assert np.abs(pulls(answer.results, truths)).max() < 3
    stored = load_run(tmp_path)
    assert [one.value for one in stored.results] == [one.value for one in answer.results]
    assert stored.refit("twin").solution.instances[0].interval == pytest.approx(answer.interval)


def test_tasks_in_other_settings_bring_their_own_shots():
    labels = ["".join(letters) for letters in itertools.product("XYZ", repeat=3)]
    circuit = hardware_efficient(3, 2, np.random.default_rng(0))
    answer = solved([Task(circuit, label) for label in labels], shots=500)
    assert 20 * 500 < answer.shots <= 27 * 500


def test_the_error_of_shared_shots_adds_up_as_shared():
    answer = solved([Task(small_circuit(), "IZZ")] * 4)
    one = answer.results[0]
    assert answer.interval[1] - answer.mitigated == pytest.approx(4 * (one.interval[1] - one.value))


def test_the_error_of_shared_training_adds_up_as_shared():
    """Twelve like points: the sum scatters by more than independent errors would, and its interval knows."""
    tasks = [Task(small_circuit(0.4 + 1e-3 * number), "IZZ") for number in range(12)]
    truth = sum(exact(task.circuit, "IZZ") for task in tasks)
    answers = [
        Mitigator(NoisyMPS("fake_manila"), shots=5000, twirls=8, seed=seed).solve(Summed(tasks)).instances[0]
        for seed in range(10)
    ]
    widths = np.array([one.interval[1] - one.mitigated for one in answers])
    independent = [np.linalg.norm([own.interval[1] - own.value for own in one.results]) for one in answers]
    assert (widths > 1.15 * np.array(independent)).all()
    assert 0.5 < np.sqrt(np.mean((([one.mitigated for one in answers] - truth) / widths * 1.96) ** 2)) < 1.6
