"""The lines where a term hardly varies in training, and where a training circuit is near the target."""

import numpy as np
import pytest

from cdrplugins.ansatzes import Calibration, Linear
from tests.benchmarks.hardware_fits import hubbard_runs, hubbard_trial, training_set, trial, with_angles

TRUTH = np.array([-0.2, 0.5])


def with_a_narrow_term(spread, seed, *, centre=0.1, scatter=0.03):
    """Noise pulls the first term towards its training mean, so its ratio of noisy to exact shows no damping."""
    rng = np.random.default_rng(seed)
    exact = np.column_stack([rng.normal(centre, spread, 32), rng.uniform(-0.8, 0.8, 32)])
    offsets = [0.3 * centre, 0]
    noisy = 0.7 * exact + offsets + rng.normal(0, scatter, exact.shape)
    return training_set(exact, noisy[:, None], (0.7 * TRUTH + offsets)[None], (1,), 40_000)


def estimate(ansatz, training):
    return ansatz.fit(training).predict(training.target[None])[0]


@pytest.mark.parametrize("spread", [0, 0.005, 0.012])
def test_a_term_that_hardly_varies_takes_the_slope_of_the_others(spread):
    for seed in range(10):
        training = with_a_narrow_term(spread, seed)
        assert abs(estimate(Linear(), training)[0] - TRUTH[0]) < abs(training.target[0, 0] - TRUTH[0]) / 2
        assert "nothing to go on in 1 of 2" in Linear().fit(training).warnings[0]


@pytest.mark.parametrize("ansatz", [Linear(), Calibration()])
@pytest.mark.parametrize("spread", [0.005, 0.015, 0.025, 0.04])
def test_a_narrow_term_is_not_worse_than_raw_without_a_warning(ansatz, spread):
    for seed in range(5):
        training = with_a_narrow_term(spread, seed, scatter=0.05)
        ((error, _, has_warned),) = trial(ansatz, training, TRUTH, [np.array([1.0, 0.0])])
        assert has_warned or abs(error) < abs(training.target[0, 0] - TRUTH[0])


def test_a_small_spread_that_stands_out_from_the_scatter_keeps_its_least_squares():
    training = with_a_narrow_term(0.005, 0, scatter=1e-4)
    fit = Linear().fit(training)
    assert fit.parameters["slope"][0] == pytest.approx(np.polyfit(training.noisy[:, 0], training.exact[:, 0], 1)[0])
    assert not fit.warnings


def test_a_flat_term_far_from_zero_keeps_its_own_ratio():
    exact = np.column_stack([np.ones(8), np.linspace(-1, 1, 8)])
    training = training_set(exact, exact[:, None] * [0.98, 0.6], TRUTH[None] * [0.98, 0.6], (1,), 40_000)
    assert estimate(Linear(), training) == pytest.approx(TRUTH)


@pytest.mark.parametrize("ansatz", [Linear(), Calibration()])
@pytest.mark.parametrize("damping", [0.9, 0.5, 0.05])
def test_training_circuits_without_signal_leave_every_damping_possible(ansatz, damping):
    noisy = np.random.default_rng(0).normal(0, 0.005, (32, 1, 2))
    training = training_set(np.zeros((32, 2)), noisy, damping * TRUTH[None], (1,), 40_000)
    for error, half_width, has_warned in trial(ansatz, training, TRUTH, np.eye(2)):
        assert has_warned and abs(error) < half_width


def test_a_value_near_zero_is_covered_where_its_paths_are_damped_unequally():
    """Two paths of 0.6 cancel without noise. Their exponents are 3% either side of the training circuits'."""
    exact = np.resize([1.0, -1.0], (32, 1))
    target = np.array([[0.6 * (np.exp(-0.97) - np.exp(-1.03))]])
    training = training_set(exact, exact[:, None] / np.e, target, (1,), 10**8)
    ((error, half_width, _),) = trial(Calibration(), training, np.zeros(1), np.eye(1))
    assert 0.03 < abs(error) < half_width


def sweep(seed, coherent, scales=(1,)):
    """One term over two angles, which misses its line by a smooth function of them. The last row is the target."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, (41, 2))
    angles[0] = angles[-1] + 0.05
    exact = 0.8 * np.cos(angles[:, :1])
    levels = np.stack([0.8**scale * exact + scale * coherent * np.sin(angles[:, 1:]) for scale in scales], axis=1)
    levels += rng.normal(0, 0.002, levels.shape)
    bare = training_set(exact[:-1], levels[:-1], levels[-1], scales, 250_000)
    return bare, with_angles(bare, angles[:-1], angles[-1]), exact[-1]


@pytest.mark.parametrize("scales", [(1,), (1, 3)])
def test_calibration_moves_towards_a_near_circuit_where_misses_follow_the_angles(scales):
    sweeps = [sweep(seed, 0.04, scales) for seed in range(10)]
    unmoved = np.mean([abs(estimate(Calibration(), bare) - truth) for bare, _, truth in sweeps])
    moved = np.mean([abs(estimate(Calibration(), placed) - truth) for _, placed, truth in sweeps])
    assert moved < unmoved / 2


def test_calibration_stays_where_misses_are_chance():
    """Chance moves 1 set in 100, and so three of 20 once in 1000."""
    sweeps = [sweep(seed, 0.0) for seed in range(20)]
    assert sum(estimate(Calibration(), bare) != estimate(Calibration(), placed) for bare, placed, _ in sweeps) < 3


def test_a_slot_that_no_training_circuit_varies_changes_no_weight():
    _, placed, _ = sweep(0, 0.04)
    target_angles = placed.experiment.templates[0].angles
    longer = with_angles(placed, np.pad(placed.angles, ((0, 0), (0, 1))), np.append(target_angles, 1.0))
    assert estimate(Calibration(), longer) == pytest.approx(estimate(Calibration(), placed))


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("ansatz", "in_parts", "plain_fit"), [(Linear(), True, 0.75), (Calibration(), False, 0.31)], ids=["flat", "near"]
)
def test_the_hubbard_energy_is_as_good_as_by_a_plain_fit(ansatz, in_parts, plain_fit):
    """At U = 8, one least-squares line on the energy is off by 0.75, and by 0.31 if it passes through the nearest."""
    runs = [run for run in hubbard_runs() if run.interaction == 8]
    errors, widths, _ = np.abs([hubbard_trial(ansatz, run, in_parts=in_parts, with_nearest=True) for run in runs]).T
    assert errors.mean() < plain_fit
    assert (errors < [run.raw_error for run in runs]).all()
    assert (errors < widths).mean() > 0.85
