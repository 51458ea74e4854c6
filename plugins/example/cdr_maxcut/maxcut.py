"""Max-Cut by QAOA."""

import re

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import CDRError, FloatArray, Instance, ProblemSpec, Task
from cdrframework.validators import whole_number

_MOST_VERTICES = 16


@attrs.frozen(kw_only=True)
class MaxCutQAOA(ProblemSpec):
    """The expected size of the cut that optimised QAOA finds in a graph.

    Attributes:
        edges: The graph, as in 0-1,1-2,2-0.
        layers: The number of QAOA rounds.
        instances: How many optima to mitigate, each from its own random start.
    """

    edges: str = "0-1,1-2,2-3,3-4,4-0,1-3"
    layers: int = attrs.field(default=2, validator=whole_number(1))
    instances: int = attrs.field(default=1, validator=whole_number(1))

    def __attrs_post_init__(self) -> None:
        if not re.fullmatch(r"\d+-\d+(,\d+-\d+)*", self.edges) or any(one == other for one, other in self._pairs()):
            raise CDRError(f"edges must join different vertices, as in 0-1,1-2,2-0, not {self.edges!r}.")
        if self._vertices() > _MOST_VERTICES:
            raise CDRError(f"Angles are optimised on a state vector, so use at most {_MOST_VERTICES} vertices.")

    def build(self, rng: np.random.Generator) -> list[Instance]:
        from scipy.optimize import minimize

        terms = [("ZZ", pair, -0.5) for pair in self._pairs()] + [("", (), len(self._pairs()) / 2)]
        cut = SparsePauliOp.from_sparse_list(terms, self._vertices())

        def loss(angles: FloatArray) -> float:
            return -float(Statevector(self._circuit(angles)).expectation_value(cut).real)

        optima = [np.round(minimize(loss, rng.uniform(0, 1, 2 * self.layers)).x, 4) for _ in range(self.instances)]
        return [
            Instance([Task(self._circuit(angles), cut)], exact=-loss(angles), details={"angles": angles.tolist()})
            for angles in optima
        ]

    def _circuit(self, angles: FloatArray) -> QuantumCircuit:
        circuit = QuantumCircuit(self._vertices())
        circuit.h(circuit.qubits)
        for gamma, beta in angles.reshape(-1, 2):
            for pair in self._pairs():
                circuit.rzz(-gamma, *pair)
            circuit.rx(beta, circuit.qubits)
        return circuit

    def _pairs(self) -> list[tuple[int, ...]]:
        return [tuple(map(int, edge.split("-"))) for edge in self.edges.split(",")]

    def _vertices(self) -> int:
        return 1 + max(map(max, self._pairs()))
