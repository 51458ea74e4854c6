"""Notices an executor that optimises: its gates are noisy, and yet those that could be left out add no noise."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.engine.measure.known_answers import READOUT, Answer, Finding
from cdrframework.engine.measure.sweep import Sweep
from cdrframework.engine.measure.untwirling import signs_of

# On a sound device, folds take at least this share of the signal that their count of gates suggests.
_LEAST_SHARE = 0.5
# Smaller known values are sums of paths that noise damps unevenly. Weaker readout hides the gates' noise.
_LEAST_VALUE, _LEAST_READOUT = 0.5, 0.3
_FEWEST_CIRCUITS = 6
# What the best entangling gates take of a Pauli that passes, and the least loss at which a device counts as noisy.
_BEST_GATES, _LEAST_NOISE = 1e-3, 2e-3
# In standard deviations.
_CLEAR = 3.0
_AS_THEY_ARE = "Have it run the circuits as they are, or transpile them only with optimization_level=0."
_LOST_FOLDS = Finding(
    "The executor optimises folds away: circuits with known values show noisy gates, but folding those adds next to "
    "no noise.",
    _AS_THEY_ARE,
)
_FREE_FOLDS = Finding(
    "The executor seems to optimise folds away: the device is noisy, but folding adds no noise. Only if its "
    f"entangling gates have an error below {_BEST_GATES:.1%}, as in some simulators, is there nothing amiss.",
    _AS_THEY_ARE,
)
_LOST_GATES = Finding(
    "The executor optimises gates away: circuits with known values have less noise where their gates could cancel.",
    _AS_THEY_ARE,
)


class _Dampings(NamedTuple):
    """Measured over known values, by level, training circuit and term. NaN where there are none."""

    sweep: Sweep
    values: FloatArray
    variances: FloatArray
    shots: FloatArray

    @classmethod
    def of(cls, sweep: Sweep, answers: Sequence[Answer]) -> Self:
        terms_of = dict(zip(sweep.design.settings, map(list, sweep.design.groups), strict=True))
        totals, shots, sizes = np.zeros((3, len(sweep.levels), len(sweep.rows) - 1, len(sweep.design.paulis)))
        for setting, measurement, known, _, _, row, level in answers:
            if known is not None and level != READOUT:
                at = level, row - 1, terms_of[setting]
                totals[at] += measurement.shots * measurement.term_means(setting) * np.sign(known)
                shots[at] += measurement.shots
                sizes[at] = np.abs(known)
        means, sizes = totals / np.maximum(shots, 1), np.where(sizes > _LEAST_VALUE, sizes, np.nan)
        return cls(sweep, means / sizes, _variance_of_a_mean(means, shots) / sizes**2, shots)

    @property
    def scale(self) -> float:
        """By how much the gates of the least folded pair have multiplied. Delays are noise that is not folded."""
        plain, folded = self.sweep.design.template.gates, self.sweep.levels[-1].folded.gates
        before, after = (Counter(gate.qubits for gate in gates if gate.is_entangling) for gates in (plain, folded))
        has_delays = any(gate.name == "delay" for gate in plain)
        return 1.0 if has_delays else min((after[pair] / count for pair, count in before.items()), default=1.0)


def lost_gates(answers: Mapping[Sweep, Sequence[Answer]], chance: float, *, is_last_look: bool) -> Finding | None:
    """`chance` is that of accusing a sound device. Only twirled noise obeys the laws that are tried."""
    readout = [answer for of_sweep in answers.values() for answer in of_sweep if answer.level == READOUT]
    dampings = [
        _Dampings.of(sweep, of_sweep)
        for sweep, of_sweep in answers.items()
        if sweep.budget.is_twirled
        and len(sweep.rows) > 1
        and (len(sweep.levels) > 1 or is_clifford(sweep.rows[1:]).all())
    ]
    if _follow_the_blocks(dampings, chance / 2):
        return _LOST_GATES
    folded = [found for found in dampings if found.scale > 1]
    if folded and readout and _outlast_the_folds(folded, readout, chance / 2):
        return _LOST_FOLDS
    return _FREE_FOLDS if folded and is_last_look and _are_folds_free(folded, answers) else None


def _follow_the_blocks(dampings: Sequence[_Dampings], chance: float) -> bool:
    """Regresses the damping on the entangling blocks that are passed, within each path.

    An rz has no noise, so a path is damped alike whatever the angles that do not turn it. Those may let gates cancel.
    """
    scores, leverages, of_shots = (list[Any]([np.zeros(0)]) for _ in range(3))
    for sweep, values, variances, shots in dampings:
        is_used = np.isfinite(values) & is_clifford(sweep.rows[1:]).all(axis=1, keepdims=True)
        if sweep.design.template.rzz_slots or not is_used.any():
            continue
        (levels, rows, terms), weights = np.nonzero(is_used), shots[is_used]
        names = (sweep.paths.hashes[rows, terms] * values.shape[2] + terms) * len(values) + levels
        path = np.unique(names, return_inverse=True)[1]
        counts, measured = (
            figures - (np.bincount(path, weights * figures) / np.bincount(path, weights))[path]
            for figures in (sweep.paths.entangled[rows, terms], values[is_used])
        )
        scores.append(np.bincount(rows, weights * counts * measured))
        leverages.append(np.bincount(rows, weights * counts**2))
        of_shots.append(np.bincount(rows, np.square(weights * counts) * variances[is_used]))
    return _is_positive(-np.concatenate(scores), np.concatenate(leverages), np.concatenate(of_shots), 0.0, chance)


def _is_positive(scores: FloatArray, weights: FloatArray, of_shots: FloatArray, shared: float, chance: float) -> bool:
    """Student's test of scores, by circuit, whose means go as their weights. `shared` is a variance of all together.

    The scatter between the circuits has the correlations of their terms in it, and what few twirls leave.
    """
    from scipy.special import stdtrit

    if weights.sum() < 1e-6 or weights.sum() ** 2 < _FEWEST_CIRCUITS * (weights @ weights):
        return False
    misfits = np.square(scores - weights / weights.sum() * scores.sum())[weights > 1e-9] / of_shots[weights > 1e-9]
    variance = max(misfits.sum() / (len(misfits) - 1), 1) * of_shots.sum() + shared
    return bool(scores.sum() > -stdtrit(len(misfits) - 1, chance) * math.sqrt(variance))


class _Excess(NamedTuple):
    """By circuit and term: the signal that the folded circuit keeps beyond the most that it should.

    `slopes` are in the logarithm of the damping by readout and preparation, which the `wires` (circuit, term, wire)
    bring. Where the value is `plain`, no error of preparation reaches it but those of its own qubits.
    """

    values: FloatArray
    variances: FloatArray
    slopes: FloatArray
    wires: BoolArray
    plain: BoolArray

    @classmethod
    def of(cls, dampings: _Dampings, readout: FloatArray) -> Self:
        paulis, starts, scale = dampings.sweep.design.paulis, dampings.sweep.paths.starts, dampings.scale
        wires = starts | (supports := paulis.x | paulis.z)
        unfolded = np.exp(wires.astype(np.float32) @ np.log(np.maximum(readout[: paulis.num_qubits], 1e-9)))
        unfolded[unfolded < _LEAST_READOUT] = np.nan
        (first, last), variances = dampings.values[[0, -1]] / unfolded, dampings.variances[[0, -1]] / unfolded**2
        # A damping g should fall to g^scale. That is convex, so shot noise in g can only lower the excess.
        expected, rate = np.maximum(first, 0) ** scale, scale * np.maximum(first, 0) ** (scale - 1)
        values = last - first + _LEAST_SHARE * (first - expected)
        of_shots = variances[1] + (1 - _LEAST_SHARE * (1 - rate)) ** 2 * variances[0]
        slopes = _LEAST_SHARE * (scale - 1) * expected - values
        return cls(values, of_shots, slopes, wires, ~(starts & ~supports).any(axis=2))


def _outlast_the_folds(dampings: Sequence[_Dampings], of_readout: Sequence[Answer], chance: float) -> bool:
    """The readout circuit shows the noise that no fold raises. The rest of the damping has to grow with the folds."""
    readout, doubts = _readout(of_readout, max(found.sweep.design.template.num_qubits for found in dampings))
    excesses = [_Excess.of(found, readout) for found in dampings]
    for is_plain_only in (True, False):
        scores, counts, of_shots, slopes = [], [], [], np.zeros(len(readout))
        for excess in excesses:
            is_used = np.isfinite(excess.values) & (excess.plain | (not is_plain_only))
            scores.append(np.where(is_used, excess.values, 0).sum(axis=1))
            counts.append(is_used.sum(axis=1, dtype=float))
            of_shots.append(np.where(is_used, excess.variances, 0).sum(axis=1))
            slopes[: excess.wires.shape[2]] += excess.slopes[is_used] @ excess.wires[is_used]
        shared = float(np.square(slopes * doubts).sum())
        if _is_positive(np.concatenate(scores), np.concatenate(counts), np.concatenate(of_shots), shared, chance / 2):
            return True
    return False


def _readout(answers: Sequence[Answer], width: int) -> tuple[FloatArray, FloatArray]:
    """By wire, the damping by preparation and readout, and its relative error.

    It is 0 until both states have been read. A wire that is never read counts as the worst of the others.
    """
    totals, shots = np.zeros((2, 2, max(width, *(answer.setting.paulis.num_qubits for answer in answers))))
    for setting, measurement, known, flips, *_ in answers:
        is_single = (setting.supports[:, 1:] == len(setting.qubits)).all(axis=1)
        bits = setting.supports[is_single, 0]
        at = flips[bits].astype(int), np.array(setting.qubits)[bits]
        totals[at] += measurement.shots * (measurement.term_means(setting) * np.asarray(known))[is_single]
        shots[at] += measurement.shots
    means, is_read = totals / np.maximum(shots, 1), shots.any(axis=0)
    dampings = means.mean(axis=0).clip(0, 1) * shots.all(axis=0)
    errors = np.sqrt(_variance_of_a_mean(means, shots).sum(axis=0)) / 2 / np.maximum(dampings, _LEAST_READOUT)
    worst = np.flatnonzero(is_read)[dampings[is_read].argmin()]
    return np.where(is_read, dampings, dampings[worst]), np.where(is_read, errors, errors[worst])


def _variance_of_a_mean(means: FloatArray, shots: FloatArray) -> FloatArray:
    """Never quite zero, since rare errors may not have shown yet."""
    return np.asarray((np.maximum(1 - means**2, 0) + 4 / np.maximum(shots, 1)) / np.maximum(shots, 1))


def _are_folds_free(dampings: Sequence[_Dampings], answers: Mapping[Sweep, Sequence[Answer]]) -> bool:
    """Whether the device is noisy, and yet its folded gates have less error than any real ones.

    An optimiser may leave so few gates of a Clifford circuit that their noise does not show. Some noise spares the
    Paulis of those circuits, so the target has to be unchanged by its folds too.
    """
    first, last, added, counts = (list[float]() for _ in range(4))
    for found in dampings:
        is_used = np.isfinite(found.values[0] + found.values[-1])
        for sums, figures in ((first, found.values[0]), (last, found.values[-1]), (counts, 1)):
            sums += np.where(is_used, figures, 0).sum(axis=1)[is_used.any(axis=1)].tolist()
        added.append((found.scale - 1) * found.sweep.paths.passed[is_used].sum())
    if len(counts) < _FEWEST_CIRCUITS:
        return False
    by_twirl = np.hstack([_target_by_twirl(found.sweep, answers[found.sweep]) for found in dampings])
    noise, doubt = _loss(np.array(counts), np.array(first))
    losses, errors = np.array([_loss(np.array(first), np.array(last)), _loss(*by_twirl)]).T
    # Exact means have no scatter. They come from a model, whose gates may well have no noise.
    if noise < _CLEAR * doubt + _LEAST_NOISE or errors.min() < 1e-9 or (np.abs(losses) > _CLEAR * errors).any():
        return False
    precision = (errors**-2).sum()
    most = losses @ errors**-2 / precision + 2 / math.sqrt(precision)
    return bool(most < _BEST_GATES * sum(added) / sum(counts))


def _target_by_twirl(sweep: Sweep, answers: Sequence[Answer]) -> FloatArray:
    """Its signal at the first level and at the last: the terms' values, weighted by their means over all levels."""
    copies = defaultdict(list)
    for setting, measurement, known, flips, _, _, level in answers:
        if known is None:
            copies[setting, level].append(measurement.term_means(setting) * signs_of(setting, flips[np.newaxis])[0])
    levels = range(len(sweep.levels))
    values = np.concatenate([[copies[setting, level] for level in levels] for setting in sweep.design.settings], axis=2)
    # A twirl's own shots would make its weights agree with it.
    others = (values.sum(axis=(0, 1)) - values.sum(axis=0)) / values[:, :, 0].size
    return np.asarray((values[[0, -1]] * others).sum(axis=2))


def _loss(before: FloatArray, after: FloatArray) -> tuple[float, float]:
    """The share of their sum that is lost, and its error from their scatter."""
    if (total := before.sum()) <= 0:
        return 0.0, 1.0
    kept = after.sum() / total
    return 1 - kept, math.sqrt(np.square(after - kept * before).sum()) / total
