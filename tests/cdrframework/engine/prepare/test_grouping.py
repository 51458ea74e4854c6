import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import PauliList, SparsePauliOp

from cdrframework import Mitigator, mitigate
from cdrframework.engine.prepare.grouping import group
from tests.references import Sampling, exact, small_circuit

TERMS = st.dictionaries(st.text("IXYZ", min_size=3, max_size=3).filter("III".__ne__), st.floats(1e-9, 1), min_size=1)


@given(TERMS)
def test_a_term_is_in_every_setting_that_measures_it_or_is_negligible(terms):
    sizes = np.array([list(terms.values())])
    is_neglected, groups, weights = group(PauliList(list(terms)), sizes, 10**5, None)
    assert sizes[0, is_neglected].sum() <= 0.1 * np.linalg.norm(sizes) / np.sqrt(10**5)
    measured = np.array(list(terms))[~is_neglected]
    assert {term for own in groups for term in own} == set(range(len(measured))) and (weights > 0).all()
    for own in groups:
        letters = [{label[qubit] for label in measured[list(own)]} | {"I"} for qubit in range(3)]
        assert all(len(one) <= 2 for one in letters)
        assert set(own) == {n for n, label in enumerate(measured) if all(map(set.__contains__, letters, label))}


def test_a_term_of_two_settings_has_the_shots_of_both():
    observable = SparsePauliOp(["IIZ", "IZZ", "IXZ"])
    result = mitigate(small_circuit(), observable, Sampling(), twirls=8, noise_scales=(1,), seed=1)
    shots = dict(zip(result.training.labels, result.training.target_shots[0], strict=True))
    assert shots["IIZ"] == shots["IZZ"] + shots["IXZ"]
    assert result.interval[0] < exact(small_circuit(), observable) < result.interval[1]


def test_tiny_terms_get_no_setting_and_their_bound_is_in_the_interval():
    large = SparsePauliOp(["IIZ", "ZZI"])
    whole = large + SparsePauliOp(["XXX", "YYX"], [1e-4, -2e-4])
    assert Mitigator(Sampling()).plan(small_circuit(), whole).settings == 1
    assert Mitigator(Sampling(), shots=10**9).plan(small_circuit(), whole).settings == 3
    without, result = (mitigate(small_circuit(), one, "noisy-mps", seed=1) for one in (large, whole))
    assert result.diagnostics["unmeasured_bound"] == pytest.approx(3e-4)
    assert result.interval == pytest.approx((without.interval[0] - 3e-4, without.interval[1] + 3e-4))
