"""Plugins as the manual of release 7483eda taught them. They must keep working unchanged."""

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from cdrframework import (
    Ansatz,
    ClassicalSimulator,
    Fit,
    Instance,
    Measurement,
    Mitigator,
    NoisyExecutor,
    ProblemSpec,
    Task,
    TrainingSetGenerator,
    testing,
)


class UniformSwap(TrainingSetGenerator):
    def generate(self, search, rng):
        target = search.template.angles
        rows = rng.integers(4, size=(search.circuits, len(target))) * np.pi / 2
        for row in rows:
            kept = rng.choice(len(target), search.kept, replace=False)
            row[kept] = target[kept]
        return rows


class StateVector(ClassicalSimulator):
    def prepare(self, template, paulis):
        def evaluate(rows):
            states = [Statevector(template.bind(row)) for row in rows]
            return np.array([[state.expectation_value(pauli).real for pauli in paulis] for state in states])

        return evaluate


@attrs.frozen
class FlakyReadout(NoisyExecutor):
    flip: float = 0.03

    def measure(self, request, rng):
        qubits = request.setting.qubits
        circuit = request.measured_circuit().remove_final_measurements(inplace=False)
        chances = Statevector(circuit).probabilities(qubits)
        outcomes = rng.choice(len(chances), request.shots, p=chances)
        bits = (outcomes[:, None] >> np.arange(len(qubits))) & 1
        return Measurement.from_bits(bits ^ (rng.random(bits.shape) < self.flip))


class OneFactor(Ansatz):
    """Scales each term by one factor. This line is what `cdr plugins` shows."""

    def fit(self, training):
        factors = np.ones(len(training.labels))
        each = (training.exact * training.noisy).sum(axis=0)
        np.divide((training.exact**2).sum(axis=0), each, out=factors, where=each > 0)
        return Fit(lambda levels: levels[:, 0] * factors, {"slope": factors})


@attrs.frozen
class Tilt(ProblemSpec):
    """The magnetisation of two tilted spins.

    Attributes:
        angle: The tilt, in radians.
    """

    angle: float = 0.5

    def build(self, rng):
        circuit = QuantumCircuit(2)
        circuit.ry(self.angle, [0, 1])
        return [Instance([Task(circuit, "IZ"), Task(circuit, "ZI")], exact=2 * np.cos(self.angle))]


class TestUniformSwap(testing.GeneratorConformance):
    def make(self):
        return UniformSwap()


class TestStateVector(testing.SimulatorConformance):
    def make(self):
        return StateVector()


class TestFlakyReadout(testing.ExecutorConformance):
    def make(self):
        return FlakyReadout()


class TestOneFactor(testing.AnsatzConformance):
    def make(self):
        return OneFactor()


class TestTilt(testing.ProblemConformance):
    def make(self):
        return Tilt()


@pytest.mark.parametrize("replaced", [None, "executor", "generator", "simulator", "ansatz"])
def test_they_work_together_and_beside_the_defaults(replaced):
    plugins = {
        "executor": FlakyReadout(),
        "generator": UniformSwap(),
        "simulator": StateVector(),
        "ansatz": OneFactor(),
    }
    if replaced:
        plugins = {"executor": "noisy-mps", replaced: plugins[replaced]}
    (answer,) = Mitigator(**plugins, seed=1).solve(Tilt()).instances
    assert answer.mitigated == pytest.approx(answer.exact, abs=0.02)
