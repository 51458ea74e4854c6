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
_TWIRLS_TO_TRUST = 8
# Interleaving cancels steady drift. This share of it stands for what is not steady.
_DRIFT_LEFT, _SURE_DRIFT = 0.1, 4.5


def variance_of_mean(means: FloatArray, shots: FloatArray) -> FloatArray:
    """For outcomes of +1 and -1. It stays positive where few shots happened to agree."""
    return np.asarray((1 - np.minimum(means**2, 1) + 2 / shots) / shots)


@attrs.frozen(eq=False)
class TargetShots:
    """The twirls ran at `times`, which are empty where they are not known. Each `block` of them is balanced."""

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
            twirls = self.outcomes[level][setting]
            variances[level, setting] = _of_shots(twirls, self.settings[setting], means, share, correlation)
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
            means, twirls = self.readings.parts[setting][level], self.outcomes[level][setting]
            covariance += (of_setting := _between_sums(twirls, self.settings[setting], means, share))
            of_shots.append(np.diag(of_setting) * any(twirl.has_shot_noise for twirl in twirls))
            sums.append(share @ means.T)
        by_sum = zip(np.transpose(of_shots), zip(*sums, strict=True), strict=True)
        return covariance, np.array(
            [variances.sum() + self._of_twirls(variances, parts) for variances, parts in by_sum]
        )

    def _of_twirls(self, of_shots: FloatArray, sums: Sequence[FloatArray]) -> float:
        """Twirls also differ by the coherent error that is left in each. Balanced blocks cancel much of it."""
        blocks = [by_twirl.reshape(-1, self.block).mean(axis=1) for by_twirl in sums]
        return min(_excess(of_shots, sums), _excess(of_shots, blocks))

    def drift(self, weights: FloatArray) -> float:
        """The sum's change from the start of the run to its end, or 0 where that may be chance."""
        if len(self.times) < 2 * _FEWEST_FOR_A_VARIANCE:
            return 0.0
        sums, times = np.einsum("clt,lt->c", self.readings.by_twirl, weights), self.times - self.times.mean()
        slope = float(sums @ times / (times @ times))
        scatter = (sums - slope * times).var(ddof=2) / (times @ times)
        # The second factor is Student's, for a scatter from few twirls.
        is_sure = slope**2 > _SURE_DRIFT**2 * (1 + 14 / len(times)) * scatter + 1e-20
        return slope if is_sure else 0.0

    def _parts(self, weights: FloatArray) -> Iterator[tuple[int, int, FloatArray, FloatArray]]:
        """For each level and setting that matters: its means by twirl, and its part of the weights."""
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
    twirls: Sequence[Measurement], setting: Setting, means: FloatArray, weights: FloatArray, correlation: float
) -> float:
    shots = np.array([twirl.shots for twirl in twirls], dtype=float)
    if not any(twirl.has_shot_noise for twirl in twirls):
        return 0.0
    if any(twirl.packed_bits is None for twirl in twirls):
        independent = weights**2 @ variance_of_mean(shots @ means / shots.sum(), shots.sum())
        return float(independent * np.clip(correlation, 1, len(weights)))
    used = np.flatnonzero(weights)
    squares = counted = 0.0
    for twirl in twirls:
        some = len(taken := _taken(twirl, len(twirls)))
        parities, sums = twirl.term_parities(setting)[used], np.zeros(some)
        for start in range(0, len(used), _TERMS_AT_ONCE):
            bits = np.unpackbits(parities[start : start + _TERMS_AT_ONCE], axis=1, count=twirl.shots)
            sums += weights[used[start : start + _TERMS_AT_ONCE]] @ (bits[:, taken] if some < twirl.shots else bits)
        squares, counted = squares + 4 * some * float(sums.var()), counted + some - 1
    return float((squares + 2 * weights @ weights) / max(counted, 1) / shots.sum())


def _between_sums(
    twirls: Sequence[Measurement], setting: Setting, means: FloatArray, weights: FloatArray
) -> FloatArray:
    shots = float(sum(twirl.shots for twirl in twirls))
    independent = (weights * variance_of_mean(means.mean(axis=0), np.asarray(shots))) @ weights.T
    if any(twirl.packed_bits is None for twirl in twirls):
        # Without single shots, only the scatter of the twirls shows which terms go together.
        sums, trust = (means - means.mean(axis=0)) @ weights.T, (len(twirls) - 1) / (len(twirls) + _TWIRLS_TO_TRUST)
        scatter = sums.T @ sums / max(len(twirls) - 1, 1) / len(twirls)
        return np.asarray(trust * scatter + (1 - trust) * independent)
    products, counted = np.zeros_like(independent), 0
    for twirl in twirls:
        bits = np.unpackbits(twirl.term_parities(setting), axis=1, count=twirl.shots)[:, _taken(twirl, len(twirls))]
        sums = weights @ (bits - bits.mean(axis=1, keepdims=True))
        products, counted = products + 4 * sums @ sums.T, counted + bits.shape[1] - 1
    return np.asarray((products + 2 * weights @ weights.T) / max(counted, 1) / shots)


def _taken(twirl: Measurement, twirls: int) -> IntArray:
    """The shots that are looked at. They are spread evenly, since counts come sorted by outcome."""
    some = min(twirl.shots, 8 + _SHOTS_FOR_A_VARIANCE // twirls)
    return np.arange(some) * twirl.shots // some
