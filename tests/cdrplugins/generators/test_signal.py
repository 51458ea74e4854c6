"""Training circuits have signal where tracing has lost the target's paths. Qiskit's stabiliser states say so."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList, StabilizerState

from cdrframework import CDRError, CDRWarning, Template, mitigate
from cdrplugins.ansatzes import Twin
from cdrplugins.executors import NoisyPauli
from cdrplugins.generators import MCMC, CliffordPaths, CliffordSwap
from cdrplugins.kernels.propagation.circuit.program import letters_of
from cdrplugins.kernels.propagation.clifford.stabilisers import values_of
from cdrplugins.kernels.target_paths import TargetPaths
from tests import hard_circuits as hard
from tests.cdrplugins.generators.test_generators import search_for
from tests.references import exact_means


def training_rows(circuit, paulis, max_paulis, circuits, seed=0):
    search = search_for(circuit, paulis, circuits=circuits, kept=0)
    return CliffordPaths(max_paulis=max_paulis).generate(search, np.random.default_rng(seed))


def has_signal(circuit, paulis, rows):
    """By row and term."""
    template = Template.from_circuit(circuit)
    states = [StabilizerState(template.bind(row)) for row in rows]
    return np.array([[state.expectation_value(pauli) != 0 for pauli in paulis] for state in states])


def fixed_gates_first(qubits, length, rng):
    """The last qubit is idle."""
    circuit = QuantumCircuit(qubits + 1)
    for names in (["h", "s", "x", "cx"], ["h", "cx", "t", "rx", "ry", "rzz", "ccx", "cswap"]):
        for name in rng.choice(names, length).tolist():
            angles = rng.uniform(-3, 3, int(name[0] == "r"))
            width = {"cx": 2, "rzz": 2, "ccx": 3, "cswap": 3}.get(name, 1)
            getattr(circuit, name)(*angles, *rng.permutation(qubits)[:width].tolist())
    circuit.t(0)
    return circuit


@settings(max_examples=60)
@given(st.integers(3, 7), st.integers(1, 25), st.sampled_from([1, 2, 4, 30, 1024]), st.integers(0, 2**32))
def test_every_circuit_and_every_term_that_is_not_zero_has_signal(qubits, length, max_paulis, seed):
    circuit = fixed_gates_first(qubits, length, rng := np.random.default_rng(seed))
    paulis = PauliList(["".join(rng.choice(list("IIIXYZZ"), qubits + 1)) for _ in range(40)]).unique()
    paulis = paulis[(paulis.x | paulis.z).any(axis=1)]
    is_zero = np.abs(exact_means(circuit, paulis)) < 1e-9
    chosen = np.append(np.flatnonzero(~is_zero)[:2], np.flatnonzero(is_zero)[:2])
    found = has_signal(circuit, paulis[chosen], training_rows(circuit, paulis[chosen], max_paulis, 8, seed))
    assert (found.any(axis=0) | is_zero[chosen]).all()
    assert found.any(axis=1).all() or is_zero.all()


@pytest.mark.parametrize(
    ("family", "sizes", "max_paulis"),
    [
        (hard.swap_test, (12,), 1024),
        (hard.hadamard_test, (20, 2), 4),
        (hard.quench, ("line", 100, 8), 4),
        (hard.scrambler, ("grid", 8, 10), 1),
        (hard.encoded, (30, 6), 1),
        (hard.echo, (50, 5), 1),
    ],
)
def test_so_it_is_in_wide_circuits(family, sizes, max_paulis):
    circuit, observable = family(*sizes, np.random.default_rng(0))
    paulis = observable.paulis[:2]
    found = has_signal(circuit, paulis, training_rows(circuit, paulis, max_paulis, 4))
    assert found.any(axis=0).all() and found.any(axis=1).all()


def test_terms_whose_paths_disagree_each_get_a_circuit():
    circuit, observable = hard.adder(8, np.random.default_rng(1))
    rows = training_rows(circuit, observable.paulis, 1, 16)
    assert has_signal(circuit, observable.paulis, rows).any(axis=0).all()


@pytest.mark.parametrize(
    ("family", "sizes"), [(hard.swap_test, (3,)), (hard.quench, ("line", 6, 6)), (hard.scrambler, ("line", 6, 6))]
)
def test_single_walks_pass_the_targets_letters_and_about_as_many(family, sizes):
    circuit, observable = family(*sizes, np.random.default_rng(0))
    target = TargetPaths.of(Template.from_circuit(circuit), letters := letters_of(observable.paulis))
    whole, on_pairs = target.truncation(4**7), target.model.counts[0][:, target.model.spans["pair"]]
    of_target = whole.paths.sensitivity(np.sign(whole.values)) @ on_pairs / np.abs(whole.values).sum()
    turns = np.rint(training_rows(circuit, observable.paulis, 1, 48) / (np.pi / 2)).astype(int)
    found = values_of(target.model.program, turns, letters)
    of_training = (found.passes @ on_pairs).sum(axis=0) / np.count_nonzero(found.values)
    assert 0.7 < of_training.sum() / of_target.sum() < 1.4
    assert np.abs(of_target) @ (of_training > 0) > 0.9 * np.abs(of_target).sum()


def test_the_generator_does_not_take_the_twins_cap():
    assert Twin(max_paulis=2).preferred_generator() == CliffordPaths()


def test_a_swap_test_is_corrected_though_the_twin_has_no_path():
    circuit, observable = hard.swap_test(6, np.random.default_rng(0))
    device, truth = NoisyPauli(max_paulis=300_000), np.cos(0.15) ** 12
    result = mitigate(circuit, observable, device, ansatz=Twin(max_paulis=1), twirls=2, seed=1)
    assert result.training.exact.all() and result.interval[0] < truth < result.interval[1]
    assert abs(result.value - truth) < (truth - result.noisy) / 3


def blind_device(calls):
    return lambda circuit, paulis, shots: calls.append(shots) or np.zeros(len(paulis))


@pytest.mark.filterwarnings("error::cdrframework.CDRWarning")
@pytest.mark.parametrize("ansatz", ["linear", "calibration", "twin"])
def test_circuits_without_signal_are_named_before_any_shot(ansatz):
    circuit, observable = hard.swap_test(12, np.random.default_rng(0))
    options = {"generator": CliffordSwap(circuits=4, kept=2), "ansatz": ansatz, "classical_seconds": 0.01, "seed": 1}
    with pytest.raises(CDRWarning, match="No training circuit of CliffordSwap has signal in 1 of 1"):
        mitigate(circuit, observable, blind_device(calls := []), **options)
    assert not calls


def test_the_result_keeps_that_warning():
    circuit, observable = hard.scrambler("line", 12, 8, np.random.default_rng(0))
    options = {"generator": CliffordSwap(circuits=3, kept=0), "ansatz": Twin(max_paulis=1), "twirls": 1, "seed": 1}
    with pytest.warns(CDRWarning, match="has signal"):
        result = mitigate(circuit, observable, NoisyPauli(max_paulis=16, tolerance=1), shots=5000, **options)
    assert any("No training circuit" in warning for warning in result.warnings)


def test_a_chain_does_not_pay_for_swaps_without_signal():
    circuit, observable = hard.swap_test(12, np.random.default_rng(0))
    with pytest.raises(CDRError, match="MCMC: none of 200 Clifford swaps has signal"):
        mitigate(circuit, observable, blind_device(calls := []), generator=MCMC(circuits=4, kept=2), seed=1)
    assert not calls
