import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import PauliList

from cdrframework import PauliRotations, Template
from cdrframework.engine.prepare.fixed_terms import fixed_values
from cdrframework.measuring.setting import Setting, group_terms
from tests.references import exact_means

ALL = PauliList(["".join(letters) for letters in itertools.product("IXYZ", repeat=3)])


@given(st.integers(0, 10**6))
def test_exactly_the_terms_that_no_angle_changes_are_fixed(seed):
    template = Template.from_circuit(random_circuit(3, 2, max_operands=2, seed=seed))
    rows = np.random.default_rng(seed).uniform(0, 6, (3, len(template.angles)))
    values = np.array([exact_means(template.bind(row), ALL) for row in rows])
    expected = np.where(np.ptp(values, axis=0) < 1e-12, values[0], np.nan)
    np.testing.assert_allclose(fixed_values(PauliRotations.of(template, ALL)), expected, atol=1e-12)


def test_every_term_is_in_one_setting():
    groups = group_terms(ALL[1:], np.random.default_rng(0).random(63))
    assert sorted(itertools.chain(*groups)) == list(range(63))
    assert len({Setting(ALL[1:][list(group)]).bases for group in groups}) == len(groups) == 27


def real_circuit(qubits, layers):
    circuit, rng = QuantumCircuit(qubits), np.random.default_rng(0)
    for _ in range(layers):
        for qubit in range(qubits):
            circuit.ry(rng.uniform(0.2, 1.3), qubit)
        circuit.cx(range(qubits - 1), range(1, qubits))
    return circuit


def test_an_imaginary_term_of_a_real_state_is_zero_with_no_search():
    is_zero = [term is None for term in PauliRotations.of(Template.from_circuit(real_circuit(3, 4)), ALL).terms]
    assert is_zero == list(np.abs(exact_means(real_circuit(3, 4), ALL)) < 1e-12)
    wide = Template.from_circuit(real_circuit(60, 12))
    values = fixed_values(PauliRotations.of(wide, PauliList(["I" * 58 + "ZY", "I" * 58 + "YY"])))
    assert values[0] == 0 and np.isnan(values[1])
