"""The twin's counts for an rzz, against the judge's density matrix."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import pauli_basis

from cdrframework.circuits.folding import fold
from cdrframework.circuits.twirling import Twirler
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.program import letters_of, split_angles
from cdrplugins.kernels.propagation.clifford.stabilisers import values_of
from cdrplugins.kernels.propagation.frame import Frame
from tests.benchmarks.judge.devices import DenseDevice
from tests.benchmarks.judge.noise import PAIR_LABELS, DeviceNoise, RzzNoise
from tests.cdrframework.circuits.test_rzz import native_template

PAULIS = pauli_basis(2)
IN_THE_MODELS_ORDER = np.argsort(["IXZY".index(first) + 4 * "IXZY".index(second) for first, second in PAIR_LABELS])


def measured(device, template, row):
    """Of every Pauli, with the frame that steers the signs taken out."""
    twirler = Twirler.of(template)
    half_turns = twirler.steered(row[np.newaxis], np.zeros((1, len(twirler.template.angles)), bool))
    (x,), (z,) = twirler.frames(half_turns)
    values = device.states(twirler.template, twirler.twirl(row[np.newaxis], half_turns))[0].T.ravel()
    return values * (-1.0) ** ((PAULIS.x & z) ^ (PAULIS.z & x)).sum(axis=1)


@pytest.mark.parametrize("scale", [1, 2, 3])
def test_the_target_and_clifford_rows_are_damped_as_on_a_device_with_uneven_letters(scale):
    rng, circuit = np.random.default_rng(scale), QuantumCircuit(2)
    for angle in (0.5, -1.2, 2.3):
        circuit.ry(rng.uniform(1, 2), [0, 1])
        circuit.rzz(angle, 0, 1)
    circuit.rzz(0.4, 0, 1)
    circuit.cx(0, 1)
    steady, growing = 0.006 * rng.random((2, 15)) * (rng.random((2, 15)) < 0.3)
    rzz = RzzNoise(steady=steady, growing=growing, power=1, bump=0, early=0.5, excess=0, ripple=0)
    nothing = np.zeros((2, 3))
    noise = DeviceNoise(tags=(), gates={(0, 1): steady + growing}, pulses=nothing, readout=nothing, rzz={(0, 1): rzz})
    device, template, letters = DenseDevice(noise), native_template(circuit), letters_of(PAULIS)
    folded = fold(template, scale, for_twirling=True)
    model = ErrorModel([template.expanded(), folded.expanded()])
    rates = np.zeros(model.size)
    for kind, own in {"pair": steady, "turn": growing, "partial": growing}.items():
        rates[model.spans[kind]] = own[IN_THE_MODELS_ORDER]
    exponents = model.to_exponents() @ rates

    paths = Frame.of(model.program, template.angles, letters).paths(0, 16)
    expected = measured(device, folded, template.angles)
    assert np.abs(paths.values() - expected).max() > 0.02
    assert paths.values(np.exp(-model.counts[1] @ exponents)) == pytest.approx(expected, abs=1e-3)
    for row in rng.integers(4, size=(4, len(template.angles))) * np.pi / 2:
        found = values_of(model.program, split_angles(row)[0], letters)
        values, passes = found.values, found.passes
        damped = values * np.exp(-model.counts_of(passes, [len(letters)], row[np.newaxis], 1) @ exponents)
        assert damped[values != 0] == pytest.approx(measured(device, folded, row)[values != 0], abs=1e-3)
