"""The twin's `learn`, and how `fit` finds its circuit in what was learnt."""

import copy
import pickle

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import PauliNoise, mitigate
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import AerDensityMatrix

OBSERVABLE = SparsePauliOp(["IZZ", "ZZI", "IIZ", "ZII"])


def ising(layers):
    circuit = QuantumCircuit(3)
    for _ in range(layers):
        circuit.rx(0.3, range(3))
        circuit.rzz(0.5, [0, 1], [1, 2])
    return circuit


def training_set_of(circuit, executor=None, shots=40_000, seed=1, noise_scales=None):
    sets = []

    class Watched(Twin):
        def fit(self, training):
            sets.append(training)
            return super().fit(training)

    executor = executor or AerDensityMatrix()
    mitigate(circuit, OBSERVABLE, executor, ansatz=Watched(), shots=shots, seed=seed, noise_scales=noise_scales)
    return with_experiment(sets[-1], noise=None, related=())


def with_experiment(training, **changes):
    return attrs.evolve(training, experiment=attrs.evolve(training.experiment, **changes))


def untrained(training):
    return with_experiment(training.subset(np.arange(0)), readout=())


def value_and_std(training, noise=None):
    fit = Twin().fit(with_experiment(training, noise=noise))
    return training.coefficients @ fit.predict(training.target), fit.assess(training.coefficients).variance ** 0.5


@pytest.fixture(scope="module")
def shallow():
    return training_set_of(ising(2))


@pytest.fixture(scope="module")
def deep():
    return training_set_of(ising(5), noise_scales=(1, 3))


def test_a_fit_uses_the_learnt_noise_and_not_its_own_circuits(shallow):
    noise = Twin().learn([shallow])
    for same in (noise, pickle.loads(pickle.dumps(noise)), copy.deepcopy(noise)):
        assert value_and_std(untrained(shallow), same) == pytest.approx(value_and_std(shallow))


def test_a_noise_that_is_not_the_twins_own_for_this_circuit_is_learnt_again(shallow, deep):
    for other in (Twin().learn([deep]), PauliNoise({("readout", (0,), "X"): 0.3})):
        assert value_and_std(shallow, other) == pytest.approx(value_and_std(shallow))


def test_a_deep_target_without_training_circuits_learns_from_a_shallow_one(shallow, deep):
    exact, target = Statevector(ising(5)).expectation_value(OBSERVABLE).real, untrained(deep)
    value, std = value_and_std(target, Twin().learn([untrained(shallow), shallow, target]))
    assert abs(value - exact) < 3 * std < abs(deep.coefficients @ deep.target[0] - exact)
    alone, std_alone = value_and_std(target, Twin().learn([target]))
    assert abs(alone - exact) < 3 * std_alone
    assert std < std_alone


def test_the_public_rates_are_worked_out_only_when_asked_for(shallow):
    noise = Twin().learn([shallow])
    value_and_std(shallow, noise)
    assert "_public" not in vars(noise)
    assert noise.qubits == (0, 1, 2)
    assert PauliNoise.from_dict(noise.to_dict()) == noise
    assert len(Twin().learn([untrained(shallow)]).sum_values) == 0 < len(noise.sum_values)


def test_bare_numbers_teach_no_noise(shallow):
    assert Twin().learn([attrs.evolve(shallow, experiment=None)]) is None
