"""The Paulis of one training circuit whose values are known: their paths, and what was measured of them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import attrs
import numpy as np

from cdrframework import Experiment, FloatArray, IntArray, Measurement, Setting, TrainingSet, is_clifford
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.program import letters_of, split_angles
from cdrplugins.kernels.propagation.clifford.stabilisers import light_stabilisers, values_of
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.kernels.threads import each

_LEAST_SIGNAL, _PAULIS_FOR_A_ROW, _MOST_TERMS = 0.1, 256, 512
_OPERATIONS_WORTH_THREADS = 10_000


class Means(NamedTuple):
    values: FloatArray
    shots: float
    do_copies_differ: bool


class KnownPaulis(NamedTuple):
    """Those of one circuit in one setting. `passes` and `measured` are by level."""

    letters: IntArray
    values: FloatArray
    passes: Sequence[Any]
    measured: Sequence[Means]


@attrs.define
class KnownCliffords:
    """An optimiser's next point has nearly the same training circuits, so those that were read `before` are kept.

    An entry holds its outcomes, so that their id is not used again.
    """

    before: dict[tuple[object, ...], tuple[object, list[KnownPaulis]]]
    now: dict[tuple[object, ...], tuple[object, list[KnownPaulis]]] = attrs.field(factory=dict)

    def by_circuit(
        self, training: TrainingSet, experiment: Experiment, model: ErrorModel, by_code: FloatArray
    ) -> list[list[KnownPaulis]]:
        settings = [Setting(experiment.paulis[list(group)]) for group in experiment.groups]
        kind = model.templates[0].digest, len(by_code), letters_of(experiment.paulis).tobytes(), experiment.groups

        def of_circuit(number: int) -> list[KnownPaulis]:
            row, exact, outcomes = training.angles[number], training.exact[number], experiment.outcomes[number]
            key = id(outcomes), row.tobytes(), exact.tobytes(), kind
            _, known = self.now.get(key) or self.before.get(key) or (None, None)
            if known is None:
                known = [
                    KnownPaulis(
                        paulis, values, passes, [means_of(level[at], settings[at], terms, paulis) for level in outcomes]
                    )
                    for at, terms, paulis, values, passes in _known(row, exact, outcomes[0], experiment, model, by_code)
                ]
            if is_all_clifford[number]:
                self.now[key] = outcomes, known
            return known

        is_all_clifford = np.asarray(is_clifford(training.angles).all(axis=1))
        are_dear = len(model.program.operations) > _OPERATIONS_WORTH_THREADS
        return each(of_circuit, range(len(training.angles)), are_dear)


@attrs.define
class RecentCliffords:
    """Hands the circuits that one call has read on to the next. Each call fills a dict of its own."""

    _latest: dict[tuple[object, ...], tuple[object, list[KnownPaulis]]] = attrs.field(factory=dict)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """A copy starts empty."""
        return RecentCliffords, ()

    @contextmanager
    def in_use(self) -> Iterator[KnownCliffords]:
        known = KnownCliffords(self._latest)
        yield known
        self._latest = known.now


def _known(
    row: FloatArray,
    exact: FloatArray,
    outcomes: Sequence[Sequence[Measurement]],
    experiment: Experiment,
    model: ErrorModel,
    by_code: FloatArray,
) -> Iterator[tuple[int, IntArray, IntArray, FloatArray, list[Any]]]:
    """For each setting: which of its terms have signal, and the letters, values and codes of all Paulis that do."""
    letters, turns, is_all_clifford = letters_of(experiment.paulis), split_angles(row)[0], bool(is_clifford(row).all())
    values, passes = (exact, []) if is_all_clifford else _mean_paths(row, exact, letters, model, by_code)
    for setting, group in enumerate(map(np.array, experiment.groups)):
        terms = thinned(np.flatnonzero(np.abs(values[group]) > _LEAST_SIGNAL), letters[group])
        paulis = letters[group[terms]]
        if is_all_clifford and all(copy.packed_bits is not None for copy in outcomes[setting]):
            free = light_stabilisers(model.program, turns, letters[group].max(axis=0))
            paulis = np.array(list({pauli.tobytes(): pauli for pauli in (*paulis, *free)}.values()))
        if len(paulis) and is_all_clifford:
            found = values_of(model.program, turns, paulis)
            yield setting, terms, paulis, found.values, [found.passes] * len(by_code)
        elif len(paulis):
            yield setting, terms, paulis, values[group[terms]], [codes[group[terms]] for codes in passes]


def thinned(terms: IntArray, letters: IntArray) -> IntArray:
    """Evenly from the lightest to the heaviest. Further parities of the same bits say little more of the rates."""
    if len(terms) <= _MOST_TERMS:
        return terms
    by_weight = terms[np.argsort(np.count_nonzero(letters[terms], axis=1), kind="stable")]
    return np.sort(by_weight[np.linspace(0, len(terms) - 1, _MOST_TERMS).astype(int)])


def _mean_paths(
    row: FloatArray, exact: FloatArray, letters: IntArray, model: ErrorModel, by_code: FloatArray
) -> tuple[FloatArray, list[Any]]:
    """A circuit that keeps rotations is damped like its mean path at half of the noise, by the midpoint rule."""
    from scipy import sparse

    values, chosen = np.zeros(len(exact)), np.flatnonzero(np.abs(exact) > _LEAST_SIGNAL)
    if not len(chosen):
        return values, []
    paths = Frame.of(model.program, row, letters[chosen]).paths(0.1 / _PAULIS_FOR_A_ROW, _PAULIS_FOR_A_ROW)
    is_converged = np.abs(paths.values() - exact[chosen]) < 0.1 * np.abs(exact[chosen])
    fidelities = np.exp(-by_code / 2)
    # Each entry has its level, term, code and count. One sparse matrix for each term would take longer than its paths.
    entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for number in np.flatnonzero(is_converged):
        term, of_term = chosen[number], paths.of_terms(np.array([number]))
        halfway, gradients = (part[:, 0] for part in of_term.with_gradients(fidelities, np.asarray))
        if (halfway * exact[term] > 0).all():
            values[term] = exact[term]
            level, code = np.nonzero(gradients != 0)
            entries.append((level, np.full(len(code), term), code, gradients[level, code] / halfway[level]))
    levels, terms, codes, counts = map(np.concatenate, zip(*entries, strict=True))
    places = (levels * len(exact) + terms).astype(np.int32), codes.astype(np.int32)
    passes = sparse.csr_array((counts, places), shape=(len(by_code) * len(exact), by_code.shape[1]))
    return values, [passes[first : first + len(exact)] for first in range(0, passes.shape[0], len(exact))]


def means_of(copies: Sequence[Measurement], setting: Setting, terms: IntArray, letters: IntArray) -> Means:
    """`letters` start with those of `terms`; only bits show more."""
    shots = sum(copy.shots for copy in copies)
    worth = shots if any(copy.has_shot_noise for copy in copies) else np.inf
    if any(copy.packed_bits is None for copy in copies):
        by_copy = np.array([copy.term_means(setting)[terms] for copy in copies])
        means = np.array([copy.shots for copy in copies]) @ by_copy / shots
        return Means(means, worth, len(by_copy) == 1 or bool(np.abs(by_copy - means).max(initial=0) > 1e-9))
    paulis, factors = np.nonzero(letters[:, setting.qubits])
    bits = np.hstack([np.asarray(copy.packed_bits) for copy in copies])
    parities = np.bitwise_xor.reduceat(bits[factors], np.flatnonzero(np.diff(paulis, prepend=-1)), axis=0)
    return Means(1 - 2 * np.bitwise_count(parities).sum(axis=1) / shots, worth, True)
