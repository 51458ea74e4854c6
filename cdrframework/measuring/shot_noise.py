"""How far a weighted sum of the target's terms scatters: by shots, by twirls, and by drift."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import ByteArray, FloatArray, IntArray
from cdrframework.measuring.measurement import Measurement, Outcomes, bits_of
from cdrframework.measuring.readings import Readings, read_terms
from cdrframework.measuring.setting import Setting
from cdrframework.measuring.weights import Weights, scaled, squared_norms

_FEWEST_FOR_A_VARIANCE = 4
_TERMS_AT_ONCE, _SHOTS_AT_ONCE, SHOTS_FOR_A_VARIANCE = 64, 512, 50_000
_TWIRLS_TO_TRUST = 8
# Interleaving cancels steady drift. This share of it stands for what is not steady.
_DRIFT_LEFT, _SURE_DRIFT = 0.1, 4.5


def variance_of_mean(means: FloatArray, shots: FloatArray) -> FloatArray:
    """For outcomes of +1 and -1. It stays positive where few shots happened to agree."""
    return np.asarray((1 - np.minimum(means**2, 1) + 2 / shots) / shots)


class _Part(NamedTuple):
    """Of a sum, the terms at these `places` in one setting at one level: their `means` by twirl, and `weights`."""

    level: int
    setting: int
    places: IntArray
    means: FloatArray
    weights: FloatArray


@attrs.frozen(eq=False)
class TargetShots:
    """The twirls ran at `times`, which are empty where they are not known. Each `block` of them is balanced."""

    outcomes: Outcomes
    settings: Sequence[Setting]
    groups: Sequence[Sequence[int]]
    times: FloatArray
    block: int
    _found_parities: dict[tuple[int, int], tuple[ByteArray, IntArray]] = attrs.field(factory=dict, init=False)

    @cached_property
    def readings(self) -> Readings:
        return read_terms(self.outcomes, self.settings, self.groups)

    def of_shots(self, weights: FloatArray, correlation: float = 1.0) -> FloatArray:
        """The variance from shots alone, by level and setting."""
        variances = np.zeros((len(weights), len(self.groups)))
        for part in self._parts(weights):
            variances[part.level, part.setting] = self._of_shots(part, correlation)
        return variances

    def variance(self, weights: FloatArray, correlation: float = 1.0) -> float:
        """`weights` is by level and term. `correlation` stands in where the executor gave no single shots."""
        if not (parts := list(self._parts(weights))):
            return 0.0
        of_shots = [self._of_shots(part, correlation) for part in parts]
        sums = [part.means @ part.weights for part in parts]
        return sum(of_shots) + self._of_twirls(np.array(of_shots), sums) + (_DRIFT_LEFT * self.drift(weights)) ** 2

    def errors(self, sums: Weights, slopes: FloatArray, most_shots: int) -> Iterator[Weights]:
        """Matrices E, whose E E' add up to the covariance that shots give the `sums` of terms.

        `slopes` are further factors, by level and term. About `most_shots` of each level and setting are looked at.
        """
        for twirls, setting, means, weights in self._by_setting(sums, slopes):
            yield from _errors(twirls, setting, means, weights, most_shots)

    def variances(self, sums: Weights, slopes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Those that `errors` give, and those with the scatter between twirls."""
        plain, of_shots, by_twirl = np.zeros(sums.shape[0]), [], []
        for twirls, setting, means, weights in self._by_setting(sums, slopes):
            of_setting = sum(map(squared_norms, _errors(twirls, setting, means, weights, SHOTS_FOR_A_VARIANCE)))
            plain += of_setting
            of_shots.append(of_setting * any(twirl.has_shot_noise for twirl in twirls))
            by_twirl.append(weights @ means.T)
        by_sum = zip(np.array(of_shots).T, zip(*by_twirl, strict=True), strict=True)
        return plain, np.array([variances.sum() + self._of_twirls(variances, parts) for variances, parts in by_sum])

    def _by_setting(
        self, sums: Weights, slopes: FloatArray
    ) -> Iterator[tuple[Sequence[Measurement], Setting, FloatArray, Weights]]:
        """At each level: the twirls, their means, and the sums' weights on the setting's terms."""
        for setting, terms in enumerate(self._terms):
            on_its_terms = sums[:, terms]
            for level, means in enumerate(self.readings.parts[setting]):
                weights = scaled(on_its_terms, slopes[level, terms] * self.readings.shares[setting][level])
                yield self.outcomes[level][setting], self.settings[setting], means, weights

    def _of_twirls(self, of_shots: FloatArray, sums: Sequence[FloatArray]) -> float:
        """Twirls also differ by the coherent error that is left in each. Balanced blocks cancel much of it."""
        blocks = [by_twirl.reshape(-1, self.block).mean(axis=1) for by_twirl in sums]
        return min(_excess(of_shots, sums), _excess(of_shots, blocks))

    def drift(self, weights: FloatArray) -> float:
        """The sum's change from the start of the run to its end, or 0 where that may be chance."""
        if len(self.times) < 2 * _FEWEST_FOR_A_VARIANCE:
            return 0.0
        levels, terms = np.nonzero(weights)
        sums, times = self.readings.by_twirl[:, levels, terms] @ weights[levels, terms], self.times - self.times.mean()
        slope = float(sums @ times / (times @ times))
        scatter = (sums - slope * times).var(ddof=2) / (times @ times)
        # The second factor is Student's, for a scatter from few twirls.
        is_sure = slope**2 > _SURE_DRIFT**2 * (1 + 14 / len(times)) * scatter + 1e-20 * np.square(weights).sum()
        return slope if is_sure else 0.0

    @cached_property
    def _terms(self) -> list[IntArray]:
        return [np.array(group, dtype=np.int64) for group in self.groups]

    def _parts(self, weights: FloatArray) -> Iterator[_Part]:
        for level, setting in np.ndindex(len(weights), len(self.groups)):
            on_its_terms = weights[level, self._terms[setting]]
            if len(places := np.flatnonzero(on_its_terms)):
                shares, means = self.readings.shares[setting][level], self.readings.parts[setting][level]
                yield _Part(level, setting, places, means[:, places], on_its_terms[places] * shares[places])

    def _of_shots(self, part: _Part, correlation: float) -> float:
        twirls, setting, weights = self.outcomes[part.level][part.setting], self.settings[part.setting], part.weights
        shots = np.array([twirl.shots for twirl in twirls], dtype=float)
        if not any(twirl.has_shot_noise for twirl in twirls):
            return 0.0
        if any(twirl.packed_bits is None for twirl in twirls):
            independent = weights**2 @ variance_of_mean(shots @ part.means / shots.sum(), shots.sum())
            return float(independent * np.clip(correlation, 1, len(setting.paulis)))
        parities, taken = self._parities(part.level, part.setting)
        sums = np.zeros(taken.sum())
        for start in range(0, len(weights), _TERMS_AT_ONCE):
            some = slice(start, start + _TERMS_AT_ONCE)
            sums += weights[some] @ np.unpackbits(parities[part.places[some]], axis=1, count=len(sums))
        sums -= np.repeat(np.add.reduceat(sums, np.cumsum(taken) - taken) / taken, taken)
        return float((4 * sums @ sums + 2 * weights @ weights) / max(len(sums) - len(taken), 1) / shots.sum())

    def _parities(self, level: int, setting: int) -> tuple[ByteArray, IntArray]:
        """Each term's, packed, in the shots that are looked at; and how many of those each twirl has."""
        if (level, setting) not in self._found_parities:
            twirls = self.outcomes[level][setting]
            parts = [bits_of(twirl)[:, _taken(twirl, len(twirls), SHOTS_FOR_A_VARIANCE)] for twirl in twirls]
            parities = Measurement.from_bits(np.hstack(parts).T.view(bool)).term_parities(self.settings[setting])
            self._found_parities[level, setting] = parities, np.array([part.shape[1] for part in parts])
        return self._found_parities[level, setting]


def _excess(of_shots: FloatArray, parts: Sequence[FloatArray]) -> float:
    """The variance of the mean of each row's parts beyond shot noise, in all; more where few parts show it roughly."""
    counts = np.array([len(row) for row in parts])
    if not (is_shown := counts >= _FEWEST_FOR_A_VARIANCE).any():
        return 0.0
    scatters = np.array([row.var(ddof=1) / len(row) for row in compress(parts, is_shown)])
    of_shots = of_shots[is_shown]
    larger = np.maximum(scatters, of_shots)
    doubt = (larger / (larger.sum() + 1e-300)) ** 2 @ (1 / (counts[is_shown] - 1))
    return float(max(0.0, scatters.sum() - (1 + math.sqrt(doubt)) * of_shots.sum()) * (1 + 3.5 * doubt))


def _errors(
    twirls: Sequence[Measurement], setting: Setting, means: FloatArray, weights: Weights, most_shots: int
) -> Iterator[Weights]:
    shots = float(sum(twirl.shots for twirl in twirls))
    if any(twirl.packed_bits is None for twirl in twirls):
        # Without single shots, only the scatter of the twirls shows which terms go together.
        trust, mean = (len(twirls) - 1) / (len(twirls) + _TWIRLS_TO_TRUST), means.mean(axis=0)
        yield weights @ (means - mean).T * math.sqrt(trust / max(len(twirls) - 1, 1) / len(twirls))
        yield scaled(weights, np.sqrt((1 - trust) * variance_of_mean(mean, np.asarray(shots))))
        return
    taken = [_taken(twirl, len(twirls), most_shots) for twirl in twirls]
    scale = 1 / math.sqrt(max(sum(map(len, taken)) - len(twirls), 1) * shots)
    yield weights * (math.sqrt(2) * scale)
    weights = weights * (2 * scale)
    for twirl, places in zip(twirls, taken, strict=True):
        bits = np.unpackbits(twirl.term_parities(setting), axis=1, count=twirl.shots)
        bits = bits[:, places] if len(places) < twirl.shots else bits
        mean = bits.mean(axis=1, keepdims=True)
        for start in range(0, len(places), _SHOTS_AT_ONCE):
            yield weights @ (bits[:, start : start + _SHOTS_AT_ONCE] - mean)


def _taken(twirl: Measurement, twirls: int, most_shots: int) -> IntArray:
    """The shots that are looked at. They are spread evenly, since counts come sorted by outcome."""
    some = min(twirl.shots, 8 + most_shots // twirls)
    return np.arange(some) * twirl.shots // some
