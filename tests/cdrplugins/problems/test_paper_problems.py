import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.linalg import expm
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import expm_multiply

from cdrframework import CDRError, Mitigator, Task, Template, describe, noisy_values
from cdrplugins.executors import NoisyMPS
from cdrplugins.generators import MCMC
from cdrplugins.problems import IsingQAOA, SommaQPE
from cdrplugins.problems.binning import binned_spectrum
from cdrplugins.problems.free_fermions import qaoa_energy
from tests.references import exact


@given(st.integers(2, 8), st.floats(0.2, 3), st.lists(st.floats(-2, 2), min_size=2, max_size=2), st.integers(1, 3))
def test_the_ising_circuit_and_energies_are_the_papers(qubits, g, pair, layers):
    problem, parameters = IsingQAOA(qubits=qubits, layers=layers, g=g), np.outer(1 + np.arange(layers), pair).ravel()
    hamiltonian = problem.hamiltonian()
    field, bonds = hamiltonian[:qubits].to_matrix(sparse=True), hamiltonian[qubits:].to_matrix(sparse=True).diagonal()
    state = np.full(2**qubits, 2 ** (-qubits / 2))
    for gamma, beta in parameters.reshape(-1, 2):
        state = expm_multiply(1j * beta * field, np.exp(1j * gamma * bonds) * state)
    assert Statevector(problem.circuit(parameters)).equiv(Statevector(state))
    assert problem.energy(parameters) == pytest.approx(Statevector(state).expectation_value(hamiltonian).real)
    assert problem.ground_energy() == pytest.approx(np.linalg.eigvalsh(hamiltonian.to_matrix().real)[0])
    slope = approx_fprime(parameters, problem.energy, 1e-7)
    assert qaoa_energy(parameters, qubits, g)[1] == pytest.approx(slope, abs=1e-3)


def test_minima_are_distinct_low_stationary_and_have_the_papers_gate_counts():
    problem = IsingQAOA(qubits=16, layers=2, instances=5)
    instances = problem.build(np.random.default_rng(1))
    points = np.array([one.details["parameters"] for one in instances])
    assert len(np.unique(points.round(2), axis=0)) == 5
    for instance, point in zip(instances, points, strict=True):
        assert problem.ground_energy() < instance.exact < -2.05 * 16
        assert np.abs(approx_fprime(point, problem.energy, 1e-7)).max() < 0.02
        template = Template.from_circuit(instance.tasks[0].circuit)
        assert (sum(gate.name == "cx" for gate in template.gates), len(template.angles)) == (60, 62)


def test_the_noisy_search_lowers_the_noisy_energy():
    perfect, noisy = (
        IsingQAOA(qubits=4, instances=1, search_noise=noise).build(np.random.default_rng(1))[0]
        for noise in (None, "ourense")
    )
    energies = noisy_values([*perfect.tasks, *noisy.tasks], NoisyMPS(infinite_shots=True), shots=1)
    assert energies[1] < energies[0]
    assert perfect.exact < noisy.exact == pytest.approx(exact(noisy.tasks[0].circuit, noisy.tasks[0].observable))


def test_the_binned_spectrum_has_its_check_values():
    times = np.arange(1, 137)
    series = 0.3 * np.exp(-0.5j * times) + 0.7 * np.exp(1j * times / 6)
    spectrum = binned_spectrum(series.real, series.imag, 9)
    assert spectrum[[2, 3, 8]] == pytest.approx([0.16417, 0.53665, 0.30150], abs=1e-5)
    assert np.abs(np.delete(spectrum, [2, 3, 8])).max() < 1e-3


def bound(task: Task):
    return task.circuit.assign_parameters(task.parameter_values)


def series_of(instance):
    values = np.array([exact(bound(task), task.observable) for task in instance.tasks])
    return values[::2] + 1j * values[1::2]


def test_the_recipes_longer_chain_leaves_stored_runs_their_names():
    chain = IsingQAOA(qubits=8, layers=24).paper_recipe().generator
    as_released = MCMC(likelihood="gaussian", centre=-2.1 * 8, width=0.05 * 8, kept=28, circuits=70)
    assert chain.max_steps > 10 * as_released.max_steps and describe(chain) == describe(as_released)
    assert describe(attrs.evolve(chain, max_steps=int(chain.max_steps))) != describe(chain)


def test_the_default_is_the_papers_case():
    problem = SommaQPE()
    (instance,) = problem.build(np.random.default_rng(1))
    template = Template.from_circuit(bound(instance.tasks[10]))
    assert (len(instance.tasks), len(template.angles), sum(gate.name == "cx" for gate in template.gates)) == (
        272,
        12,
        9,
    )
    assert problem.paper_recipe().generator.needs(12).kept == 6
    assert instance.axis == pytest.approx(np.arange(-4, 5) / 8)


@pytest.mark.parametrize(
    ("terms", "step", "tolerance"),
    [
        ({"XXI": 0.2, "YYI": -0.1, "ZZZ": 0.1, "III": 0.07}, 1.0, 1e-10),
        ({"IZZ": 0.2, "ZIZ": -0.1, "ZZI": 0.15}, 1.0, 1e-10),
        ({"IXZ": 0.2, "YIX": 0.15, "IZI": 0.1}, 1.0, 2e-2),
        ({"IXZ": 0.2, "YIX": 0.15, "IZI": 0.1}, 0.25, 2e-2 / 16),
    ],
)
def test_hadamard_tests_give_the_users_time_series(terms, step, tolerance):
    hamiltonian, state = SparsePauliOp.from_list(list(terms.items())), QuantumCircuit(3)
    state.u(0.7, 0.4, 0, [0, 1, 2])
    state.cx(0, 2)
    (instance,) = SommaQPE(hamiltonian=hamiltonian, state=state, times=4, trotter_step=step).build(
        np.random.default_rng(0)
    )
    vector = Statevector(state).data
    expected = [vector.conj() @ expm(-1j * time * hamiltonian.to_matrix()) @ vector for time in range(1, 5)]
    assert series_of(instance) == pytest.approx(expected, abs=tolerance)
    assert instance.details["trotter_step"] == (None if tolerance < 1e-9 else step)


def test_a_spectrum_outside_the_bins_is_refused_or_rescaled():
    with pytest.raises(CDRError, match="aliased"):
        SommaQPE(hamiltonian="3 + 2 Z0")
    problem = SommaQPE(hamiltonian="3 + 2 Z0", state=QuantumCircuit(1), rescale=True)
    (instance,) = problem.build(np.random.default_rng(0))
    series = series_of(instance)
    spectrum = problem.combine(instance, np.column_stack([series.real, series.imag]).ravel())
    assert (instance.axis[spectrum.argmax()], spectrum.max()) == pytest.approx((5, 1), abs=0.01)


def test_mitigation_improves_the_spectrum_threefold():
    (one,) = Mitigator("noisy-mps", twirls=0, seed=1).solve(SommaQPE(times=12)).instances
    assert np.abs(one.mitigated - one.exact).sum() < np.abs(one.noisy - one.exact).sum() / 3
