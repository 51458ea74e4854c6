"""The suite for a `ProblemSpec`."""

import json
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.testing import assert_allclose
from qiskit.quantum_info import Statevector

from cdrframework.engine.design.source import Source
from cdrframework.extension.problem import ProblemSpec, Task
from cdrframework.measuring.observables import collect_terms, paulis_of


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
        instances = problem.build(np.random.default_rng(1))
        assert len(instances) > 0, "build must return at least one instance."
        for instance in instances:
            answer = np.asarray(problem.combine(instance, np.array([_value(task) for task in instance.tasks])))
            assert np.isfinite(answer).all(), "combine must return finite numbers."
            json.dumps(dict(instance.details))
            if instance.exact is not None:
                advice = "The tasks do not give Instance.exact. Labels have qubit 0 on the right."
                assert_allclose(answer, np.asarray(instance.exact), atol=self.tolerance, err_msg=advice)

    def test_the_seed_decides_the_tasks(self) -> None:
        first, again = (
            [_contents(task) for instance in self.make().build(np.random.default_rng(1)) for task in instance.tasks]
            for _ in range(2)
        )
        assert first == again, "The same seed gave other tasks, so stored runs would not resume. Draw only from rng."


def _contents(task: Task) -> Any:
    source, terms = Source.of(task.circuit), collect_terms([task.observable])
    return (
        source.digest,
        source.checked_values(task.parameter_values).tolist(),
        terms.labels,
        terms.coefficients.tolist(),
    )


def _value(task: Task) -> float:
    source, terms = Source.of(task.circuit), collect_terms([task.observable])
    binding = dict(zip(source.parameters, source.checked_values(task.parameter_values), strict=True))
    state, wires = Statevector(source.flat.assign_parameters(binding, strict=False)), source.wires_of(terms)
    values = [state.expectation_value(pauli, wires).real for pauli in paulis_of(terms.labels, terms.num_qubits)]
    return float(terms.coefficients[0] @ values)
