import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestRegressor

from cdrframework import CDRError, TrainingSet
from cdrplugins.ansatzes import Calibration, Constant, Linear, ScikitLearn


def training_set(exact, levels, target, shots=np.inf):
    levels, target = np.reshape(levels, (len(exact), -1, exact.shape[1])), np.atleast_2d(target)
    return TrainingSet(
        labels=("Z",) * exact.shape[1],
        coefficients=np.ones(exact.shape[1]),
        noise_scales=(1.0, 3.0)[: len(target)],
        angles=np.zeros((len(exact), 1)),
        exact=exact,
        levels=levels,
        shots=np.full(levels.shape, shots),
        target=target,
        target_shots=np.full(target.shape, 50.0 * shots),
    )


def estimate(ansatz, training):
    return ansatz.fit(training).predict(training.target[None])[0]


def sampled(means, shots, rng):
    return 2 * rng.binomial(shots, (1 + means) / 2) / shots - 1


@given(st.integers(0, 10**6), st.integers(1, 2))
def test_linear_is_least_squares_of_exact_on_noisy(seed, levels):
    rng = np.random.default_rng(seed)
    training = training_set(
        rng.uniform(-1, 1, (9, 2)), rng.uniform(-1, 1, (9, levels, 2)), rng.uniform(-1, 1, (levels, 2))
    )
    expected = estimate(ScikitLearn("linear_model.LinearRegression"), training)
    assert estimate(Linear(), training) == pytest.approx(expected)
    assert estimate(Constant(), training) == pytest.approx(training.exact.mean(axis=0))


def test_shot_noise_flattens_the_linear_fit_but_not_calibration():
    rng = np.random.default_rng(0)
    exact = rng.uniform(-0.5, 0.5, (40, 60))
    training = training_set(exact, sampled(0.7 * exact, 30, rng), np.full(60, 0.7 * 0.8), shots=30)
    assert estimate(Linear(), training).mean() < 0.55
    assert estimate(Calibration(), training).mean() == pytest.approx(0.8, abs=0.04)


def test_slopes_are_pooled_when_data_are_poor_and_apart_when_they_are_good():
    rng = np.random.default_rng(0)
    exact, dampings = rng.choice([-1.0, 0.0, 1.0], (20, 40)), rng.normal(0.8, 0.02, 40)
    for shots, limit in ((30, 0.035), (10**6, 0.001)):
        training = training_set(exact, sampled(dampings * exact, shots, rng), np.zeros(40), shots=shots)
        assert np.std(Calibration().fit(training).parameters["damping"] - dampings) < limit


def test_a_term_without_signal_takes_the_others_slope_and_values_stay_physical():
    exact = np.random.default_rng(0).uniform(-1, 1, (12, 3)) * [1, 1, 0]
    assert estimate(Calibration(), training_set(exact, 0.6 * exact, [0.9, -0.9, 0.3])) == pytest.approx([1, -1, 0.5])
    blank = training_set(np.zeros((6, 1)), np.zeros((6, 1)), [0.4], shots=100)
    assert estimate(Calibration(), blank) == pytest.approx([0.4])
    assert "nothing to go on" in Calibration().fit(blank).warnings[0]


def test_a_second_level_removes_what_the_target_does_not_share_with_its_training_set():
    exact = np.random.default_rng(0).uniform(-1, 1, (12, 1))
    both = training_set(exact, np.stack([0.9 * exact, 0.9**3 * exact], 1), [[0.7 * 0.88], [0.7 * 0.88**3]])
    single = training_set(exact, 0.9 * exact, [0.7 * 0.88])
    assert abs(estimate(Calibration(), both) - 0.7) < abs(estimate(Calibration(), single) - 0.7) / 20


def test_any_regressor_learns_a_curve_repeatably_and_is_left_untouched():
    exact = np.linspace(-1, 1, 200)[:, None]
    training, forest = training_set(exact, exact**3, [0.125]), RandomForestRegressor(10)
    first, second = (estimate(ScikitLearn(forest), training) for _ in range(2))
    assert first == second == pytest.approx(0.5, abs=0.02)
    assert forest.random_state is None
    with pytest.raises(CDRError, match="not a scikit-learn regressor"):
        ScikitLearn("linear_model.Nope")
