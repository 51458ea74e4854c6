"""Derived values against closed forms, and against repeated draws around known values."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from cdrframework import CDRError, CDRWarning, Derived
from cdrframework.results.error_budget import Covariance, ErrorBudget

pytestmark = pytest.mark.filterwarnings("error::cdrframework.CDRWarning")


def uncertain(values, std, common=0.0, circuits=None):
    """Each value has an error `std` of its own, and all share one of the size `common`."""
    values = np.array(values, dtype=float)
    variances, nothing = np.full(values.size, std**2 + common**2), np.zeros(values.size)
    budget = ErrorBudget(
        variances=variances,
        lasting=nothing,
        shared=np.full((values.size, 1), common),
        signals=nothing[:, np.newaxis],
        training_shares=nothing,
        sources=(),
        cohort=0,
    )
    return Derived(
        values=values,
        stds=np.sqrt(variances).reshape(values.shape),
        noisy=0.8 * values,
        circuits=circuits,
        slopes=sparse.eye_array(values.size, format="csr"),
        errors=Covariance([budget], [(0, place) for place in range(values.size)]),
    )


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([1e-40, 1, 1e30]))
def test_any_quadratic_loses_the_trace_that_is_its_bias(seed, size, unit):
    rng = np.random.default_rng(seed)
    matrix, values = rng.normal(size=(size, size)), rng.normal(size=size)
    found = uncertain(unit * values, 0.2 * unit, 0.1 * unit).derive(lambda x: x @ matrix @ x)
    bias = np.trace(matrix @ (0.04 * np.eye(size) + 0.01))
    assert found.values / unit**2 == pytest.approx(values @ matrix @ values - bias, abs=1e-9)


@pytest.mark.parametrize("size", [40, 300])
def test_a_sum_of_squares_is_right_on_average_and_within_its_errors(size):
    rng = np.random.default_rng(size)
    truths, pulls, plain = rng.normal(0, 0.08, size), [], []
    for _ in range(24):
        measured = truths + rng.normal(0, 0.1, size) + rng.normal(0, 0.01)
        found = uncertain(measured, 0.1, 0.01).derive(lambda x: x @ x)
        pulls.append((found.values - truths @ truths) / found.stds)
        plain.append((measured @ measured - truths @ truths) / found.stds)
    assert abs(np.mean(pulls)) < 0.5 and np.mean(plain) > 2 and 0.55 < np.std(pulls) < 1.25


def test_drawn_errors_keep_the_correlations_of_many_values():
    """The square of their mean has the bias 0.1^2, from the error that all share."""
    found = uncertain(np.full(300, 0.5), 0.01, 0.1).derive(lambda x: x.mean() ** 2)
    assert found.values == pytest.approx(0.25 - 0.01, abs=5e-4)


def test_the_square_of_zero_has_an_error():
    found = uncertain([0.0], 0.1).derive(np.square)
    assert found.stds == pytest.approx(np.sqrt(2) * 0.01, rel=0.3)
    assert found.derive(lambda x: 3 * x).stds == pytest.approx(3 * found.stds)


def test_a_chain_gives_what_one_function_does():
    source = uncertain([[0.9, 0.4], [0.7, -0.3]], 0.01, 0.005)
    chained = pickle.loads(pickle.dumps(source.derive(lambda x: x[:, 0] * x[:, 1]))).derive(lambda y: np.exp(y) + y[0])
    whole = source.derive(lambda x: np.exp(x[:, 0] * x[:, 1]) + x[0, 0] * x[0, 1])
    np.testing.assert_allclose([chained.values, chained.noisy], [whole.values, whole.noisy], atol=2e-6)
    np.testing.assert_allclose(chained.covariance, whole.covariance, rtol=1e-3)


@pytest.mark.parametrize("unit", [1e-19, 1, 1e19])
def test_a_ratio_near_its_pole_is_warned_of_and_left_uncorrected_in_any_unit(unit):
    with pytest.warns(CDRWarning, match="For 1 of 2"):
        found = uncertain([0.05, 2.0], 0.1).derive(lambda x: unit / x)
    assert found.values / unit == pytest.approx([20, 0.5 - 0.01 / 8], abs=2e-5)


def test_rounding_is_not_taken_for_curvature():
    source = uncertain([0.3, 0.7, 0.1], 0.01)
    assert source.derive(lambda x: [(x / x.sum()).sum() - 1, (x[0] + 1) - 1 - x[0]]).values == pytest.approx([0, 0])
    assert source.derive(lambda x: x.sum()).values == source.values.sum()


def test_a_derivative_keeps_the_times_and_a_missing_value_stays_in_its_column():
    source = uncertain(np.linspace(0.1, 0.9, 10).reshape(5, 2), 0.001, circuits=tuple(range(5)))
    assert (
        source.derive(lambda x: np.gradient(x, axis=0)).circuits
        == source.derive(lambda x: x / x[-1]).circuits
        == tuple(range(5))
    )
    with pytest.warns(CDRWarning):
        mean = source.derive(lambda x: np.log(x - 0.15)).ensemble_mean()
    assert np.isnan(mean.values).tolist() == [True, False]


@pytest.mark.parametrize(
    ("function", "is_named"),
    [
        (lambda x: x.mean(axis=1), True),
        (lambda x: x / x[0], True),
        (lambda x: x.cumsum(axis=0), True),
        (lambda x: x - x.mean(axis=0), True),
        (lambda x: x.mean(axis=0), False),
        (lambda x: x[1:].mean(axis=0), False),
        (lambda x: x[1], False),
        (lambda x: x.T, False),
        (lambda x: x[::-1], False),
        (lambda x: np.fft.fft(x[:, 0]), False),
        (lambda x: np.fft.fft(x[:, 0]).imag, False),
        (lambda x: x[::-1] - x[0], False),
        (lambda x: ((x - 0.5) ** 2).mean(axis=0), False),
    ],
)
def test_only_an_entry_for_each_circuit_gets_their_names(function, is_named):
    source = uncertain(np.linspace(0.5, 0.9, 9).reshape(3, 3), 0.01, circuits=(10, 20, 30))
    assert source.derive(function).circuits == ((10, 20, 30) if is_named else None)


def test_an_ensembles_mean_is_within_its_errors_of_the_mean_over_all_disorder():
    """Each realisation shifts both times alike, so their difference has next to none of its error."""
    rng, names, pulls = np.random.default_rng(1), [(time, seed) for seed in range(12) for time in (1, 2)], []
    for _ in range(60):
        values = np.repeat(rng.normal(0, 0.2, 12), 2) + rng.normal(0, 0.03, 24) + rng.normal(0, 0.02)
        mean = uncertain(values, 0.03, 0.02, tuple(names)).ensemble_mean(by=lambda name: name[0])
        difference = np.array([1, -1])
        pulls.append(
            [*mean.values / mean.stds, difference @ mean.values / np.sqrt(difference @ mean.covariance @ difference)]
        )
    assert mean.circuits == (1, 2) and mean.noisy == pytest.approx(0.8 * values.reshape(12, 2).mean(axis=0))
    scatter = np.sqrt(np.mean(np.square(pulls), axis=0))
    assert (scatter < 1.35).all() and (scatter > [0.8, 0.8, 0.55]).all()


@pytest.mark.parametrize(("std", "expected"), [(0.1, 2 / np.sqrt(3)), (3.0, 3 / np.sqrt(3))])
def test_an_ensembles_scatter_and_its_members_errors_do_not_count_twice(std, expected):
    assert uncertain([1, 3, 5], std).ensemble_mean().stds == pytest.approx(expected)


@pytest.mark.parametrize(
    ("circuits", "by", "message"), [((1, 2), abs, "1 has one member"), (None, abs, "names"), ((1, 2), 0, "function")]
)
def test_what_is_no_ensemble_is_refused(circuits, by, message):
    with pytest.raises(CDRError, match=message):
        uncertain([0.1, 0.2], 0.1, circuits=circuits).ensemble_mean(by)


@pytest.mark.parametrize(
    ("unit", "line"),
    [
        (1, "0.3512 +- 0.0070 0.2810"),
        (1e-3, "0.0003512 +- 0.0000070 0.0002810"),
        (1e-19, "3.512e-20 +- 7.0e-22 2.810e-20"),
    ],
)
def test_it_prints_with_two_digits_of_its_error_in_any_unit(unit, line):
    source = uncertain([0.35123 * unit], 0.007 * unit, circuits=("<b>",))
    assert str(source).splitlines()[1].split() == ["<b>", *line.split()]
    assert str(source.derive(np.sum)).splitlines()[1].split() == line.split()
    assert "&lt;b&gt;" in source._repr_html_()
