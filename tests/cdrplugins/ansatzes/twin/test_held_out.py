"""The twin on a user's own counts, where the target has no training circuits of its own."""

from functools import cache

import attrs
import numpy as np
import pytest

from cdrframework import Dataset, mitigate_data
from cdrplugins.ansatzes import Twin
from cdrplugins.ansatzes.twin.correcting.trend import Trend, learnt_variance
from tests.benchmarks import hardware_shots
from tests.benchmarks.given_counts import Series, with_clifford_circuits, with_early_depths, with_folds_alone

EXPOSURES = np.array([0.2, 0.3, 0.4, 0.5])
# Their devices have over-rotations, stray couplings and decay.
FAULTY_SEEDS = (9, 10, 11)


@cache
def corrected(seed, max_paulis=None):
    series = Series.drawn(seed)
    data = with_early_depths(series, 7)
    return mitigate_data(data, series.observables, [7], ansatz=Twin(max_paulis=max_paulis)), series.exact(7)


def says(table, words):
    return any(words in warning for warning in table.warnings)


@pytest.mark.parametrize("max_paulis", [None, 4])
def test_early_depths_correct_a_later_one_under_coherent_faults(max_paulis):
    tables, exact = zip(*(corrected(seed, max_paulis) for seed in FAULTY_SEEDS), strict=True)
    values, noisy, stds = (
        np.hstack([getattr(table, name)[0] for table in tables]) for name in ("values", "noisy", "stds")
    )
    errors, raw_errors = np.abs(values - np.hstack(exact)), np.abs(noisy - np.hstack(exact))
    assert errors.mean() < raw_errors.mean() / 2
    assert (errors < 1.96 * stds).mean() > 0.8
    assert stds.mean() < raw_errors.mean()
    assert all(table.results[0][0].diagnostics["held_out"]["circuits"] == 4 for table in tables)
    assert not any(says(table, "was not twirled") for table in tables)


@pytest.mark.parametrize("max_paulis", [None, 4])
def test_a_tenth_less_signal_gives_a_tenth_less(max_paulis):
    training, twin = corrected(9)[0].results[0][0].training, Twin(max_paulis=max_paulis)
    weaker = attrs.evolve(training, target=0.9 * training.target)
    full, weak = (twin.fit(data).predict(data.target) for data in (training, weaker))
    assert weak == pytest.approx(0.9 * full, abs=0.005)
    assert np.abs(full).min() > 0.2


def scrambled(counts, share):
    """With this share of the shots spread evenly over all outcomes, which damps every term alike."""
    width, shots = len(next(iter(counts))), sum(counts.values())
    keys = [f"{outcome:0{width}b}" for outcome in range(2**width)]
    return {key: round((1 - share) * counts.get(key, 0) + share * shots / len(keys)) for key in keys}


def with_counts_changed(series, change):
    pairs = {depth: series.measured(depth, 10**5)[0] for depth in (2, 3, 4, 5, 8)}
    return Dataset.from_counts({depth: (circuit, change(depth, counts)) for depth, (circuit, counts) in pairs.items()})


def test_a_trend_that_no_rates_can_fit_is_taken_out_of_the_target():
    # The loss falls as the gates grow.
    series = Series.drawn(0, error=0.002)
    data = with_counts_changed(series, lambda depth, counts: scrambled(counts, -np.expm1(0.08 * (depth - 8))))
    table, exact = mitigate_data(data, series.observables[0], [8]), series.exact(8)[0]
    by_the_rates_alone = table.values[0, 0] * np.exp(table.results[0][0].diagnostics["held_out"]["common_miss"])
    assert abs(table.values[0, 0] - exact) < min(1.96 * table.stds[0, 0], abs(by_the_rates_alone - exact) / 2)


def test_circuits_that_contradict_each_other_widen_the_interval_and_warn():
    series = Series.drawn(0, error=0.002)
    steady, erratic = (
        mitigate_data(with_counts_changed(series, change), series.observables[0], [8])
        for change in (lambda _, counts: counts, lambda depth, counts: scrambled(counts, 0.3 * (depth in (2, 4))))
    )
    assert erratic.stds[0, 0] > 3 * steady.stds[0, 0]
    assert steady.warnings == () and says(erratic, "trusted")


def test_one_training_circuit_cannot_be_held_out():
    series = Series.drawn(9)
    data = Dataset.from_counts({depth: series.measured(depth, 4000) for depth in (4, 7)})
    table = mitigate_data(data, series.observables[0], [7])
    assert "held_out" not in table.results[0][0].diagnostics and says(table, "was not twirled")


@pytest.mark.parametrize("twirls", [0, 16])
def test_clifford_circuits_of_another_depth_will_do_but_cannot_vouch_for_a_run_without_twirls(twirls):
    series = Series.drawn(0)
    table = mitigate_data(with_clifford_circuits(series, 6, twirls), series.observables[0], [6])
    error, raw_error = np.abs([table.values[0, 0], table.noisy[0, 0]] - series.exact(6)[0])
    assert error < min(2.5 * table.stds[0, 0], raw_error / 4)
    assert says(table, "was not twirled") == (twirls == 0)


@pytest.mark.parametrize("error", [0.001, 0.03])
def test_folds_alone_are_extrapolated_on_a_far_better_or_worse_device(error):
    series = Series.drawn(0, error)
    table = mitigate_data(with_folds_alone(series, 4), series.observables[0])
    assert abs(table.values[0, 0] - series.exact(4)[0]) < min(0.06, 1.96 * table.stds[0, 0])
    assert says(table, "readout error was not learnt")


def test_a_trend_is_followed_with_a_doubt_that_grows():
    trend = Trend(EXPOSURES, 0.3 * EXPOSURES - 0.1, np.full(4, 1e-6))
    means, covariance = trend.at(np.array([0.35, 0.7, 1.4]))
    assert means == pytest.approx([0.005, 0.11, 0.32], abs=0.02)
    assert (np.diff(np.log(np.diag(covariance))) > np.log(4)).all()


def test_a_width_is_learnt_beyond_the_noise():
    residuals, ones = np.random.default_rng(0).normal(0, 0.5, 4000), np.ones(4000)
    assert learnt_variance(residuals, 0.16 * ones, ones, 0.1, 1.0) == pytest.approx(0.09, abs=0.02)


@pytest.mark.usefixtures("data")
def test_on_a_cut_of_a_real_chain():
    run, width, bonds = "ibm_brisbane_100_1D", 24, 16
    dataset = hardware_shots.dataset_of(run, (*hardware_shots.TRAINING, 9), width)
    edges = hardware_shots.runs()[run]["edges"][:bonds]
    table = mitigate_data(dataset, hardware_shots.observables_of(edges, width), [9])
    exact, measured = hardware_shots.published()[run, 9][:, :bonds]
    assert table.noisy[0, 1:] == pytest.approx(measured, abs=1e-3)
    cost = exact @ [weight for *_, weight in edges]
    assert abs(table.values[0, 0] - cost) < min(1.96 * table.stds[0, 0], abs(table.noisy[0, 0] - cost) / 3)
    assert (np.abs(table.values[0, 1:] - exact) < 1.96 * table.stds[0, 1:]).mean() > 0.8


def test_noise_that_lifts_the_training_circuits_terms_does_not_blow_up_the_interval():
    series = Series.drawn(100007)
    table = mitigate_data(with_early_depths(series, 10), series.observables[0], [10])
    # The device is so far from the model that little can be said, but the observable's whole range is only 2.
    assert abs(table.values[0, 0] - series.exact(10)[0]) < table.stds[0, 0] < 2
    assert says(table, "trusted")
