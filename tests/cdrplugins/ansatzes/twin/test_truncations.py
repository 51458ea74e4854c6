"""Where the twin stops refining, and what it then says of its error, against Qiskit's state vector."""

import itertools
import tracemalloc
import weakref
from functools import cache

import numpy as np
import pytest

from cdrframework import Template, mitigate
from cdrplugins.ansatzes.twin.predicting import truncations
from cdrplugins.executors import NoisyPauli
from cdrplugins.kernels.propagation.circuit.program import letters_of
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.kernels.propagation.paths import paths
from tests.circuits import free_ising, ising_grid, magnetisation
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


def test_a_point_is_traced_once_for_the_plan_the_training_circuits_and_the_fit(monkeypatch):
    traced, trace = [], Frame.paths
    monkeypatch.setattr(Frame, "paths", lambda frame, cutoff, most: traced.append(most) or trace(frame, cutoff, most))
    mitigate(ising_grid(4, 3, 0.41, 0.35), MEAN[5] + MEAN[6], NoisyPauli(max_paulis=64), shots=100_000, seed=1)
    assert 1024 in traced and len(set(traced)) == len(traced)


def test_the_paths_go_when_the_twin_goes():
    remembered = truncations.RecentRefinements()
    target = weakref.ref(remembered.of(grid(0.4, 0.35)[0], letters_of(MEAN.paulis[:2]), None).target)
    assert target() is not None
    del remembered
    assert target() is None


def test_the_memory_that_is_allowed_bounds_the_real_peak(monkeypatch):
    monkeypatch.setattr(truncations, "_MOST_BYTES", 4e6)
    template, letters = Template.from_circuit(free_ising(16, 30)), letters_of(MEAN.paulis[7:9])
    tried = truncations.RecentRefinements().of(template, letters, None).refine(np.ones(2), 1e-9, 5)
    tracemalloc.start()
    fidelities = np.full((3, 4 * len(tried[-1].paths.rotations.probes)), 0.999)
    tried[-1].paths.with_gradients(fidelities, lambda own: own[:, :1])
    peak = tracemalloc.get_traced_memory()[1] + sum(one.paths.nbytes.sum() for one in tried)
    tracemalloc.stop()
    assert 1e6 < peak < 4e6 and tried[-1].paulis < 1024


def test_a_sample_of_dear_terms_gives_the_length_of_all_paths(monkeypatch):
    template, letters = Template.from_circuit(free_ising(40, 6)), letters_of(magnetisation(40).paulis)
    found = truncations.RecentRefinements().of(template, letters, None).target.truncation(256).paths
    weights = np.linspace(-0.2, 1, 40)
    whole = found.sensitivity(weights)
    monkeypatch.setattr(paths, "_SECONDS_WORTH_SAMPLING", 0)
    rough = found.rough_sensitivity(weights)
    assert rough.sum() == pytest.approx(whole.sum(), rel=0.1) and not np.allclose(rough, whole)


@pytest.mark.parametrize("most_kept", [0.999, 0.9, 0.5])
def test_a_limit_on_the_norm_is_kept_and_nearly_used(most_kept):
    refinement = truncations.RecentRefinements().of(grid(0.4, 0.35)[0], letters_of(MEAN.paulis), None)
    last = refinement.refine(COEFFICIENTS, 1e-9, 5, most_kept=most_kept)[-1]
    finer = refinement.target.truncation(2 * last.paulis)
    assert truncations.kept_norm(last, COEFFICIENTS) <= most_kept < truncations.kept_norm(finer, COEFFICIENTS)


def test_under_any_limit_a_clifford_circuit_has_no_paths():
    template = grid(0.4, 0.35)[0]
    clifford = template.with_angles(0 * template.angles)
    refinement = truncations.RecentRefinements().of(clifford, letters_of(MEAN.paulis), None)
    (last,) = refinement.refine(COEFFICIENTS, 1e-3, 5, most_kept=0.99)
    assert [*last.values, *last.paths.values(), *last.paths.dropped] == [0] * 32 + [1] * 16
    assert refinement.refine(COEFFICIENTS, 1e-3, 5)[-1].values == pytest.approx(1)
