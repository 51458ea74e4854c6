"""Random QNodes, mitigated on a device without noise, against PennyLane's own results and their slopes."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest
from pennylane import numpy as pnp
from qiskit.quantum_info import Statevector

from cdrframework import CDRError, CDREstimator
from cdrplugins.converters import mitigated
from tests.cdrplugins.converters.test_differential import draws, pick, unitary, word
from tests.references import never

NAMES = [[0, 1, 2], [1, 2, 5], [0, 1, 3], ["b", 0, "a"]]


class Exact(CDREstimator):
    """Qiskit's state vector in place of the mitigation, which has tests of its own."""

    calls = 0

    def run(self, pubs):
        self.calls += 1
        states = [
            (Statevector(circuit.assign_parameters(values)), observables) for circuit, observables, values in pubs
        ]
        means = [[state.expectation_value(observable).real for observable in asked] for state, asked in states]
        return SimpleNamespace(result=lambda: [SimpleNamespace(data=SimpleNamespace(evs=evs)) for evs in means])


def some_of(rng, wires, fewest=1):
    return [wires[index] for index in rng.permutation(len(wires))[: rng.integers(fewest, len(wires) + 1)]]


def pauli_sum(rng, wires, letters="IXYZ"):
    """Its terms and their weights."""
    words = [zip(word(rng, letters, len(wires)), wires, strict=True) for _ in range(rng.integers(1, 4))]
    terms = [qml.prod(*(getattr(qml, letter)([wire]) for letter, wire in factors)) for factors in words]
    return terms, rng.normal(size=len(terms))


def gate(rng, wires, depth=1):
    """A function of one number."""
    kind = pick(rng, ["plain", "plain", "plain", "control", "adjoint", "power", "product"]) if depth else "plain"
    first, second, *rest = wires = some_of(rng, wires, len(wires))
    if kind == "control":
        inner, value = gate(rng, [second, *rest], 0), int(rng.integers(2))
        return lambda x: qml.ctrl(inner(x), [first], [value])
    if kind != "plain":
        inner, other, power = gate(rng, wires, depth - 1), gate(rng, wires, 0), pick(rng, [2, 3])
        return {
            "adjoint": lambda x: qml.adjoint(inner(x)),
            "power": lambda x: qml.pow(inner(x), power),
            "product": lambda x: qml.prod(inner(x), other(0.4)),
        }[kind]
    pair, some = [first, second], some_of(rng, wires)
    (terms, weights), (diagonal, energies) = pauli_sum(rng, pair), pauli_sum(rng, some, "IZ")
    letters, matrix = word(rng, "XYZ", len(some)), unitary(rng, 1)
    return pick(
        rng,
        [
            partial(pick(rng, [qml.RX, qml.RY, qml.PhaseShift]), wires=[first]),
            partial(pick(rng, [qml.CRX, qml.IsingXY, qml.SingleExcitation, qml.PSWAP, qml.FermionicSWAP]), wires=pair),
            lambda x: qml.U3(x, 0.3, x**2, [first]),
            lambda x: qml.CRot(0.2, x, -x, pair),
            lambda x: qml.PauliRot(x, letters, some),
            lambda x: qml.evolve(qml.dot(weights, terms), x),
            lambda x: qml.evolve(qml.dot(energies * x, diagonal), 0.6),
            lambda x: qml.exp(qml.dot(energies, diagonal), 1j * x),
            lambda x: qml.evolve(qml.Hermitian(matrix + matrix.conj().T, [first]), x),
            lambda x: qml.TrotterProduct(qml.X([second]) + 0.7 * qml.Z([first]) @ qml.Y([second]), x),
            lambda x: qml.ApproxTimeEvolution(qml.dot([0.4, 0.9], [qml.X([second]), qml.Y([first])]), x, 1),
            lambda x: qml.BasicEntanglerLayers(x * np.array([[1.0, 0.4]]), pair),
            lambda x: qml.AngleEmbedding(x * np.array([0.7]), pair[::-1]),
            lambda x: qml.Permute(pair[::-1], pair),
        ],
    )


def measurement(rng, wires):
    (terms, weights), some = pauli_sum(rng, some_of(rng, wires)), some_of(rng, wires)
    return pick(
        rng,
        [
            qml.probs,
            qml.probs,
            lambda: qml.probs(wires=some),
            lambda: qml.expval(qml.dot(weights, terms)),
            lambda: qml.expval(qml.Projector(np.ones(len(some), int), some)),
            lambda: qml.expval(qml.Identity(some)),
            lambda: qml.var(qml.X(some[:1])),
        ],
    )


def qnode(rng):
    """Of two numbers. Some wires may be only measured, and some only on the device."""
    wires = pick(rng, NAMES)
    tilted = {wire: rng.uniform(0.3, 2.8) for wire in some_of(rng, wires, 0)}
    gates = [(gate(rng, wires), argument) for argument in rng.permutation([0, 1, None])]
    measurements = [measurement(rng, wires) for _ in range(rng.integers(1, 3))]
    late = int(rng.integers(2))

    def function(x):
        with qml.QueuingManager.stop_recording():
            operations = [make(0.8 if argument is None else x[argument]) for make, argument in gates]
            operations[late:late] = [qml.Rot(0.5, angle, 0.2, [wire]) for wire, angle in tilted.items()]
        for operation in operations:
            qml.apply(operation)
        return [measure() for measure in measurements]

    of_the_device = pick(rng, [None, None, some_of(rng, wires, 3)])
    device = qml.device(pick(rng, ["default.qubit", "default.mixed", "lightning.qubit"]), wires=of_the_device)
    try:
        qml.QNode(function, device)(np.ones(2))
    except (qml.exceptions.DeviceError, TypeError):  # Only default.qubit runs every evolution.
        device = qml.device("default.qubit", wires=of_the_device)
    return qml.QNode(function, device)


@partial(draws, thinning=5)
def test_results_and_gradients(rng):
    theirs, x = qnode(rng), rng.uniform(-2, 2, 2)
    ours = mitigated(theirs, Exact(never))
    values = np.hstack(theirs(x))
    assert np.hstack(ours(x)) == pytest.approx(values, abs=1e-4)
    weights = rng.normal(size=len(values))
    slopes = [weights @ (np.hstack(theirs(x + step)) - np.hstack(theirs(x - step))) / 2e-5 for step in 1e-5 * np.eye(2)]
    gradient = qml.grad(lambda x: pnp.dot(weights, pnp.hstack(ours(x))))(pnp.array(x))
    assert np.asarray(gradient) == pytest.approx(np.array(slopes), abs=1e-3)


@partial(draws, thinning=3)
def test_the_gradient_of_a_prepared_state_is_right_or_refused_before_any_shot(rng):
    width, estimator = int(rng.integers(1, 3)), Exact(never)
    amplitudes = rng.normal(size=2**width) * (rng.random(2**width) < 0.8) + np.eye(2**width)[rng.integers(2**width)]
    prepare = pick(rng, [qml.AmplitudeEmbedding, qml.StatePrep, qml.MottonenStatePreparation])
    phases = pick(rng, [1, 1, np.exp(1j * rng.normal(size=2**width))])
    amplitudes = pick(rng, [np.abs, np.positive])(amplitudes)

    @qml.qnode(qml.device("default.qubit"))
    def theirs(x):
        prepare(phases * x / pnp.sqrt(pnp.sum(x**2)), range(width))
        qml.Rot(0.4, 0.9, 0.3, 0)
        return qml.expval(qml.Z(0) + qml.X(width - 1))

    slopes = [(theirs(amplitudes + step) - theirs(amplitudes - step)) / 2e-5 for step in 1e-5 * np.eye(2**width)]
    try:
        gradient = qml.grad(mitigated(theirs, estimator))(pnp.array(amplitudes))
    except CDRError:
        assert not estimator.calls and not amplitudes.all()
    else:
        assert np.asarray(gradient) == pytest.approx(np.array(slopes), abs=1e-3)
