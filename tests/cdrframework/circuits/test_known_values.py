"""Echoes and conserved sums, against Qiskit's state vector."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import PauliList, Statevector, random_pauli_list

from cdrframework import Template, read_circuit
from cdrframework.circuits.conservation import conserved_value
from cdrframework.circuits.echoes import is_mirrored, without_kick
from cdrframework.circuits.flattening import flatten
from cdrframework.circuits.rotations import PauliRotations

seeds = st.integers(0, 10**6)


def single_zs(width):
    return PauliList.from_symplectic(np.eye(width, dtype=bool), np.zeros((width, width), dtype=bool))


def values(circuit, paulis):
    return np.array([Statevector(circuit).expectation_value(pauli).real for pauli in paulis])


def forth(rng):
    circuit = QuantumCircuit(4)
    for _ in range(3):
        for qubit in range(4):
            circuit.u(*rng.uniform(-3, 3, 3), qubit)
        circuit.t(int(rng.integers(4)))
        for name in rng.choice(["rzz", "rxx", "cp", "cry"], 3):
            getattr(circuit, name)(rng.uniform(-3, 3), *map(int, rng.choice(4, 2, replace=False)))
        circuit.cx(0, 3)
    return circuit


@given(seeds)
def test_an_echo_loses_its_kick_and_nothing_else(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(4)
    circuit.x(1)
    circuit.h(2)
    circuit.compose(there := forth(rng), inplace=True)
    circuit.rx(0.3, [0, 2])
    flat = flatten(circuit.compose(there.inverse()))
    paulis = single_zs(4) + PauliList(["IXZI", "ZXII"])
    assert is_mirrored(flat)
    mirror, exact = without_kick(flat, paulis)
    changes = [(one.params, other.params) for one, other in zip(flat.data, mirror.data, strict=True) if one != other]
    assert changes == [([0.3], [0.0])] * 2
    assert exact.tolist() == [1, -1, 0, 1, -1, 1]


@given(seeds)
def test_whatever_is_taken_for_an_echo_has_the_values_claimed(seed):
    rng = np.random.default_rng(seed)
    there, middle = forth(rng), random_circuit(4, int(rng.integers(1, 3)), max_operands=2, seed=seed)
    paulis = random_pauli_list(4, 6, seed=seed, phase=False) + single_zs(4)
    if found := without_kick(flatten(there.compose(middle).compose(there.inverse())), paulis):
        assert found[1] == pytest.approx(values(found[0], paulis), abs=1e-7)
    assert without_kick(flatten(there.compose(middle).compose(there)), paulis) is None


def test_the_kick_of_the_published_echo_is_found(data):
    flat = flatten(read_circuit(data / "frontier" / "echo_49q_648.qasm"))
    mirror, exact = without_kick(flat, single_zs(flat.num_qubits)[[52, 59, 72]])
    assert [one.params for one, other in zip(flat.data, mirror.data, strict=True) if one != other] == [[0.3]] * 24
    assert exact.tolist() == [1, 1, 1]


def sum_of_z(circuit):
    template = Template.from_circuit(circuit)
    return conserved_value(PauliRotations.of(template, single_zs(circuit.num_qubits)), template.angles)


@given(seeds)
def test_the_number_of_particles_is_followed_through_a_circuit_that_conserves_it(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(6)
    circuit.x([0, 3])
    circuit.ry(rng.uniform(0, 3), 4)
    for _ in range(12):
        pair, angle = rng.choice(6, 2, replace=False).tolist(), rng.uniform(-2, 2)
        circuit.append(XXPlusYYGate(angle, rng.uniform(0, 3)), pair)
        circuit.cp(angle / 3, *rng.choice(6, 2, replace=False).tolist())
        circuit.rxx(angle, *pair)
        circuit.ryy(angle, *pair)
    assert sum_of_z(circuit) == pytest.approx(values(circuit, single_zs(6)).sum(), abs=1e-8)
    assert sum_of_z(circuit.compose(forth(rng), range(4))) is None
