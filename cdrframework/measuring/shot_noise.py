"""How far a weighted sum of the target's terms scatters: by shots, by twirls, and by drift."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.measuring.measurement import Measurement, Outcomes
from cdrframework.measuring.readings import Readings, read_terms
from cdrframework.measuring.setting import Setting

_FEWEST_FOR_A_VARIANCE = 4
_TERMS_AT_ONCE, _SHOTS_FOR_A_VARIANCE = 64, 50_000
_COPIES_TO_TRUST = 8
# Interleaving cancels steady drift. This share of it stands for what is not steady.
_DRIFT_LEFT, _SURE_DRIFT = 0.1, 4.5


def variance_of_mean(means: FloatArray, shots: FloatArray) -> FloatArray:
    """For outcomes of +1 and -1. It stays positive where few shots happened to agree."""
    return np.asarray((1 - np.minimum(means**2, 1) + 2 / shots) / shots)


@attrs.frozen(eq=False)
class TargetShots:
    """The copies ran at `times`, which are empty where they are not known. Each `block` of them is balanced."""

    outcomes: Outcomes
    settings: Sequence[Setting]
    groups: Sequence[Sequence[int]]
    times: FloatArray
    block: int

    @cached_property
    def readings(self) -> Readings:
        return read_terms(self.outcomes, self.settings, self.groups)

    def of_shots(self, weights: FloatArray, correlation: float = 1.0) -> FloatArray:
        """The variance from shots alone, by level and setting."""
        variances = np.zeros((len(weights), len(self.groups)))
        for level, setting, means, share in self._parts(weights):
            copies = self.outcomes[level][setting]
            variances[level, setting] = _of_shots(copies, self.settings[setting], means, share, correlation)
        return variances

    def variance(self, weights: FloatArray, correlation: float = 1.0) -> float:
        """`weights` is by level and term. `correlation` stands in where the executor gave no single shots."""
        variances, parts = self.of_shots(weights, correlation), list(self._parts(weights))
        of_shots = [float(variances[level, setting]) for level, setting, _, _ in parts]
        sums = [means @ share for _, _, means, share in parts]
        if not sums:
            return 0.0
        return sum(of_shots) + self._of_twirls(np.array(of_shots), sums) + (_DRIFT_LEFT * self.drift(weights)) ** 2

    def covariance(self, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """For `weights` by sum, level and term: the sums' covariance from shots, and their variances with twirls."""
        covariance, of_shots, sums = np.zeros((len(weights),) * 2), [], []
        for level, setting in np.ndindex(weights.shape[1], len(self.groups)):
            share = weights[:, level, list(self.groups[setting])] * self.readings.shares[setting][level]
            means, copies = self.readings.parts[setting][level], self.outcomes[level][setting]
            covariance += (of_setting := _between_sums(copies, self.settings[setting], means, share))
            of_shots.append(np.diag(of_setting) * any(copy.has_shot_noise for copy in copies))
            sums.append(share @ means.T)
        by_sum = zip(np.transpose(of_shots), zip(*sums, strict=True), strict=True)
        return covariance, np.array(
            [variances.sum() + self._of_twirls(variances, parts) for variances, parts in by_sum]
        )

    def _of_twirls(self, of_shots: FloatArray, sums: Sequence[FloatArray]) -> float:
        """Twirls also differ by the coherent error that is left in each. Balanced blocks cancel much of it."""
        blocks = [by_copy.reshape(-1, self.block).mean(axis=1) for by_copy in sums]
        return min(_excess(of_shots, sums), _excess(of_shots, blocks))

    def drift(self, weights: FloatArray) -> float:
        """The sum's change from the start of the run to its end, or 0 where that may be chance."""
        if len(self.times) < 2 * _FEWEST_FOR_A_VARIANCE:
            return 0.0
        sums, times = np.einsum("clt,lt->c", self.readings.copies, weights), self.times - self.times.mean()
        slope = float(sums @ times / (times @ times))
        scatter = (sums - slope * times).var(ddof=2) / (times @ times)
        # The second factor is Student's, for a scatter from few copies.
        is_sure = slope**2 > _SURE_DRIFT**2 * (1 + 14 / len(times)) * scatter + 1e-20
        return slope if is_sure else 0.0

    def _parts(self, weights: FloatArray) -> Iterator[tuple[int, int, FloatArray, FloatArray]]:
        """For each level and setting that matters: its means by copy, and its part of the weights."""
        for level, setting in np.ndindex(len(weights), len(self.groups)):
            share = weights[level, list(self.groups[setting])] * self.readings.shares[setting][level]
            if share.any():
                yield level, setting, self.readings.parts[setting][level], share


def _excess(of_shots: FloatArray, parts: Sequence[FloatArray]) -> float:
    """The variance of the mean of each row's parts beyond shot noise, in all; more where few parts show it roughly."""
    counts = np.array([len(row) for row in parts])
    if not (is_shown := counts >= _FEWEST_FOR_A_VARIANCE).any():
        return 0.0
    scatters = np.array([row.var(ddof=1) / len(row) for row in compress(parts, is_shown)])
    of_shots = of_shots[is_shown]
    larger = np.maximum(scatters, of_shots)
    doubt = (larger**2 @ (1 / (counts[is_shown] - 1))) / (larger.sum() ** 2 + 1e-300)
    return float(max(0.0, scatters.sum() - (1 + math.sqrt(doubt)) * of_shots.sum()) * (1 + 3.5 * doubt))


def _of_shots(
    copies: Sequence[Measurement], setting: Setting, means: FloatArray, weights: FloatArray, correlation: float
) -> float:
    shots = np.array([copy.shots for copy in copies], dtype=float)
    if not any(copy.has_shot_noise for copy in copies):
        return 0.0
    if any(copy.packed_bits is None for copy in copies):
        independent = weights**2 @ variance_of_mean(shots @ means / shots.sum(), shots.sum())
        return float(independent * np.clip(correlation, 1, len(weights)))
    used = np.flatnonzero(weights)
    squares = counted = 0.0
    for copy in copies:
        some = len(taken := _taken(copy, len(copies)))
        parities, sums = copy.term_parities(setting)[used], np.zeros(some)
        for start in range(0, len(used), _TERMS_AT_ONCE):
            bits = np.unpackbits(parities[start : start + _TERMS_AT_ONCE], axis=1, count=copy.shots)
            sums += weights[used[start : start + _TERMS_AT_ONCE]] @ (bits[:, taken] if some < copy.shots else bits)
        squares, counted = squares + 4 * some * float(sums.var()), counted + some - 1
    return float((squares + 2 * weights @ weights) / max(counted, 1) / shots.sum())


def _between_sums(
    copies: Sequence[Measurement], setting: Setting, means: FloatArray, weights: FloatArray
) -> FloatArray:
    shots = float(sum(copy.shots for copy in copies))
    independent = (weights * variance_of_mean(means.mean(axis=0), np.asarray(shots))) @ weights.T
    if any(copy.packed_bits is None for copy in copies):
        # Without single shots, only the scatter of the twirls shows which terms go together.
        sums, trust = (means - means.mean(axis=0)) @ weights.T, (len(copies) - 1) / (len(copies) + _COPIES_TO_TRUST)
        scatter = sums.T @ sums / max(len(copies) - 1, 1) / len(copies)
        return np.asarray(trust * scatter + (1 - trust) * independent)
    products, counted = np.zeros_like(independent), 0
    for copy in copies:
        bits = np.unpackbits(copy.term_parities(setting), axis=1, count=copy.shots)[:, _taken(copy, len(copies))]
        sums = weights @ (bits - bits.mean(axis=1, keepdims=True))
        products, counted = products + 4 * sums @ sums.T, counted + bits.shape[1] - 1
    return np.asarray((products + 2 * weights @ weights.T) / max(counted, 1) / shots)


def _taken(copy: Measurement, copies: int) -> IntArray:
    """The shots that are looked at. They are spread evenly, since counts come sorted by outcome."""
    some = min(copy.shots, 8 + _SHOTS_FOR_A_VARIANCE // copies)
    return np.arange(some) * copy.shots // some
