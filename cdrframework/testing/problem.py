"""The suite for a `ProblemSpec`."""

import json
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.testing import assert_allclose
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, Statevector

from cdrframework.arrays import FloatArray
from cdrframework.engine.point import in_qiskit
from cdrframework.engine.prepare.source import Source
from cdrframework.extension.problem import ProblemSpec, Task
from cdrframework.extension.returns import returned
from cdrframework.measuring.observables import collect_terms, paulis_of
from cdrframework.mitigator import Mitigator
from cdrframework.testing.reference import Rescaling


class ProblemConformance(ABC):
    """Solves a problem without noise, by state vector, so `make` should return a small one.

    Attributes:
        tolerance: How far `combine` may be from `Instance.exact`.
    """

    tolerance = 1e-7

    @abstractmethod
    def make(self) -> ProblemSpec:
        """The problem to test."""

    def test_exact_values_combine_to_the_exact_answer(self) -> None:
        problem = self.make()
        for instance in returned(problem, "problem.build", problem.build(np.random.default_rng(1))):
            answer = np.asarray(problem.combine(instance, np.array([_value(task) for task in instance.tasks])))
            assert np.isfinite(answer).all(), "combine must return finite numbers."
            json.dumps(dict(instance.details))
            if instance.exact is not None:
                advice = "The tasks do not give Instance.exact. Labels have qubit 0 on the right."
                assert_allclose(answer, np.asarray(instance.exact), atol=self.tolerance, err_msg=advice)

    def test_the_seed_decides_the_tasks(self) -> None:
        problem = self.make()
        first, again, fresh = (
            [_contents(task) for instance in one.build(np.random.default_rng(1)) for task in instance.tasks]
            for one in (problem, problem, self.make())
        )
        advice = "The same seed gave other tasks, so stored runs would not resume. Draw only from rng."
        assert first == again == fresh, advice

    def test_is_solved_by_a_mitigator(self) -> None:
        """Without noise, mitigation changes no value, so it must change no answer."""
        mitigator = Mitigator(_noiseless, ansatz=Rescaling(circuits=2), shots_per_circuit=10**6, seed=1)
        for answer in mitigator.solve(self.make()).instances:
            advice = "The same values gave another answer. combine must depend on its arguments alone."
            assert_allclose(answer.mitigated, answer.noisy, rtol=1e-4, atol=max(self.tolerance, 1e-4), err_msg=advice)


def _noiseless(circuit: QuantumCircuit, paulis: PauliList, shots: int) -> FloatArray:
    state = Statevector(circuit)
    return np.array([state.expectation_value(pauli).real for pauli in paulis])


def _contents(given: Task) -> Any:
    task = in_qiskit(given)
    source, terms = Source.of(task.circuit), collect_terms([task.observable])
    return (
        source.digest,
        source.checked_values(task.parameter_values).tolist(),
        terms.labels,
        terms.coefficients.tolist(),
    )


def _value(given: Task) -> float:
    task = in_qiskit(given)
    source, terms = Source.of(task.circuit), collect_terms([task.observable])
    binding = dict(zip(source.parameters, source.checked_values(task.parameter_values), strict=True))
    state, wires = Statevector(source.flat.assign_parameters(binding, strict=False)), source.wires_of(terms)
    values = [state.expectation_value(pauli, wires).real for pauli in paulis_of(terms.labels, terms.num_qubits)]
    return float(terms.coefficients[0] @ values)
