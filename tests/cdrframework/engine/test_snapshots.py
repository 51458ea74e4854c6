"""A lazy source that changes what it has yielded means each as it was. The circuits are Clifford, and cost nothing."""

from collections.abc import Mapping

import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDREstimator, Task, mitigate_many, noisy_values
from tests.references import Depolarising, never

FLIPS = [-1, 1, -1]


def growing():
    circuit = QuantumCircuit(1)
    for _ in FLIPS:
        circuit.x(0)
        yield circuit


def rising():
    observable = SparsePauliOp("Z")
    for _ in FLIPS:
        yield observable
        observable.coeffs += 1


class Lazy(Mapping):
    def __init__(self, entries):
        self.entries = entries

    def __getitem__(self, name):
        return next(self.entries)

    def __iter__(self):
        return iter("abc")

    def __len__(self):
        return 3


@pytest.mark.parametrize("wrapped", [iter, Lazy, lambda entries: Lazy(entries).values()])
def test_a_table_has_each_circuit_and_each_observable(wrapped):
    table = mitigate_many(wrapped(growing()), wrapped(rising()), never)
    assert table.values.tolist() == [[flip, 2 * flip, 3 * flip] for flip in FLIPS]


def test_an_estimator_has_each_pub():
    results = CDREstimator(never).run(zip(growing(), rising(), strict=True)).result()
    assert [float(result.data.evs) for result in results] == [-1, 2, -3]


def test_noisy_values_has_each_task():
    values = noisy_values(map(Task, growing(), rising()), Depolarising(), shots=10)
    assert values == pytest.approx([-0.8, 1.6, -2.4])
