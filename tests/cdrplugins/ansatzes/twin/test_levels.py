"""The joining of levels, on signals with closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cdrplugins.ansatzes.twin.correcting.levels import Doubts, Missing, at_each_size, cases_of

SCALES, NOISE = np.array([1.0, 2.0]), 1e-8 * np.eye(2)


def value_and_deviation(gaps, exponent, missing):
    doubts = Doubts(SCALES, exponent, exponent, 0.5, 1.0, 1e-4, missing)
    cases = cases_of(gaps, NOISE, doubts, 0.0)
    mean, spread = cases.scatter(gaps)
    return mean, np.sqrt(spread + cases.variance(NOISE + at_each_size(doubts.covariances)))


@given(st.floats(0.3, 1.5), st.floats(0.5, 1.5), st.floats(0.15, 0.3))
def test_a_lost_signal_with_scattered_exponents_is_found_better_than_by_one_exponential(exponent, guess, scatter):
    # The mean of exp(-E s) over a gamma distribution of E
    measured = 0.4 * (1 + scatter * exponent * SCALES) ** (-1 / scatter)
    gaps = measured * np.exp(guess * exponent * SCALES)
    value, deviation = value_and_deviation(gaps, guess * exponent, Missing(1.0, gaps[0], 1.0, 1.0))
    assert abs(value - 0.4) < 1.96 * deviation
    # A guess that is far off pulls the value with it.
    if abs(guess - 1) < 0.2:
        assert abs(value - 0.4) < 0.7 * abs(measured[0] ** 2 / measured[1] - 0.4)


def test_levels_are_averaged_where_nothing_is_missing():
    value, deviation = value_and_deviation(np.array([0.0101, 0.0099]), 0.1, Missing())
    assert (value, deviation) == (pytest.approx(0.01, abs=2e-5), pytest.approx(1e-4 / 2**0.5, rel=0.3))
