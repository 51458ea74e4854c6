"""Mistakes that a plugin's author may well make, each with the check of its suite that finds it."""

import time

import attrs
import numpy as np
import pytest
from qiskit import transpile
from qiskit.quantum_info import Statevector

from cdrframework import Ansatz, Assessment, CDRError, Demand, Fit, Measurement, testing
from cdrframework.testing.reference import Depolarising
from tests.release.test_plugins import StateVector, Tilt, UniformSwap


def slopes_of(training):
    return ((training.exact**2).sum(axis=0) + 1e-9) / ((training.exact * training.noisy).sum(axis=0) + 1e-9)


class OwnError(Ansatz):
    """Sound, but for what `variance` makes of the variances from the target and from the training circuits."""

    def __init__(self, variance=lambda target, training, coefficients: target + training):
        self.variance = variance

    def needs(self, outline):
        return Demand(circuits=6)

    def fit(self, training):
        slopes = slopes_of(training)
        blur = slopes**4 * training.target[0] ** 2 / ((training.exact**2 + 1e-9) * training.shots[:, 0]).sum(axis=0)

        def assess(coefficients):
            target = training.experiment.target_variance((slopes * coefficients)[np.newaxis])
            return Assessment(variance=self.variance(target, float(blur @ coefficients**2), coefficients))

        return Fit(lambda levels: levels[:, 0] * slopes, assess=assess if training.experiment else None)


class SlopesOnTheAnsatz(Ansatz):
    def fit(self, training):
        self.slopes = slopes_of(training)
        return Fit(lambda levels: levels[:, 0] * self.slopes)


class AlwaysTheTarget(Ansatz):
    def fit(self, training):
        return Fit(lambda levels: np.tile(training.target[0] * slopes_of(training), (len(levels), 1)))


class NeedsAsADict(OwnError):
    def needs(self, outline):
        return {"twirls": 4}


class PooledWithALambda(OwnError):
    runs_in_pool = True


class Optimising(Depolarising):
    def measure(self, request, rng):
        entanglers = transpile(request.circuit(), optimization_level=1).count_ops().get("cx", 0)
        given = sum(gate.is_entangling for gate in request.template.gates)
        return Depolarising(0.97 ** (entanglers / given)).measure(request, rng)


class AnglesModuloPi(Depolarising):
    def measure(self, request, rng):
        return super().measure(attrs.evolve(request, angles=request.angles % np.pi), rng)


class OneTemplateForABatch(Depolarising):
    def run(self, order):
        first = order.requests[0].template
        for one in order.requests:
            as_first = attrs.evolve(one, template=first, angles=one.angles[: len(first.angles)])
            order.deliver({one.key: self.measure(as_first, one.rng())})


class OneSeedForABatch(Depolarising):
    def run(self, order):
        order.deliver({one.key: self.measure(one, order.requests[0].rng()) for one in order.requests})


class OwnShots(Depolarising):
    def measure(self, request, rng):
        return super().measure(attrs.evolve(request, shots=1024), rng)


class ForgetsTheBasis(Depolarising):
    def measure(self, request, rng):
        counts = Statevector(request.circuit()).sample_counts(request.shots, request.setting.qubits)
        return Measurement.from_counts({str(key): count for key, count in counts.items()})


class WorkOnTheSimulator(StateVector):
    def prepare(self, template, paulis):
        self.evaluate = super().prepare(template, paulis)
        return lambda rows: self.evaluate(rows)


class OneBuffer(StateVector):
    def prepare(self, template, paulis):
        evaluate, buffer = super().prepare(template, paulis), np.empty((100, len(paulis)))
        return lambda rows: np.multiply(evaluate(rows), 1, out=buffer[: len(rows)])


class TimedCost(StateVector):
    started = time.perf_counter()

    def cost(self, template, paulis, kept):
        return time.perf_counter() - self.started


class TenCircuits(UniformSwap):
    def generate(self, search, rng):
        return super().generate(attrs.evolve(search, circuits=10), rng)


class HalfKept(UniformSwap):
    def generate(self, search, rng):
        return super().generate(attrs.evolve(search, kept=len(search.template.angles) // 2), rng)


class GrowingProblem(Tilt):
    def __init__(self):
        super().__init__()
        object.__setattr__(self, "instances", [])

    def build(self, rng):
        self.instances.extend(super().build(rng))
        return self.instances


class ResampledAnswer(Tilt):
    def combine(self, instance, values):
        return np.random.default_rng().normal(values.sum(), 100, 2)[0]


ANSATZ, EXECUTOR, SIMULATOR = testing.AnsatzConformance, testing.ExecutorConformance, testing.SimulatorConformance
GENERATOR, PROBLEM = testing.GeneratorConformance, testing.ProblemConformance
ERROR, TWIRLS = ANSATZ.test_mitigates_with_a_sound_error, EXECUTOR.test_runs_twirled_and_folded_rows_beside_plain_ones
MISTAKES = {
    "a deviation for a variance": (ANSATZ, ERROR, lambda: OwnError(lambda a, b, _: (a + b) ** 0.5), "nine times"),
    "no coefficients": (ANSATZ, ERROR, lambda: OwnError(lambda a, b, c: (a + b) / (c @ c)), "nine times"),
    "no shot noise": (ANSATZ, ERROR, lambda: OwnError(lambda a, b, _: b / 100), "target's shots alone"),
    "state on the ansatz": (ANSATZ, ANSATZ.test_fits_do_not_disturb_each_other, SlopesOnTheAnsatz, "later fit"),
    "argument ignored": (ANSATZ, ANSATZ.test_predicts_from_the_values_that_it_is_given, AlwaysTheTarget, "argument"),
    "needs as a dict": (ANSATZ, ANSATZ.test_states_its_needs_for_any_budget, NeedsAsADict, "NeedsAsADict.needs"),
    "does not pickle": (ANSATZ, ANSATZ.test_states_its_needs_for_any_budget, PooledWithALambda, "must pickle"),
    "optimised circuits": (EXECUTOR, EXECUTOR.test_runs_gates_that_cancel, Optimising, "Do not optimise"),
    "angles modulo pi": (EXECUTOR, TWIRLS, AnglesModuloPi, "any angles"),
    "one template": (EXECUTOR, TWIRLS, OneTemplateForABatch, "several templates"),
    "one seed": (EXECUTOR, TWIRLS, OneSeedForABatch, "same shots"),
    "its own shots": (EXECUTOR, EXECUTOR.test_works_in_a_mitigator, OwnShots, "request.shots"),
    "no basis change": (EXECUTOR, EXECUTOR.test_a_batch_is_near_the_exact_values, ForgetsTheBasis, "Check the basis"),
    "state on it": (
        SIMULATOR,
        SIMULATOR.test_evaluators_do_not_disturb_each_other,
        WorkOnTheSimulator,
        "later prepare",
    ),
    "one buffer": (SIMULATOR, SIMULATOR.test_evaluators_do_not_disturb_each_other, OneBuffer, "overwrote"),
    "a timed cost": (SIMULATOR, SIMULATOR.test_has_a_sound_cost, TimedCost, "Count work"),
    "its own size": (GENERATOR, GENERATOR.test_works_in_a_mitigator, TenCircuits, "TenCircuits's angles"),
    "its own kept": (GENERATOR, GENERATOR.test_keeps_no_more_rotations_than_allowed, HalfKept, "search.kept"),
    "a growing list": (PROBLEM, PROBLEM.test_the_seed_decides_the_tasks, GrowingProblem, "other tasks"),
    "a random answer": (PROBLEM, PROBLEM.test_is_solved_by_a_mitigator, ResampledAnswer, "arguments alone"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_it_is_caught(mistake):
    suite, check, make, message = MISTAKES[mistake]
    with pytest.raises((AssertionError, CDRError), match=message):
        check(type("Suite", (suite,), {"make": lambda self: make()})())


class TestAnAnsatzThatFindsItsOwnError(ANSATZ):
    def make(self):
        return OwnError()


class TestAnExecutorWithNoisyGates(EXECUTOR):
    def make(self):
        return Depolarising()
