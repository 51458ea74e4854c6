"""Every built-in passes its suite, and plugins that are wrong on purpose do not."""

import attrs
import numpy as np
import pytest
from qiskit.quantum_info import PauliList

from cdrframework import CDRError, Fit, Measurement, NoisyExecutor, Task, testing
from cdrplugins.ansatzes import Calibration, Constant, Linear, ScikitLearn, Twin
from cdrplugins.executors import AerDensityMatrix, FunctionExecutor, IBMExecutor, NoisyMPS, NoisyPauli
from cdrplugins.generators import MCMC, CliffordPaths, CliffordSwap, SteeredSwap
from cdrplugins.problems import IsingQAOA, SommaQPE
from cdrplugins.simulators import MPSSimulator, PauliPropagation, StimSimulator
from tests.references import Depolarising, Sampling


def run_suite(suite, make, **settings):
    instance = type("Suite", (suite,), {"make": lambda self: make(), **settings})()
    checks = [name for name in dir(instance) if name.startswith("test_")]
    assert checks
    for name in checks:
        getattr(instance, name)()


BUILT_INS = {
    "stim": (testing.SimulatorConformance, StimSimulator),
    "mps": (testing.SimulatorConformance, MPSSimulator),
    "pauli-propagation": (testing.SimulatorConformance, PauliPropagation),
    "clifford-paths": (testing.GeneratorConformance, CliffordPaths),
    "noisy-pauli": (testing.ExecutorConformance, NoisyPauli),
    "twin": (testing.AnsatzConformance, Twin),
    "clifford-swap": (testing.GeneratorConformance, CliffordSwap),
    "steered-swap": (testing.GeneratorConformance, SteeredSwap),
    "mcmc, noisy": (testing.GeneratorConformance, MCMC),
    "mcmc, exact": (testing.GeneratorConformance, lambda: MCMC(likelihood="exponential", width=0.5)),
    "noisy-mps": (testing.ExecutorConformance, lambda: NoisyMPS(dense_qubits=0)),
    "aer-density-matrix": (testing.ExecutorConformance, AerDensityMatrix),
    "ibm": (testing.ExecutorConformance, lambda: IBMExecutor("fake_manila")),
    "function": (testing.ExecutorConformance, lambda: FunctionExecutor(Depolarising(0.9))),
    "linear": (testing.AnsatzConformance, Linear),
    "calibration": (testing.AnsatzConformance, Calibration),
    "scikit-learn": (testing.AnsatzConformance, ScikitLearn),
    "ising-qaoa": (testing.ProblemConformance, lambda: IsingQAOA(qubits=4, instances=2)),
    "somma-qpe": (testing.ProblemConformance, lambda: SommaQPE(times=12)),
}


@pytest.mark.parametrize("name", BUILT_INS)
def test_built_ins_conform(name):
    run_suite(*BUILT_INS[name])


def test_the_constant_control_conforms_but_corrects_nothing():
    run_suite(testing.AnsatzConformance, Constant, tolerance=1.0)
    with pytest.raises(AssertionError):
        run_suite(testing.AnsatzConformance, Constant)


class ReversedSimulator(StimSimulator):
    def prepare(self, template, paulis):
        return super().prepare(template, PauliList([label[::-1] for label in paulis.to_labels()]))


class ReversedBits(Sampling):
    def measure(self, request, rng):
        packed = super().measure(request, rng).packed_bits
        return Measurement(shots=request.shots, packed_bits=packed[::-1])


class UnseededShots(Sampling):
    def measure(self, request, rng):
        return super().measure(request, np.random.default_rng())


class AlwaysTheTarget(NoisyExecutor):
    def measure(self, request, rng):
        return Sampling(0.0).measure(attrs.evolve(request, angles=request.template.angles), rng)


class UnseededSwap(CliffordSwap):
    def generate(self, search, rng):
        return super().generate(search, np.random.default_rng())


class OwnSeedSwap(CliffordSwap):
    def generate(self, search, rng):
        return super().generate(search, np.random.default_rng(7))


class GreedySwap(CliffordSwap):
    def generate(self, search, rng):
        return super().generate(attrs.evolve(search, kept=search.kept + 1), rng)


class ReversedTerms(Linear):
    def fit(self, training):
        return Fit(lambda levels: Linear().fit(training).predict(levels)[:, ::-1])


class ReversedProblem(SommaQPE):
    def build(self, rng):
        (instance,) = super().build(rng)
        tasks = [Task(task.circuit, task.observable[::-1], task.parameter_values) for task in instance.tasks]
        return [attrs.evolve(instance, tasks=tasks)]


class UnseededProblem(SommaQPE):
    def build(self, rng):
        return super().build(np.random.default_rng())


@pytest.mark.parametrize(
    ("suite", "make", "message"),
    [
        (testing.SimulatorConformance, ReversedSimulator, "qubit 0 on the right"),
        (testing.ExecutorConformance, ReversedBits, "far from exact"),
        (testing.ExecutorConformance, UnseededShots, "same seed"),
        (testing.ExecutorConformance, AlwaysTheTarget, "request.angles"),
        (testing.GeneratorConformance, UnseededSwap, "same seed"),
        (testing.GeneratorConformance, OwnSeedSwap, "Another seed"),
        (testing.GeneratorConformance, GreedySwap, "more than search.kept"),
        (testing.AnsatzConformance, ReversedTerms, "Not equal"),
        (testing.ProblemConformance, lambda: ReversedProblem(times=6), "Instance.exact"),
        (testing.ProblemConformance, lambda: UnseededProblem(times=2), "same seed"),
    ],
)
def test_wrong_plugins_fail(suite, make, message):
    with pytest.raises((AssertionError, CDRError), match=message):
        run_suite(suite, make)
