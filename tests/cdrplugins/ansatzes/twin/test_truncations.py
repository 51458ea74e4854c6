"""Where the twin stops refining, and what it then says of its error, against Qiskit's state vector."""

import itertools
from functools import cache

import pytest

from cdrframework import Template
from cdrplugins.ansatzes.twin import truncations
from cdrplugins.kernels.propagation.circuit.program import letters_of
from tests.circuits import ising_grid, magnetisation
from tests.references import exact

MEAN = magnetisation(16)
COEFFICIENTS = MEAN.coeffs.real


@cache
def grid(field, coupling):
    circuit = ising_grid(4, 3, field, coupling)
    return Template.from_circuit(circuit), exact(circuit, MEAN)


def refined(angles, tolerance, max_paulis=None, seconds=5):
    template, truth = grid(*angles)
    tried = (
        truncations.RecentRefinements()
        .of(template, letters_of(MEAN.paulis), max_paulis)
        .refine(COEFFICIENTS, tolerance, seconds)
    )
    return tried, abs(tried[-1].values @ COEFFICIENTS - truth)


@pytest.mark.parametrize("angles", [(0.3, 0.3), (0.4, 0.35), (0.45, 0.35)])
@pytest.mark.parametrize("tolerance", [3e-3, 1e-3, 3e-4])
def test_cheap_truncations_that_agree_by_chance_do_not_end_the_refinement(angles, tolerance):
    assert refined(angles, tolerance)[1] < 1.5 * tolerance


def test_nor_do_two_dear_ones(monkeypatch):
    monkeypatch.setattr(truncations, "_NEXT_TO_NO_SECONDS", 0)
    for angles in ((0.4, 0.35), (0.45, 0.35)):
        assert refined(angles, 1e-3)[1] < 1e-3


def test_a_capped_twin_owns_up_to_its_error():
    for angles, cap in itertools.product(((0.4, 0.35), (0.45, 0.35)), (256, 1024)):
        tried, error = refined(angles, 1e-6, cap)
        assert error < 3 * truncations.truncation_error(tried, COEFFICIENTS) < 0.1


def test_cheap_truncations_keep_to_the_budget():
    tried, _ = refined((0.4, 0.35), 1e-9, seconds=0.002)
    assert len(tried) > 1
    assert sum(one.paths.seconds.sum() for one in tried) < 2 * 0.002


def test_only_the_last_truncation_has_graphs_and_a_coarser_one_gets_them_again():
    refinement = truncations.RecentRefinements().of(grid(0.4, 0.35)[0], letters_of(MEAN.paulis), None)
    fine, coarse = (refinement.refine(COEFFICIENTS, 1e-4, seconds) for seconds in (0.5, 0.005))
    assert 1 < len(coarse) < len(fine) and refinement.nbytes == coarse[-1].paths.nbytes.sum()
    for tried in (fine, coarse):
        assert [len(one.paths.graphs) for one in tried] == [0] * (len(tried) - 1) + [16]
        assert (tried[-1].paths.values() == tried[-1].values).all()
