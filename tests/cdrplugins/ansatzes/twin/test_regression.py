"""A device with one pair far worse than the rest, against Qiskit's state vector."""

import numpy as np
import pytest
from qiskit.quantum_info import PauliLindbladMap

from cdrframework import mitigate
from cdrplugins.ansatzes.twin import regression
from cdrplugins.executors import NoisyPauli
from tests.circuits import free_ising, magnetisation
from tests.references import exact

WIDTH, BAD_PAIR = 16, (7, 8)
CHAIN = free_ising(WIDTH, 4)


def with_a_bad_pair(rate, seed):
    flips = [(letter, [qubit], rate) for letter in "XYZ" for qubit in BAD_PAIR]
    device = NoisyPauli(lindblad={BAD_PAIR: PauliLindbladMap.from_sparse_list(flips, WIDTH)})
    return mitigate(CHAIN, magnetisation(WIDTH), device, shots=10**6, seed=seed)


@pytest.mark.parametrize(("rate", "most_bias", "warned"), [(0.06, 0.004, []), (0.09, 0.012, ["Some terms are damped"])])
def test_the_fit_reaches_a_rate_far_above_the_mean(rate, most_bias, warned):
    results = [with_a_bad_pair(rate, seed) for seed in range(4)]
    assert abs(np.mean([one.value for one in results]) - exact(CHAIN, magnetisation(WIDTH))) < most_bias
    assert [warning[:21] for warning in results[0].warnings] == warned


def test_a_fit_that_is_still_moving_at_its_end_warns(monkeypatch):
    monkeypatch.setattr(regression, "_MOST_ROUNDS", 4)
    assert any("do not fit a model" in warning for warning in with_a_bad_pair(0.06, 1).warnings)
