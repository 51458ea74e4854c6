import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from cdrframework import Template
from cdrframework.engine.prepare.acting import acting_slots, layers_of
from tests.circuits import random_template
from tests.references import exact_means


@given(st.integers(0, 10**6), st.text("IXYZ", min_size=4, max_size=4))
def test_the_other_rotations_change_no_value(seed, label):
    template, paulis = random_template(4, 30, rng := np.random.default_rng(seed)), PauliList([label, "IIIZ"])
    row = np.where(acting_slots(template, paulis), template.angles, rng.uniform(-3, 3, len(template.angles)))
    assert exact_means(template.bind(row), paulis) == pytest.approx(exact_means(template.bind(template.angles), paulis))


def test_rotations_at_either_end_and_outside_the_light_cone_do_not_act():
    circuit = QuantumCircuit(3)
    circuit.rz(0.1, 0)
    circuit.rx(0.2, [0, 1, 2])
    circuit.rzz(0.3, 0, 1)
    circuit.rx(0.4, [0, 1])
    circuit.rz(0.5, 0)
    is_acting = acting_slots(template := Template.from_circuit(circuit), PauliList(["IIZ"]))
    assert layers_of(template, is_acting).tolist() == [0, 1, 1, 0, 2, 3, 0, 0]
