import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane import numpy as pnp

from cdrframework import CDRError, CDREstimator, Task, mitigate, mitigate_many, noisy_values, zne
from cdrframework.testing.reference import Rescaling
from cdrplugins.converters import mitigated
from tests.references import Depolarising, never

pytestmark = pytest.mark.filterwarnings("ignore::cdrframework.CDRWarning")
WIRES = ["b", 7, "a"]


def qnode_of(function, wires=WIRES, **options):
    return qml.QNode(function, qml.device("default.qubit", wires=wires), **options)


def noiseless(qnode):
    """Nothing but the plumbing can make its results differ from PennyLane's."""
    return mitigated(qnode, CDREstimator(Depolarising(1), ansatz=Rescaling(circuits=2), shots_per_circuit=100, seed=1))


def layers(angles, weight=0.7, *, flip=True):
    qml.Rot(angles[0], angles[1], 0.3, "a")
    if flip:
        qml.X(7)
    qml.CRY(angles[0] ** 2, ["a", "b"])
    qml.PauliRot(angles[1], "YX", [7, "b"])
    return qml.expval(qml.Z("b") @ qml.X("a") * weight + qml.Z(7))


@settings(max_examples=2)
@given(st.tuples(st.floats(-3, 3), st.floats(-3, 3)), st.booleans(), st.sampled_from([WIRES, None]))
def test_it_takes_the_arguments_and_returns_the_measurements(angles, flip, wires):
    def function(angles, *, flip):
        energy = layers(angles, flip=flip)
        return {"energy": energy, "rest": (qml.var(qml.Z("a") + qml.X(7)), qml.probs(["b", "a"]), qml.probs())}

    qnode = qnode_of(function, wires)
    ours, theirs = (qml.pytrees.flatten(one(angles, flip=flip)) for one in (noiseless(qnode), qnode))
    assert ours[1] == theirs[1]
    assert np.hstack(ours[0]) == pytest.approx(np.hstack(theirs[0]), abs=1e-6)


def test_gradients_in_angles_and_coefficients_are_those_of_backpropagation():
    qnode, arguments = qnode_of(layers), (pnp.array([0.9, 0.4]), pnp.array(0.7))
    ours, theirs = (np.hstack(qml.grad(one)(*arguments)) for one in (noiseless(qnode), qnode))
    assert ours == pytest.approx(theirs, abs=1e-6) and np.abs(theirs).min() > 0.01


def tilt(angle):
    qml.RY(angle, 7)
    return qml.expval(qml.Z(7))


def test_a_batch_of_angles_and_a_second_derivative():
    angles = pnp.array([0.3, 1.1])
    assert qml.jacobian(noiseless(qnode_of(tilt)))(angles) == pytest.approx(np.diag(-np.sin(angles)))
    assert qml.grad(qml.grad(noiseless(qnode_of(tilt, max_diff=2))))(angles[0]) == pytest.approx(-np.cos(0.3))


def test_a_template_without_a_shift_rule_is_shifted_in_its_parts():
    def evolved(time):
        qml.TrotterProduct(qml.X(7) + qml.Z(7), time)
        return qml.expval(qml.Y(7))

    qnode = qnode_of(evolved)
    assert qml.grad(noiseless(qnode))(pnp.array(0.2)) == pytest.approx(qml.grad(qnode)(pnp.array(0.2)))


def test_an_optimiser_reaches_the_minimum_and_the_noise_is_learnt_once():
    hamiltonian = qml.Z(0) @ qml.Z(1) + qml.Z(1) + 0.8 * qml.X(0) @ qml.X(1)

    def energy(angle):
        qml.RY(angle, 0)
        qml.X(1)
        qml.CNOT([0, 1])
        return qml.expval(hamiltonian)

    qnode, device = qnode_of(energy, 2), Depolarising(0.7)
    cost, angle = mitigated(qnode, CDREstimator(device, shots=2000, twirls=4, seed=1)), pnp.array(0.4)
    optimiser = qml.GradientDescentOptimizer(0.75)
    with qml.Tracker(cost.device) as tracker:
        for _ in range(3):
            angle = optimiser.step(cost, angle)
        assert cost(angle) == pytest.approx(qml.eigvals(hamiltonian).min(), abs=0.01)
    assert tracker.totals["shots"] == device.shots
    assert [len(batch) for batch in tracker.history["mitigated"]] == [1, 2] * 3 + [1]
    first, *later = (batch[0][0] for batch in tracker.history["mitigated"])
    assert all(one.training.experiment.earlier >= len(first.training.angles) for one in later)
    assert all(one.diagnostics["target_shots"] > first.diagnostics["target_shots"] for one in later)


def test_wires_keep_their_places_on_the_qnodes_own_device():
    noise = qml.NoiseModel(
        {qml.noise.op_eq(qml.SX) & qml.noise.wires_in([7]): qml.noise.partial_wires(qml.DepolarizingChannel, 0.1)}
    )
    device = qml.add_noise(qml.device("default.mixed", wires=WIRES, seed=1), noise)
    cost = mitigated(qnode_of(tilt), CDREstimator(device, ansatz=Rescaling(), shots_per_circuit=4000, seed=1))
    with qml.Tracker(cost.device) as tracker:
        assert cost(0.5) == pytest.approx(np.cos(0.5), abs=0.06)
    assert tracker.latest["mitigated"][0][0].noisy == pytest.approx((1 - 0.4 / 3) ** 2 * np.cos(0.5), abs=0.04)


class Opaque(qml.operation.Operation):
    grad_method = "F"

    @staticmethod
    def compute_matrix(angle):
        return qml.RY.compute_matrix(angle)


def after(gate, measurement=lambda x: qml.expval(qml.Z(7))):
    return lambda x: (gate(x), measurement(x))[1]


def fixed(x):
    return qml.RY(0.3, 7)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (after(lambda x: Opaque(x, 7)), "no parameter-shift rule for Opaque"),
        (after(lambda x: qml.pow(qml.SX(7), x)), "being traced"),
        (after(fixed, lambda x: qml.expval(qml.Hermitian(x * np.diag([1, 2]), 7))), "Hermitian"),
        (after(fixed, lambda x: qml.var(qml.Z(7) * x)), "cannot differentiate"),
        (after(fixed, lambda x: qml.sample(wires=7)), "not single shots"),
        (after(lambda x: qml.BitFlip(x, 7)), "noise belongs to the executor"),
    ],
)
def test_what_has_no_gradient_is_refused_before_any_shot(function, message):
    with pytest.raises(CDRError, match=message):
        qml.grad(mitigated(qnode_of(function), CDREstimator(never)))(pnp.array(0.4))


def test_so_are_a_second_derivative_that_was_not_announced_and_other_methods():
    with pytest.raises(CDRError, match="max_diff=2"):
        qml.grad(qml.grad(mitigated(qnode_of(tilt), CDREstimator(never))))(pnp.array(0.4))
    for options, message in (({"diff_method": "finite-diff"}, "parameter shift"), ({"shots": [5, 5]}, "shot vector")):
        with pytest.raises(CDRError, match=message):
            mitigated(qnode_of(tilt, **options), CDREstimator(never))


@pytest.mark.parametrize(
    "call", [mitigate, mitigate_many, zne.extrapolate, lambda a, b, c: noisy_values([Task(a, b)], c, shots=9)]
)
@pytest.mark.parametrize(
    "task",
    [
        lambda x: (qml.tape.QuantumScript([qml.RY(x, 0)]), qml.Z(0)),
        lambda x: (qml.tape.QuantumScript([qml.RY(0.3, 0)]), qml.Z(0) * x),
        lambda x: (qnode_of(lambda: tilt(x)), qml.Z(7)),
    ],
)
def test_the_other_ways_in_refuse_a_traced_value(call, task):
    with pytest.raises(CDRError, match="gradient would be lost"):
        qml.grad(lambda x: call(*task(x), never))(pnp.array(0.4))


def test_jax_is_refused_before_any_shot_where_it_cannot_be_followed():
    jax = pytest.importorskip("jax")
    node, angles = mitigated(qnode_of(tilt), CDREstimator(never)), jax.numpy.array([0.4, 0.9])
    for function, message in (
        (jax.vmap(node), "only under jax.jit"),
        (jax.vmap(jax.grad(node)), "only under jax.jit"),
        (jax.jit(jax.jacobian(jax.vmap(jax.grad(node)))), "max_diff=2"),
        (jax.vmap(lambda x: mitigate(qml.tape.QuantumScript([qml.RY(x, 0)]), qml.Z(0), never)), "being traced"),
    ):
        with pytest.raises(CDRError, match=message):
            function(angles)


def test_an_evolution_under_terms_that_do_not_commute_has_a_slope_in_its_time_alone():
    def evolved(time, field=0.5):
        qml.evolve(qml.X(7) + qml.s_prod(field, qml.Z(7) @ qml.Z("a")), time)
        return qml.expval(qml.Z(7))

    # Z(t) = 1 - 2 sin^2(w t) / w^2, with w^2 = 1 + field^2.
    slope = -2 * np.sin(2 * 0.7 * 1.25**0.5) / 1.25**0.5
    assert qml.grad(noiseless(qnode_of(evolved)))(pnp.array(0.7)) == pytest.approx(slope, abs=1e-6)
    with pytest.raises(CDRError, match="only in its time"):
        qml.grad(mitigated(qnode_of(lambda field: evolved(0.7, field)), CDREstimator(never)))(pnp.array(0.5))


def test_probs_without_wires_goes_by_the_order_of_first_use():
    def function():
        qml.X(2)
        qml.RY(0.6, 1)
        return qml.probs()

    assert noiseless(qnode_of(function, None))() == pytest.approx([0, 0, np.cos(0.3) ** 2, np.sin(0.3) ** 2], abs=1e-6)
