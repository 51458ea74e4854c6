"""A precision asked of a problem is that of its answer."""

from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit

from cdrframework import Instance, Mitigator, ProblemSpec, Task
from cdrframework.engine.correct.answers import _Entry, _growths
from cdrframework.results.error_budget import ErrorParts
from cdrframework.testing.reference import Depolarising, Rescaling
from cdrplugins.executors import NoisyMPS
from tests.references import Sampling


@attrs.frozen
class Weighted(ProblemSpec):
    weights: tuple[float, ...]
    power: int = 1

    def build(self, rng):
        circuits = [QuantumCircuit(1) for _ in self.weights]
        angles = np.linspace(0.7, 1.0, len(circuits))
        for circuit, angle in zip(circuits, angles, strict=True):
            circuit.ry(angle, 0)
        instance = Instance([Task(circuit, "Z") for circuit in circuits])
        return [attrs.evolve(instance, exact=self.combine(instance, np.cos(angles)))]

    def combine(self, instance, values):
        return (values @ self.weights) ** self.power


def solved(problem, executor=None, **options):
    quick = {"precision": 0.02, "ansatz": Rescaling(), "seed": 1}
    (answer,) = Mitigator(executor or Depolarising(), **quick | options).solve(problem).instances
    return answer, (answer.interval[1] - answer.mitigated) / 1.96


@pytest.mark.parametrize(
    ("problem", "wanted"), [(Weighted((1,) * 4), 0.02), (Weighted((0.25,) * 4), 0.005), (Weighted((1, 1), 3), 0.03)]
)
def test_the_answer_meets_it_without_buying_far_more(problem, wanted):
    answer, deviation = solved(problem, precision=wanted)
    assert 0.6 * wanted < deviation <= wanted and "standard deviation" not in "".join(answer.warnings)
    assert abs(answer.mitigated - answer.exact) < 3 * deviation


def test_entries_that_lean_on_different_points_do_not_each_buy_their_own_shots():
    """By symmetry the cheapest cure is the same growth of both points, by the factor that the variance must fall."""
    parts = dict.fromkeys((0, 1), ErrorParts(np.ones((1, 1)), 1.0, 0.0))
    entries = [_Entry(10**0.5, 0.0, parts, dict(enumerate(falls))) for falls in ((9, 1), (1, 9))]
    growths = _growths(entries, [SimpleNamespace(measured=SimpleNamespace(shots=100))] * 2)
    assert [burden.total for entry in entries for _, burden in entry.burdens(growths)] == pytest.approx([10] * 4)


def test_shots_go_to_the_task_that_weighs():
    heavy, light, idle = solved(Weighted((5, 0.5, 0)))[0].results
    assert heavy.shots > 2 * light.shots and idle.diagnostics["rounds"] == 1


def test_a_warning_gives_the_deviation_of_the_answer():
    answer, deviation = solved(Weighted((5, 5)), "noisy-mps", ansatz="twin", twirls=4, shots=5000)
    assert answer.warnings and all(f"of the answer is {deviation:.2g}, not 0.02" in one for one in answer.warnings)


def test_a_finished_run_pays_no_more_where_the_same_data_are_judged_less_precise(tmp_path):
    class Steeper(Weighted):
        __qualname__ = "Weighted"

    first, _ = solved(Weighted((1, 1)), Sampling(0.0), store=tmp_path)
    again, _ = solved(Steeper((2, 2)), device := Sampling(0.0), store=tmp_path)
    assert not device.batches and again.shots == first.shots
    assert any("run is finished" in warning for warning in again.warnings)


def test_a_plan_names_the_task_that_it_forecasts():
    class Deeper(ProblemSpec):
        def build(self, rng):
            deep = QuantumCircuit(2)
            deep.ry(0.3, 0)
            deep.cx(0, 1)
            return [*Weighted((1,)).build(rng), Instance([*Weighted((1, 1)).build(rng)[0].tasks, Task(deep, "ZI")])]

    plan = Mitigator(NoisyMPS(), shots=5000).plan(Deeper())
    assert plan.forecast.task == (1, 2) and plan.forecast.classical_value == pytest.approx(np.cos(0.3))
    assert "For task 3 of instance 2" in str(plan) and "No device is needed" not in str(plan)
