import numpy as np
import pytest
from qiskit import QuantumCircuit

from cdrframework import CDRError, Instance, Mitigator, ProblemSpec, Task, load_run, noisy_values
from tests.references import Depolarising, Sampling

ANGLES = np.array([0.3, 0.9, 2.0])


def tilted(angle):
    circuit = QuantumCircuit(1)
    circuit.ry(angle, 0)
    return circuit


class Tilts(ProblemSpec):
    def build(self, rng):
        return [Instance([Task(tilted(angle), {"X": 1, "Z": 1})]) for angle in ANGLES]


class Product(ProblemSpec):
    def build(self, rng):
        return [Instance([Task(tilted(0.9), "X"), Task(tilted(0.9), "Z")])]

    def combine(self, instance, values):
        return values[0] * values[1]


def test_values_stay_with_their_circuits_in_one_batch():
    executor = Sampling()
    solution = Mitigator(executor, seed=1).solve(Tilts())
    assert [one.mitigated for one in solution.instances] == pytest.approx(np.sin(ANGLES) + np.cos(ANGLES), abs=0.03)
    assert len(executor.batches) == 1
    assert "unknown" in str(solution)
    assert Mitigator(executor).plan(Tilts()).shots == sum(one.shots for one in solution.instances)


def test_a_nonlinear_answer_is_stored_but_not_refitted_wrongly(tmp_path):
    (answer,) = Mitigator(Depolarising(), seed=1, store=tmp_path).solve(Product()).instances
    assert (answer.mitigated, answer.noisy) == pytest.approx((np.sin(1.8) / 2, 0.64 * np.sin(1.8) / 2), abs=1e-5)
    # The two values share the bias of the ansatz, and nothing else.
    parts = [
        (result.interval[1] - result.value) * slope
        for result, slope in zip(answer.results, (np.cos(0.9), np.sin(0.9)), strict=True)
    ]
    assert np.hypot(*parts) < answer.interval[1] - answer.mitigated < sum(parts)
    assert load_run(tmp_path).solution.instances[0].noisy == answer.noisy
    with pytest.raises(CDRError, match="not linear"):
        _ = load_run(tmp_path).refit("linear").solution


def test_noisy_values_are_unmitigated():
    tasks = [Task(tilted(angle), {"X": 1, "Z": 2, "I": 5}) for angle in ANGLES]
    assert noisy_values(tasks, Depolarising(), shots=10) == pytest.approx(
        5 + 0.8 * (np.sin(ANGLES) + 2 * np.cos(ANGLES))
    )
