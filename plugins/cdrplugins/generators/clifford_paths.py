"""The twin's generator: Clifford circuits that each carry some of the target's own Pauli paths."""

import itertools
import math
from functools import cache, lru_cache
from typing import Any

import attrs
import numpy as np

from cdrframework import USUAL_ERRORS, FloatArray, IntArray, Needs, Search, TrainingSetGenerator
from cdrframework.validators import whole_number
from cdrplugins.generators.term_paths import TermPaths
from cdrplugins.kernels.noise_learning.error_model import KINDS, ErrorModel
from cdrplugins.kernels.noise_learning.information import times_covariance
from cdrplugins.kernels.propagation.circuit.program import Program, letters_of
from cdrplugins.kernels.propagation.clifford.stabilisers import Stabilisers, unpacked, values_of
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.kernels.target_paths import TargetPaths, Truncation
from cdrplugins.kernels.threads import each, single_threaded_blas

_CANDIDATES, _PATHS_FOR_A_CANDIDATE, _MOST_STEPS, _MOST_CARRIED = 4, 8, 3e8, 256
# Any term may be this large, whatever tracing says.
_LEAST_VALUE = 0.1
# Terms with this share of the largest coefficient may claim that share of the circuits, while they have no signal.
_LEAST_WEIGHT, _SHARE_TO_GIVE_WAY = 0.1, 0.25
# The device that the choice is made for: the damping's exponent at most and a circuit's shots.
_DEEPEST, _USUAL_SHOTS = 1.2, 3000
_USUAL_READOUT, _MINOR_SHARE, _SPREAD = 0.02, 0.05, 0.5
# Candidates are counted in groups, since all their codes at once take hundreds of MB.
_PAULIS_AT_ONCE, _OPERATIONS_WORTH_THREADS = 768, 100_000


@attrs.frozen(kw_only=True)
class CliffordPaths(TrainingSetGenerator):
    """Pure Clifford circuits along the target's Pauli paths, chosen to pin down the target's damping.

    Each candidate carries as many paths as agree with each other. Those are taken that most reduce the variance
    of the observable's damping, in a regression of Pauli noise on their values.

    Attributes:
        circuits: The number of training circuits. By default chosen from the shots.
        max_paulis: The most that are held for one term while its paths are traced. Where that loses paths, the term
            is also followed back as a single Pauli.
    """

    circuits: int | None = attrs.field(default=None, validator=whole_number(2, optional=True))
    max_paulis: int = attrs.field(default=1024, validator=whole_number(1))

    def needs(self, rotations: int) -> Needs:
        return Needs(circuits=self.circuits, kept=0)

    def generate(self, search: Search, rng: np.random.Generator) -> FloatArray:
        target = TargetPaths.of(search.template, letters := letters_of(search.paulis))
        affordable = _MOST_STEPS / len(letters) / max(1, len(target.frame.slots))
        # A power of four, as the twin has traced already.
        traced = target.truncation(min(self.max_paulis, 4 ** max(2, round(math.log(affordable, 4)))))
        source, importance = TermPaths(target.frame, traced.paths, rng), np.abs(search.coefficients)
        shares, count = importance * (_LEAST_VALUE + np.abs(traced.values)), _CANDIDATES * search.circuits
        drawn = source.draw_by_shares(shares, _PATHS_FOR_A_CANDIDATE * count)
        candidates = _candidates(target.frame, drawn, count, rng)
        with single_threaded_blas():
            chosen = _most_telling(target.model, search, traced, sorted(source.walked), candidates)
        wanted = shares * (importance >= _LEAST_WEIGHT * importance.max())
        rows = _with_every_term(candidates[chosen], target.model.program, letters, source, wanted, drawn)
        return np.asarray(rows * (np.pi / 2), dtype=float)


def _candidates(frame: Frame, drawn: IntArray, count: int, rng: np.random.Generator) -> IntArray:
    """Each takes the drawn paths in an order of its own."""
    size = len(frame.slots)
    orders, strays = np.empty((count, len(drawn)), np.int64), np.empty((count, size), dtype=bool)
    for number in range(count):
        orders[number] = rng.permutation(len(drawn))
        # A few turns that no path needs lead other Paulis through letters that the paths have missed.
        strays[number] = rng.random(size) < (number % 2) * min(0.3, 10 / max(1, size))
    return _rows_along(frame, drawn, orders, strays)


def _rows_along(frame: Frame, paths: IntArray, orders: IntArray, strays: Any) -> IntArray:
    """In quarter turns, for each order: a row that carries every path which agrees with the ones before it."""
    count, size = len(orders), len(frame.slots)
    # A path that was drawn again changes nothing, so only its first place in an order counts.
    paths, kinds = np.unique(paths, axis=0, return_inverse=True)
    firsts = np.full((count, len(paths)), orders.shape[1])
    np.minimum.at(firsts, (np.arange(count)[:, np.newaxis], kinds.ravel()[orders]), np.arange(orders.shape[1]))
    needs, opposites = np.zeros((count, *paths.shape[1:]), np.int64), paths[:, ::-1].copy()
    for step in np.argsort(firsts).T:
        agreeing = np.flatnonzero(~(needs & opposites[step]).any(axis=(1, 2)))
        needs[agreeing] |= paths[step[agreeing]]
    stays, turns = unpacked(needs, size).swapaxes(0, 1)
    rows = np.tile(frame.turns, (count, 1))
    rows[:, frame.slots] += np.where(frame.rotations.sines > 0, 1, 3) * (turns | (strays & ~stays))
    return rows % 4


def _with_every_term(
    rows: IntArray, program: Program, letters: IntArray, source: TermPaths, shares: FloatArray, drawn: IntArray
) -> IntArray:
    """While a term has a value in no row, the least telling row gives way to one that begins with such terms."""
    without_sites, by_share = attrs.evolve(program, anchors=program.anchors[:0]), np.argsort(-shares, kind="stable")
    has_value = values_of(without_sites, rows, letters).values.reshape(len(rows), -1) != 0
    path_of = cache(lambda term: source.draw(term, 1))

    def lacking() -> list[int]:
        terms = by_share[((shares > 0) & source.may_have_paths & ~has_value.any(axis=0))[by_share]]
        return [term for term in terms[:_MOST_CARRIED].tolist() if len(path_of(term))]

    for place in reversed(range(int(len(rows) * (1 - _SHARE_TO_GIVE_WAY)), len(rows))):
        if not lacking():
            break
        has_value[place] = False
        paths = np.concatenate([*map(path_of, lacking()), drawn[source.rng.permutation(len(drawn))[:_MOST_CARRIED]]])
        rows[place] = _rows_along(source.frame, paths, np.arange(len(paths))[np.newaxis], False)[0]
        has_value[place] = values_of(without_sites, rows[place], letters).values != 0
    return rows


def _carried(
    model: ErrorModel, rows: IntArray, letters: IntArray, coefficients: FloatArray
) -> tuple[list[IntArray], Any]:
    """The terms that have a value in each row, and the errors that they pass. Of thousands, a sample stands for all."""
    if len(letters) <= _MOST_CARRIED:
        found = values_of(model.program, rows, letters)
        carried, parts = [np.flatnonzero(own) for own in found.values.reshape(len(rows), -1)], [found]
    else:
        samples = [_sample_of_carried(model, row, letters, coefficients) for row in rows]
        carried, parts = [terms for terms, _ in samples], [own for _, own in samples]
    return carried, Stabilisers.joined(parts).passes @ model.counts[0]


def _sample_of_carried(
    model: ErrorModel, row: IntArray, letters: IntArray, coefficients: FloatArray
) -> tuple[IntArray, Stabilisers]:
    found = values_of(model.program, row, letters)
    if len(terms := np.flatnonzero(found.values)) <= _MOST_CARRIED:
        return terms, found
    mixed = np.random.default_rng(row).permutation(terms)
    terms = np.sort(mixed[np.argsort(-np.abs(coefficients[mixed]), kind="stable")[:_MOST_CARRIED]])
    return terms, values_of(model.program, row, letters[terms])


def _most_telling(
    model: ErrorModel, search: Search, traced: Truncation, walked: list[int], candidates: IntArray
) -> list[int]:
    from scipy import sparse

    letters, coefficients, count = letters_of(search.paulis), search.coefficients, search.circuits
    groups = np.array_split(candidates, min(len(candidates), 1 + len(candidates) * len(letters) // _PAULIS_AT_ONCE))
    are_dear = len(groups) * len(model.program.operations) > _OPERATIONS_WORTH_THREADS
    found = each(lambda rows: _carried(model, rows, letters, coefficients), groups, are_dear)
    by_group, passed = zip(*found, strict=True)
    carried = list(itertools.chain(*by_group))
    owners, terms = np.repeat(np.arange(len(candidates)), [len(own) for own in carried]), np.concatenate(carried)
    of_gates = sparse.vstack(passed, format="csr")

    # What tracing has lost of a term is taken to be damped like its mean path in the candidates.
    lost = np.zeros(len(letters))
    lost[walked] = _LEAST_VALUE * np.abs(coefficients[walked]) * np.sqrt(traced.paths.dropped[walked])
    sensitivity = traced.paths.sensitivity(coefficients) @ model.counts[0]
    sensitivity += (lost[terms] / np.bincount(terms)[terms]) @ of_gates
    signal = np.abs(coefficients * traced.values).sum() + lost.sum()
    depth = abs(sensitivity[model.spans["pair"]].sum()) / (signal + 1e-12 * np.abs(coefficients).max())
    prior, rates = _usual_device(model, min(USUAL_ERRORS["cx"], _DEEPEST / max(depth, 1)))

    errors = of_gates + model.final_counts(letters)[terms]
    shots = _USUAL_SHOTS * np.maximum(np.abs(coefficients) / np.abs(coefficients).max(), _LEAST_WEIGHT)[terms]
    weights = shots / np.expm1(np.clip(2 * (errors @ rates), 0.02, 40))
    design: Any = errors @ prior
    squares = sparse.csr_array((design.data**2, design.indices, design.indptr), design.shape).sum(axis=1)
    wanted = sensitivity @ prior

    chosen: list[int] = []
    batch = max(1, count // (16 if design.nnz < 2e5 else 5))
    while len(chosen) < count:
        is_taken = np.isin(owners, chosen)
        unknown = times_covariance(design[is_taken], weights[is_taken], wanted)
        # What a circuit would tell is limited by what it shares with the target, and by its own length.
        along, lengths = design @ unknown, squares / (1 + len(chosen))
        gains = np.bincount(owners, along**2 / (1 / weights + lengths), len(candidates))
        gains = np.round(gains / (gains.max() + 1e-300), 9) + 1e-10 * np.bincount(owners, minlength=len(candidates))
        gains[chosen] = -1
        chosen += np.argsort(-gains, kind="stable")[: min(batch, count - len(chosen))].tolist()
    return chosen


def _usual_device(model: ErrorModel, rate: float) -> tuple[Any, FloatArray]:
    """A sparse matrix from standard normal numbers to the letters' exponents, and their means.

    Errors may lie on a few letters, so each exponent is uncertain by much of its size. Readout is known, since a
    circuit of its own shows it.
    """
    from scipy import sparse

    means = np.full(model.size, _MINOR_SHARE * rate)
    means[model.spans["pair"]], means[model.spans["readout"]] = rate, _USUAL_READOUT
    spreads = _SPREAD * means
    spreads[model.spans["readout"]] = 0
    shapes = tuple((len(model.places[kind]), letters) for kind, letters in KINDS.items() if model.places[kind])
    return sparse.diags_array(spreads, format="csr") @ _ways_to_vary(shapes), means


@lru_cache(maxsize=8)
def _ways_to_vary(shapes: tuple[tuple[int, int], ...]) -> Any:
    """Each exponent varies by itself, with its place, with its letter and with its kind."""
    from scipy import sparse

    blocks = []
    for places, letters in shapes:
        own = np.arange(places * letters)
        ways = [own, own // letters, own % letters, 0 * own]
        columns = np.column_stack(ways) + np.cumsum([0, len(own), places, letters])
        blocks.append(sparse.coo_array((np.ones(columns.size), (own.repeat(len(ways)), columns.ravel()))))
    return sparse.csr_array(sparse.block_diag(blocks))
