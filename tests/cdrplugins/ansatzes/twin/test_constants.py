import re
from functools import cache

import numpy as np
import pytest

from cdrframework import mitigate
from cdrplugins.ansatzes import Twin
from cdrplugins.ansatzes.twin import constants
from tests.benchmarks.judge.problems import draw_problem
from tests.shared_data import ROOT

CONSTANTS = {name: value for name, value in vars(constants).items() if name.isupper() and isinstance(value, float)}
# Each constant is tried where it acts most: on a twin that converges, or on one that does not.
OF_TRUNCATION = (
    "MISSING_WIDTH",
    "LOST_WIDTH",
    "CHANCE_SHARE",
    "BEND",
    "BEND_DOUBT",
    "ROUGHNESS",
    "DROPPED_SHARE",
    "FOLD_FACTOR_WIDTH",
    "STRAY",
)


@cache
def training_for(max_paulis):
    problem = draw_problem(3, "small")
    twin = Twin(max_paulis=max_paulis)
    return mitigate(problem.circuit, problem.observable, problem.executor, ansatz=twin, shots=10**5, seed=0).training


def value_and_deviation(training, max_paulis):
    fit = Twin(max_paulis=max_paulis).fit(training)
    return training.coefficients @ fit.predict(training.target), np.sqrt(fit.assess(training.coefficients).variance)


as_it_is = cache(lambda max_paulis: value_and_deviation(training_for(max_paulis), max_paulis))


def test_the_manual_has_every_constant():
    rows = re.findall(r"^\| ([A-Z_]{4,}) \| ([\d.]+) \|", (ROOT / "docs/theory/model.md").read_text(), re.MULTILINE)
    assert {name: float(value) for name, value in rows} == CONSTANTS


@pytest.mark.parametrize("name", CONSTANTS)
def test_halving_or_doubling_a_constant_hardly_matters(name, monkeypatch):
    max_paulis = 8 if name in OF_TRUNCATION else None
    value, deviation = as_it_is(max_paulis)
    for factor in (0.5, 2):
        monkeypatch.setattr(constants, name, factor * CONSTANTS[name])
        other_value, other_deviation = value_and_deviation(training_for(max_paulis), max_paulis)
        assert abs(other_value - value) < 1.96 * deviation / 3
        # The interval of an extrapolation is as wide as its prior says.
        assert 1 / 1.6 < other_deviation / deviation < (3 if (name, factor) == ("MISSING_WIDTH", 2) else 1.6)
