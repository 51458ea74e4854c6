"""The joining of levels, on signals with closed forms."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.curves import BEND_SCORES, USUAL_BENDS, Curve, survival
from cdrplugins.ansatzes.twin.correcting.levels import Joined
from cdrplugins.ansatzes.twin.correcting.pooling import Measured, Pooling, bends_beside

LEVELS, NOISE = np.array([1.0, 2.0, 5.0]), 1e-8 * np.eye(3)
NO_TWIN = Curve(
    levels=LEVELS,
    exponent=1.0,
    missing=0.2,
    dropped=1.0,
    boosts=np.ones((4, 4)),
    signals=np.full(3, 0.1),
    unseen=1e-4,
    noise=1e-4,
)


def joined(measured, noise=NOISE, **changes):
    return Joined.of(attrs.evolve(NO_TWIN, **changes).cases(), noise, measured)


def half_width(fit):
    return 1.96 * np.sqrt(fit.of_model + fit.slopes @ fit.noise @ fit.slopes)


def by_one_exponential(measured):
    return measured[0] ** 2 / measured[1]


def test_the_curve_is_the_mean_damping_of_paths_whose_exponents_have_a_gamma_distribution():
    exponents = stats.gamma(1 / 0.3, scale=0.3 * 0.8)
    mean, _ = integrate.quad(lambda exponent: exponents.pdf(exponent) * np.exp(-2 * exponent), 0, 30)
    assert survival(np.array(2 * 0.8), 0.3) == pytest.approx(mean)


@given(st.floats(0.3, 1.5), st.floats(0.3, 1.5), st.floats(0.15, 0.4))
def test_a_lost_signal_with_scattered_exponents_is_found_better_than_by_one_exponential(exponent, guess, scatter):
    measured = 0.4 * (1 + scatter * exponent * LEVELS) ** (-1 / scatter)
    fit = joined(measured, exponent=guess * exponent)
    assert abs(fit.value - 0.4) < min(0.7 * abs(by_one_exponential(measured) - 0.4), half_width(fit))


@given(st.floats(0.2, 0.8), st.floats(1, 3), st.floats(0.2, 0.8))
def test_two_families_of_paths_follow_another_law_but_are_never_two_half_widths_off(slow, ratio, share):
    fit = joined(0.5 * np.exp(-np.outer(LEVELS, [slow, ratio * slow])) @ [share, 1 - share], exponent=slow)
    assert abs(fit.value - 0.5) < 2 * half_width(fit)


@pytest.mark.parametrize("guess", [0.002, 0.05, 4.0])
def test_the_levels_overrule_a_guess_of_no_damping_or_of_far_too_much(guess):
    fit = joined(0.6 * np.exp(-0.5 * LEVELS), exponent=guess)
    assert abs(fit.value - 0.6) < min(0.015, half_width(fit))


def test_the_slopes_are_those_of_the_value():
    measured, noise = 0.5 * (1 + 0.15 * LEVELS) ** -4, 4e-6 * np.eye(3)
    nudged = [[joined(measured + sign * step, noise).value for sign in (1, -1)] for step in 1e-6 * np.eye(3)]
    assert joined(measured, noise).slopes == pytest.approx(np.dot(nudged, [1, -1]) / 2e-6, rel=1e-3)


def test_levels_are_averaged_where_nothing_is_missing():
    fit = joined(np.array([0.0101, 0.0099, 0.01]), missing=0.0, dropped=0.0, unseen=1e-6, kept=0.5)
    assert (fit.value, half_width(fit)) == (pytest.approx(0.01, abs=1e-6), pytest.approx(1.96e-4 / 3**0.5, rel=0.01))


def test_terms_that_would_cancel_are_pooled_by_their_signs_but_shot_noise_is_not():
    pool = Pooling.of(np.array([1.0, 1.0, 1.0, 2.0]), np.array([0.5, -0.4, -0.01, 0.1]), np.full(4, 1e-4))
    assert pool.coefficients.tolist() == [1, -1, 1, 2]
    assert pool.coefficients @ pool.shares == pytest.approx(1)


def test_the_other_circuits_of_a_table_move_the_bend_but_leave_it_room():
    bent = [Measured(np.full(1, number), -50 * (BEND_SCORES - 1.75) ** 2) for number in range(10)]
    assert bends_beside(bent[0].values, bent[:1]) is USUAL_BENDS
    odds = np.exp(bends_beside(bent[0].values, bent))
    mean = np.average(BEND_SCORES, weights=odds)
    assert mean > 1.3 and np.average((BEND_SCORES - mean) ** 2, weights=odds) > 0.3 * constants.LOG_DOUBT**2
