import itertools
from collections import Counter
from math import pi

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from cdrframework import CDRError, Search, Template, is_clifford, mitigate
from cdrplugins.generators import MCMC, CliffordSwap, SteeredSwap
from cdrplugins.generators.chain import Chain
from cdrplugins.generators.replacement import Replacements
from cdrplugins.simulators import MPSSimulator, StimSimulator
from tests.circuits import hardware_efficient, ising
from tests.references import OBSERVABLE, Depolarising, Sampling, exact, exact_means, small_circuit


def one_qubit(angles):
    circuit = QuantumCircuit(1)
    for angle in angles:
        circuit.sx(0)
        circuit.rz(angle, 0)
    circuit.sx(0)
    return circuit


def search_for(circuit, paulis, circuits, kept, noisy=lambda values: values):
    template, paulis = Template.from_circuit(circuit), PauliList(paulis)
    evaluate = StimSimulator().prepare(template, paulis)
    return Search(
        template=template,
        paulis=paulis,
        coefficients=np.ones(len(paulis)),
        circuits=circuits,
        kept=kept,
        exact=evaluate,
        noisy=lambda rows: noisy(evaluate(rows)),
    )


def papers_weights(angle, sigma):
    """From the matrices themselves, with the best global phase."""
    rotation = np.diag(np.exp([-0.5j * angle, 0.5j * angle]))
    phases = np.exp(1j * np.linspace(0, 2 * pi, 4001))[:, None, None]
    distances = [np.linalg.norm(rotation - phases * np.diag([1, 1j**turns]), axis=(1, 2)).min() for turns in range(4)]
    weights = np.exp(-np.square(distances) / sigma**2)
    return weights / weights.sum()


def choices_of(rows):
    return np.where(is_clifford(rows), np.round(rows / (pi / 2)) % 4, 4).astype(int)


def test_angles_near_pi_and_two_pi_go_to_their_nearest_cliffords():
    search = search_for(one_qubit([pi + 0.01, 2 * pi - 0.01, -1.5, 7.9]), ["Z"], 3, 0)
    rows = CliffordSwap(replacement="nearest").generate(search, np.random.default_rng(0))
    np.testing.assert_allclose(rows, [[pi, 2 * pi, -pi / 2, 5 * pi / 2]] * 3)


@pytest.mark.parametrize("angle", [0.6, pi - 0.7, -2.4, 6.0])
def test_replacements_follow_the_papers_weights(angle):
    rows = CliffordSwap().generate(search_for(one_qubit([angle]), ["Z"], 20_000, 0), np.random.default_rng(0))
    assert np.bincount(choices_of(rows)[:, 0], minlength=4) / 20_000 == pytest.approx(
        papers_weights(angle, 0.5), abs=0.01
    )


@pytest.mark.parametrize("kind", [CliffordSwap, SteeredSwap, lambda kept: MCMC(kept=kept, max_steps=200)])
@pytest.mark.parametrize(("kept", "count"), [(10, 10), (0.25, 50), (0, 0)])
def test_exactly_n_of_200_rotations_are_left(kind, kept, count):
    angles = np.random.default_rng(0).uniform(0.1, 1.4, 200)
    rows = mitigate(
        one_qubit(angles), "Z", Depolarising(), generator=kind(kept=kept), shots=500, seed=1
    ).training.angles
    assert (~is_clifford(rows)).sum(axis=1).tolist() == (rows == angles).sum(axis=1).tolist() == [count] * len(rows)


def test_keeping_every_rotation_would_be_cheating():
    result = mitigate(small_circuit(), "IIZ", Depolarising(), generator=CliffordSwap(kept=28), seed=1, shorten=False)
    assert result.diagnostics["kept"] == 3
    assert "target itself" in result.warnings[0]


def test_steering_finds_signal_where_plain_swaps_have_none():
    search = search_for(hardware_efficient(14, 12, np.random.default_rng(0)), ising(14).paulis, 40, 12)
    plain, steered = (
        search.exact(kind().generate(search, np.random.default_rng(0))) for kind in (CliffordSwap, SteeredSwap)
    )
    assert (np.abs(plain) > 0.3).any(axis=0).mean() < 0.2
    assert (np.abs(steered) > 0.3).any(axis=0).all()


ANGLES = [0.7, 2.2, -0.9, 0.5]


def squashed(values):
    return 0.7 * values + 0.25 * values**2


@pytest.mark.parametrize(
    ("options", "kept", "likelihood"),
    [
        (
            {"likelihood": "gaussian", "centre": 0.5, "width": 0.6},
            2,
            lambda x, target: np.exp(-(((x - 0.5) / 0.6) ** 2)),
        ),
        ({"likelihood": "exponential", "width": 0.7, "pairs": 1}, 2, lambda x, target: np.exp(-x / 0.7)),
        ({"likelihood": lambda values: 2 * values**2}, 1, lambda x, target: np.exp(2 * x**2)),
        ({"width": 0.4}, 2, lambda x, target: np.exp(-(((squashed(x) - squashed(target)) / 0.4) ** 2))),
    ],
    ids=["gaussian", "exponential", "own", "noisy"],
)
def test_the_chain_matches_enumeration(options, kept, likelihood):
    search = search_for(one_qubit(ANGLES), ["Z"], 6000, kept, squashed)
    weights = [[*papers_weights(angle, 0.5), 1] for angle in ANGLES]
    target = exact(one_qubit(ANGLES), "Z")
    law = {}
    for choices in itertools.product(range(5), repeat=4):
        if choices.count(4) == kept:
            row = [angle if choice == 4 else choice * pi / 2 for angle, choice in zip(ANGLES, choices, strict=True)]
            prior = np.prod([weight[choice] for weight, choice in zip(weights, choices, strict=True)])
            law[choices] = prior * likelihood(exact_means(one_qubit(row), search.paulis)[0], target)
    seen = Counter(map(tuple, choices_of(MCMC(**options).generate(search, np.random.default_rng(1))).tolist()))
    total = sum(law.values())
    assert sum(abs(seen[choices] / 6000 - weight / total) for choices, weight in law.items()) / 2 < 0.05


def test_the_autocorrelation_length_has_its_closed_form():
    # With every step accepted, a slot is renewed with the chance 1/20 a step.
    replacements, rng = Replacements.of(np.full(40, 0.3), None), np.random.default_rng(0)
    chain = Chain(replacements.draw(1, 20, rng)[0], replacements, 1, lambda rows: rows[:, 0], np.zeros_like, rng)
    chain.extend_to(8000, lambda done, total: None)
    assert chain.acceptance == 1
    assert chain.autocorrelation_length(0) == pytest.approx(np.log(0.1) / np.log(1 - 2 / 20), rel=0.15)


def test_the_chain_is_the_same_on_any_simulator_and_reports_itself():
    chain = MCMC(likelihood="exponential", width=1.0, circuits=5, starts=5, burn_in=7, max_steps=60)
    first, second = (
        mitigate(small_circuit(), OBSERVABLE, Depolarising(), generator=chain, simulator=simulator, seed=1)
        for simulator in (StimSimulator(), MPSSimulator())
    )
    assert np.array_equal(first.training.angles, second.training.angles)
    assert 0 < first.diagnostics["acceptance"] < 1
    assert (first.diagnostics["burn_in"], first.diagnostics["steps"]) == (7, 60)


def test_a_chain_that_hits_its_cap_warns():
    chain = MCMC(likelihood="exponential", width=1e-3, max_steps=100)
    result = mitigate(small_circuit(), OBSERVABLE, Depolarising(), generator=chain, seed=1)
    assert any("max_steps" in warning for warning in result.warnings)


def test_the_noisy_chain_takes_three_batches_in_all():
    executor = Sampling()
    result = mitigate(small_circuit(), OBSERVABLE, executor, generator=MCMC(circuits=8), shots=20_000, seed=1)
    assert len(executor.batches) == 3
    assert result.shots == sum(request.shots for batch in executor.batches for request in batch) <= 20_000


@pytest.mark.parametrize(
    "options", [{"kept": -1}, {"kept": 1.5}, {"likelihood": "gausian"}, {"likelihood": "gaussian"}, {"sigma": 0}]
)
def test_bad_options(options):
    with pytest.raises(CDRError):
        MCMC(**options)
