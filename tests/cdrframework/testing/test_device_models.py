"""Twins that are sound on bare numbers and wrong with an experiment, each with the check that finds it."""

import attrs
import numpy as np
import pytest

from cdrframework import CDRError, testing
from cdrplugins.ansatzes import Twin

SUITE = testing.AnsatzConformance


def faulty_twin(spoil):
    """`spoil` makes a wrong `predict` from the fit, its training set, and all such fits of this ansatz so far."""

    class Faulty(Twin):
        def __init__(self):
            super().__init__()
            object.__setattr__(self, "fits", [])

        def fit(self, training):
            fit = super().fit(training)
            if training.experiment is None:
                return fit
            self.fits.append(fit)
            return attrs.evolve(fit, predict=spoil(fit, training, self.fits))

    return Faulty


def uncorrected(fit, training, fits):
    return lambda levels: levels[:, 0]


def one_damping_for_all(fit, training, fits):
    return lambda levels: levels[:, 0] / fit.parameters["damping"].mean()


def wrong_when_folded(fit, training, fits):
    return lambda levels: fit.predict(levels) / len(training.noise_scales)


def unseeded(fit, training, fits):
    jitter = np.random.default_rng().normal(0, 1e-6)
    return lambda levels: fit.predict(levels) + jitter


def mixing_rows(fit, training, fits):
    return lambda levels: fit.predict(0.99 * levels + 0.01 * levels.mean(axis=0))


def needing_two_circuits(fit, training, fits):
    return lambda levels: fit.predict(levels) * (1 if len(training.angles) > 1 else np.nan)


def always_the_target(fit, training, fits):
    return lambda levels: fit.predict(np.broadcast_to(training.target, levels.shape))


def by_the_latest_fit(fit, training, fits):
    return lambda levels: fits[-1].predict(levels)


def by_the_first_fit(fit, training, fits):
    return fits[0].predict


@pytest.mark.parametrize(
    ("spoil", "check", "message"),
    [
        (uncorrected, SUITE.test_undoes_damping_term_by_term, "damping was not undone"),
        (one_damping_for_all, SUITE.test_undoes_damping_term_by_term, "damping was not undone"),
        (wrong_when_folded, SUITE.test_undoes_damping_term_by_term, "damping was not undone"),
        (unseeded, SUITE.test_is_repeatable_and_predicts_row_by_row, "Two fits"),
        (mixing_rows, SUITE.test_is_repeatable_and_predicts_row_by_row, "Rows affect"),
        (needing_two_circuits, SUITE.test_stays_finite_with_nothing_to_go_on, "all alike"),
        (always_the_target, SUITE.test_predicts_from_the_values_that_it_is_given, "its argument"),
        (by_the_latest_fit, SUITE.test_fits_do_not_disturb_each_other, "A later fit"),
        (by_the_first_fit, SUITE.test_fits_do_not_disturb_each_other, "An earlier fit"),
    ],
)
def test_it_is_caught(spoil, check, message):
    with pytest.raises((AssertionError, CDRError), match=message):
        check(type("Suite", (SUITE,), {"make": lambda self: faulty_twin(spoil)()})())
