"""Each client of an estimator in qiskit-algorithms and qiskit-machine-learning, against Qiskit's exact estimator."""

import warnings

import numpy as np
import pytest
import qiskit_algorithms as algorithms
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import EvolvedOperatorAnsatz
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp
from qiskit_algorithms import gradients
from qiskit_algorithms.optimizers import GradientDescent
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_algorithms.time_evolvers import variational
from qiskit_algorithms.utils import algorithm_globals
from qiskit_machine_learning import gradients as learning_gradients
from qiskit_machine_learning import optimizers as learning_optimizers
from qiskit_machine_learning.algorithms import VQR, NeuralNetworkClassifier
from qiskit_machine_learning.neural_networks import EstimatorQNN

from cdrframework import CDREstimator, CDRWarning
from cdrplugins.generators import SteeredSwap
from tests.references import Depolarising, exact, small_circuit

pytestmark = pytest.mark.filterwarnings("ignore::cdrframework.CDRWarning", "ignore::DeprecationWarning")
HAMILTONIAN = SparsePauliOp(["ZZ", "IX"], [-1, -0.6])
ANGLES, START = ParameterVector("angle", 2), np.array([0.5, 0.3])
FIRST, SECOND = QuantumCircuit(2), QuantumCircuit(2)
FIRST.ry(ANGLES[0], 0)
FIRST.ry(0.2, 1)
SECOND.cx(0, 1)
SECOND.ry(ANGLES[1], 0)
ANSATZ = FIRST.compose(SECOND)
INPUTS = np.array([[0.3], [2.6]])


class Exact(StatevectorEstimator):
    def run(self, pubs, *, precision=None):
        # Qiskit would apply an evolution gate exactly, where a device runs its product formula.
        return super().run([(pub[0].decompose("PauliEvolution"), *pub[1:]) for pub in pubs])


def mitigated(fidelity=0.7):
    options = {"ansatz": "calibration", "twirls": 0, "noise_scales": (1,), "generator": SteeredSwap(circuits=8)}
    return CDREstimator(Depolarising(fidelity), shots=2000, seed=1, **options)


def descent():
    return GradientDescent(maxiter=2, learning_rate=0.2)


def seeded_fidelity():
    return ComputeUncompute(StatevectorSampler(seed=1))


def evolution(kind, principle):
    def evolve(estimator):
        evolver = kind(ANSATZ, START, principle(estimator), estimator, num_timesteps=2)
        result = evolver.evolve(algorithms.TimeEvolutionProblem(HAMILTONIAN, 0.3, aux_operators=[HAMILTONIAN]))
        assert kind is algorithms.VarQRTE or np.abs(result.parameter_values[-1] - START).max() > 0.03
        return [*result.parameter_values[-1], result.aux_ops_evaluated[0][0]]

    return evolve


def imaginary(estimator):
    return variational.ImaginaryMcLachlanPrinciple(
        gradients.LinCombQGT(estimator), gradients.LinCombEstimatorGradient(estimator)
    )


def real(estimator):
    gradient = gradients.LinCombEstimatorGradient(estimator, derivative_type=gradients.DerivativeType.IMAG)
    return variational.RealMcLachlanPrinciple(gradients.LinCombQGT(estimator), gradient)


def gradient_by(kind, **options):
    return lambda estimator: kind(estimator, **options).run([ANSATZ], [HAMILTONIAN], [START]).result().gradients[0]


def vqd(estimator):
    solver = algorithms.VQD(estimator, seeded_fidelity(), ANSATZ, descent(), k=2, betas=[2, 2], initial_point=START)
    solver.optimizer = lambda fun, x0, jac=None, bounds=None: minimum_at(fun, x0)
    return solver.compute_eigenvalues(HAMILTONIAN).eigenvalues


def minimum_at(function, point):
    result = algorithms.optimizers.OptimizerResult()
    result.x, result.fun, result.nfev = point, function(point), 1
    return result


def adapt_vqe(estimator):
    pool = [SparsePauliOp("IY"), SparsePauliOp("YZ")]
    ansatz = EvolvedOperatorAnsatz(pool, initial_state=ANSATZ.assign_parameters(START))
    gradient = gradients.ParamShiftEstimatorGradient(estimator)
    solver = algorithms.VQE(estimator, ansatz, descent(), gradient=gradient)
    return algorithms.AdaptVQE(solver, max_iterations=1).compute_minimum_eigenvalue(HAMILTONIAN).eigenvalue


def trotter(estimator):
    problem = algorithms.TimeEvolutionProblem(HAMILTONIAN, 0.6, ANSATZ.assign_parameters(START), [SparsePauliOp("IZ")])
    return [
        step[0][0] for step in algorithms.TrotterQRTE(estimator=estimator, num_timesteps=2).evolve(problem).observables
    ]


def pvqd(estimator):
    evolver = algorithms.PVQD(
        seeded_fidelity(), ANSATZ, START, estimator, optimizer=descent(), num_timesteps=1, initial_guess=START / 9
    )
    return evolver.evolve(
        algorithms.TimeEvolutionProblem(HAMILTONIAN, 0.2, aux_operators=[HAMILTONIAN])
    ).aux_ops_evaluated


def network(estimator):
    return EstimatorQNN(
        circuit=ANSATZ, estimator=estimator, observables=HAMILTONIAN, input_params=ANGLES[:1], weight_params=ANGLES[1:]
    )


def regressor(estimator):
    optimizer = learning_optimizers.ADAM(maxiter=2, lr=0.1, noise_factor=0.5)
    model = VQR(2, FIRST, SECOND, HAMILTONIAN, optimizer=optimizer, initial_point=START[1:], estimator=estimator)
    return model.fit(INPUTS, np.array([-0.5, 0.5])).predict(INPUTS)


def classifier(estimator):
    optimizer = learning_optimizers.ADAM(maxiter=2, lr=0.1, noise_factor=0.5)
    model = NeuralNetworkClassifier(network(estimator), optimizer=optimizer, initial_point=START[1:])
    return model.fit(INPUTS, np.array([-1, 1])).weights


CLIENTS = {
    "VarQITE": evolution(algorithms.VarQITE, imaginary),
    "VarQRTE": evolution(algorithms.VarQRTE, real),
    "VQD": vqd,
    "AdaptVQE": adapt_vqe,
    "TrotterQRTE": trotter,
    "PVQD": pvqd,
    "observables": lambda estimator: algorithms.estimate_observables(estimator, ANSATZ, [HAMILTONIAN], START)[0][0],
    "QFI": lambda estimator: gradients.QFI(gradients.LinCombQGT(estimator)).run([ANSATZ], [START]).result().qfis[0],
    "QNN forward": lambda estimator: network(estimator).forward(INPUTS, START[1:]),
    "QNN backward": lambda estimator: network(estimator).backward(INPUTS, START[1:])[1],
    "VQR": regressor,
    "classifier": classifier,
    "FiniteDiff": gradient_by(gradients.FiniteDiffEstimatorGradient, epsilon=0.1),
}
for package in (gradients, learning_gradients):
    CLIENTS |= {
        f"{package.__name__}.ParamShift": gradient_by(package.ParamShiftEstimatorGradient),
        f"{package.__name__}.LinComb": gradient_by(package.LinCombEstimatorGradient),
        f"{package.__name__}.SPSA": gradient_by(package.SPSAEstimatorGradient, epsilon=0.1, seed=1),
    }


@pytest.mark.parametrize("name", CLIENTS)
def test_a_client_gets_what_it_would_without_noise(name):
    answers = []
    for estimator in (mitigated(), Exact()):
        algorithm_globals.random_seed = 1
        answers.append(np.asarray(CLIENTS[name](estimator), dtype=complex))
    np.testing.assert_allclose(*answers, atol=1e-3)


def test_each_kind_of_warning_is_raised_once():
    estimator, clifford = mitigated(fidelity=0.0), QuantumCircuit(1)
    clifford.x(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimator.run([(clifford, "Z")]).result()
        assert not caught
        for observable in ("IIZ", {"IIZ": 1, "ZZI": 1}, "IIZ"):
            (result,) = estimator.run([(small_circuit(), observable)]).result()
    untrusted = [one for one in caught if "cannot be trusted" in str(one.message)]
    assert [(one.category, one.filename) for one in untrusted] == [(CDRWarning, __file__)]
    assert any("cannot be trusted" in text for text in result.metadata["warnings"])


@pytest.mark.parametrize(
    "form",
    [
        lambda terms: terms,
        lambda terms: {Pauli(label): weight for label, weight in terms.items()},
        lambda terms: [SparsePauliOp.from_list(terms.items())],
        lambda terms: SparseObservable.from_list(list(terms.items())),
    ],
)
@pytest.mark.parametrize("terms", [{"IIZ": 1.4e-8, "ZZI": 5e-9}, {"IIZ": 1e-23}, {"IIZ": 0.0}])
def test_tiny_coefficients_are_kept(form, terms):
    (result,) = mitigated().run([(small_circuit(), form(terms))]).result()
    expected = sum(weight * exact(small_circuit(), label) for label, weight in terms.items())
    assert result.data.evs == pytest.approx(expected, rel=1e-6, abs=0)
