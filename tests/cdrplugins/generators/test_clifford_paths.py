import tracemalloc

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp, pauli_basis

from cdrframework import Template, is_clifford
from cdrplugins.generators import CliffordPaths
from cdrplugins.generators.term_paths import paths_of_term
from cdrplugins.kernels.propagation.clifford.stabilisers import unpacked
from cdrplugins.kernels.target_paths import TargetPaths
from tests.benchmarks.rivals import drawn_paths
from tests.cdrplugins.generators.test_generators import search_for
from tests.circuits import random_template
from tests.references import exact_means


def test_a_projectors_terms_are_not_all_held_for_every_candidate():
    circuit = QuantumCircuit(11)
    circuit.ry(0.3, range(11))
    circuit.cx(range(10), range(1, 11))
    terms = SparsePauliOp.from_sparse_observable(SparseObservable("0" * 11))[1:]
    search = search_for(circuit, terms.paulis, circuits=4, kept=0)
    # Kernels and libraries are loaded first.
    CliffordPaths().generate(search_for(circuit, terms.paulis[:2], circuits=2, kept=0), np.random.default_rng(0))
    tracemalloc.start()
    try:
        rows = CliffordPaths(max_paulis=4).generate(search, np.random.default_rng(0))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(rows) == 4 and is_clifford(rows).all()
    assert peak < 30e6


@pytest.mark.parametrize("seed", range(4))
def test_the_drawn_paths_add_up_to_the_exact_value(seed):
    template, paulis = random_template(2, 16, rng := np.random.default_rng(seed)), pauli_basis(2)[1:]
    totals = np.zeros(len(paulis))
    for term, weight, turns in drawn_paths(template, paulis, np.ones(len(paulis)), 60_000, rng):
        (value,) = exact_means(template.bind(turns * np.pi / 2), paulis[[term]])
        assert abs(value) == pytest.approx(1)
        totals[term] += weight * value
    assert totals == pytest.approx(exact_means(template.bind(template.angles), paulis), abs=0.01)


def test_paths_that_meet_are_drawn_by_their_sizes():
    circuit = QuantumCircuit(1)
    circuit.rx(0.6, 0)
    circuit.rx(0.5, 0)
    paths = TargetPaths.of(Template.from_circuit(circuit), np.array([[2]])).truncation(4).paths
    has_turned = unpacked(paths_of_term(paths, 0, 20_000, np.random.default_rng(0)), 2)[:, 1]
    assert (has_turned[:, 0] == has_turned[:, 1]).all()
    assert has_turned.mean() == pytest.approx(np.sin(0.6) * np.sin(0.5) / np.cos(0.1), abs=0.01)
