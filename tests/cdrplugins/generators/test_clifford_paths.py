import tracemalloc

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from cdrframework import is_clifford
from cdrplugins.generators import CliffordPaths
from tests.cdrplugins.generators.test_generators import search_for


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
