"""The suite for a `ClassicalSimulator`."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.extension.returns import returned
from cdrframework.extension.simulator import ClassicalSimulator
from cdrframework.mitigator import mitigate
from cdrframework.testing.reference import LABELS, OBSERVABLE, Depolarising, Rescaling, exact_values, lopsided_circuit


class SimulatorConformance(ABC):
    """Compares a simulator with Qiskit's state vector, to within `tolerance`."""

    tolerance = 1e-7

    @abstractmethod
    def make(self) -> ClassicalSimulator:
        """The simulator to test."""

    def test_matches_the_state_vector(self) -> None:
        self._compare(Template.from_circuit(lopsided_circuit()), PauliList(LABELS))

    def test_takes_the_gates_of_devices(self) -> None:
        template = Template.from_circuit(lopsided_circuit())
        extra = [
            Gate("ecr", (2, 0)),
            Gate("barrier", (0, 1)),
            Gate("cz", (1, 2)),
            Gate("id", (1,)),
            Gate("x", (0,)),
        ]
        self._compare(Template(3, [*template.gates, *extra], template.angles), PauliList(LABELS))

    def test_takes_idle_qubits_and_the_identity(self) -> None:
        circuit = QuantumCircuit(3)
        circuit.ry(0.3, 0)
        circuit.x(2)
        self._compare(Template.from_circuit(circuit), PauliList(["ZII", "IZI", "IXI", "III", "ZIX"]))

    def test_has_a_sound_cost(self) -> None:
        simulator, template = self.make(), Template.from_circuit(lopsided_circuit())
        first, again = (simulator.cost(template, PauliList(LABELS), 4) for _ in range(2))
        returned(simulator, "simulator.cost", first)
        assert first == again, (
            "cost changes from call to call, so no seed would repeat. Count work, and do not time it."
        )

    def test_evaluators_do_not_disturb_each_other(self) -> None:
        simulator, template, paulis = self.make(), Template.from_circuit(lopsided_circuit()), PauliList(LABELS)
        rows = np.where(np.arange(len(template.angles)) % 2, template.angles, [[0.0], [np.pi / 2]])
        evaluate = returned(simulator, "simulator.prepare", simulator.prepare(template, paulis))
        first = evaluate(rows[:1])
        before = np.array(first)
        evaluate(rows[1:])
        assert_array_equal(first, before, "A later call overwrote the values of an earlier one. Return a new array.")
        simulator.prepare(template, paulis[::-1])
        advice = "A later prepare changed an earlier evaluator. Keep its work in the function, not on the simulator."
        assert_allclose(evaluate(rows[:1]), before, atol=self.tolerance, err_msg=advice)

    def test_works_in_a_mitigator(self) -> None:
        training = mitigate(
            lopsided_circuit(),
            OBSERVABLE,
            Depolarising(),
            simulator=self.make(),
            ansatz=Rescaling(),
            shots=4000,
            seed=1,
        ).training
        assert training.experiment is not None
        expected = exact_values(training.experiment.templates[0], training.experiment.paulis, training.angles)
        assert_allclose(training.exact, expected, atol=self.tolerance, err_msg="A run's exact values are wrong.")

    def _compare(self, template: Template, paulis: PauliList) -> None:
        rng = np.random.default_rng(1)
        cliffords = rng.integers(-4, 8, (12, len(template.angles))) * np.pi / 2
        rows = np.where(rng.random(cliffords.shape) < np.linspace(0, 1, 12)[:, np.newaxis], template.angles, cliffords)
        evaluate, given = self.make().prepare(template, paulis), rows.copy()
        expected = exact_values(template, paulis, rows)
        advice = "Values differ from Qiskit's. Labels have qubit 0 on the right, and rz(a) is exp(-i a Z / 2)."
        assert_allclose(evaluate(given), expected, atol=self.tolerance, strict=True, err_msg=advice)
        assert_allclose(
            evaluate(given[-1:]),
            expected[-1:],
            atol=self.tolerance,
            strict=True,
            err_msg="A second call differs.",
        )
        assert_array_equal(given, rows, "The evaluator changed the caller's rows.")
