"""Rates that are no constants: what the twin learns of them, against the device's own."""

import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import Template, mitigate, mitigate_many
from cdrframework.circuits.folding import fold
from cdrplugins.ansatzes import Twin
from cdrplugins.ansatzes.twin.predicting.prediction import true_levels
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from tests.benchmarks.judge.noise import DeviceNoise, Heating
from tests.benchmarks.judge.pauli_channel_device import PauliChannelDevice

PAIRS, RATE = [(0, 1), (2, 3), (1, 2)], 4e-4
MAGNETISATION = SparsePauliOp(["IIIZ", "IIZI", "IZII", "ZIII"]) / 4


@attrs.frozen
class Saturating:
    """Neither a line nor a power."""

    def factor(self, gates_before):
        return 3 - 2 * np.exp(-gates_before / 40)


@attrs.frozen(kw_only=True)
class Watched(Twin):
    met: list = attrs.field(factory=list, eq=False)

    def fit(self, training):
        self.met.append(self.learn([training]).of(training.experiment))
        return Twin.fit(self, training)


def ising(steps):
    circuit = QuantumCircuit(4)
    for _ in range(steps):
        circuit.rx(0.4, range(4))
        for pair in PAIRS:
            circuit.rzz(0.7, *pair)
    return circuit


def depolarising(**changes):
    gates = dict.fromkeys(PAIRS, np.full(15, RATE))
    return DeviceNoise(tags=(), gates=gates, pulses=np.zeros((4, 3)), readout=np.full((4, 2), 0.01), **changes)


@pytest.mark.parametrize("heating", [Heating(40), Saturating()], ids=["steadily", "saturating"])
def test_a_series_on_a_device_that_heats_up_is_covered(heating):
    """With constant rates, its errors are several standard deviations."""
    circuits = [ising(steps) for steps in (1, 3, 6, 10)]
    device, terms = PauliChannelDevice(depolarising(heating=heating)), list(MAGNETISATION.paulis)
    table = mitigate_many(circuits, terms, device, shots=2 * 10**6, seed=0)
    exact = [[Statevector(circuit).expectation_value(term).real for term in terms] for circuit in circuits]
    assert np.sqrt(np.mean(((table.values - exact) / table.stds) ** 2)) < 1.5
    assert table.stds.max() < 0.006


@pytest.mark.parametrize(
    "changes",
    [{}, {"heating": Heating(60)}, {"kinds_of_shots": ((0.8, 1.0), (0.2, 3.0))}],
    ids=["steady", "heating", "shot to shot"],
)
def test_a_typical_path_has_its_true_exponent_at_every_level(changes):
    """Each gate that a path passes with any letter adds 16 times the rate."""
    noise, twin = depolarising(**changes), Watched()
    mitigate(
        ising(5), MAGNETISATION, PauliChannelDevice(noise), ansatz=twin, shots=10**6, noise_scales=(1, 3, 5), seed=0
    )
    learnt, exponents = twin.met[-1], []
    for counts, ages in zip(learnt.model.counts, learnt.model.ages, strict=True):
        growth = noise.heating.factor(ages.repeat(16)) if noise.heating else 1
        of_gates = 16 * RATE * (learnt.typical * growth) @ counts[:, learnt.model.spans["pair"]].sum(axis=1)
        exponents.append(-np.log(sum(share * np.exp(-factor * of_gates) for share, factor in noise.kinds_of_shots)))
    assert learnt.by_code @ learnt.typical == pytest.approx(exponents, rel=0.06)
    levels, _ = true_levels(learnt.by_code @ learnt.typical, (1, 3, 5))
    assert levels == pytest.approx(np.array(exponents) / exponents[0], rel=0.06)
    gradients = learnt.slopes.in_theta(np.tile(learnt.typical, (3, 1)))
    deviations = np.linalg.norm(learnt.errors(gradients), axis=1)
    assert (np.abs(learnt.by_code @ learnt.typical - exponents) < 4 * deviations).all()
    assert (deviations < 0.05 * np.array(exponents)).all()


def test_a_gates_age_counts_the_folds_before_it():
    circuit = QuantumCircuit(3)
    circuit.cx([0, 1, 0], [1, 2, 1])
    template = Template.from_circuit(circuit)
    model = ErrorModel([template, fold(template, 3, for_twirling=True)])
    assert [sorted(ages[ages > 0]) for ages in model.ages] == [[0.5, 1.5, 2.5], [1.5, 4.5, 7.5]]
