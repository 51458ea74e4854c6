"""The statistical error of a weighted sum of the target's terms."""

from collections.abc import Sequence

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting

_TWIRLS_FOR_A_VARIANCE = 4
_TERMS_AT_ONCE = 64


def variance_of_mean(means: FloatArray, shots: FloatArray) -> FloatArray:
    """For outcomes of +1 and -1. It stays positive where few shots happened to agree."""
    return np.asarray((1 - np.minimum(means**2, 1) + 2 / shots) / shots)


@attrs.frozen(eq=False)
class TargetShots:
    """The target's measurements at one level in one setting, one for each twirl. `means` have its signs applied."""

    level: int
    terms: list[int]
    setting: Setting
    twirls: Sequence[Measurement]
    signs: FloatArray
    means: FloatArray

    def variance(self, weights: FloatArray, correlation: float) -> float:
        """`weights` is by level and term. `correlation` stands in where the executor gave no single shots."""
        signed = self.signs * weights[self.level, self.terms]
        shots = np.array([twirl.shots for twirl in self.twirls], dtype=float)
        per_shot = np.array(
            [self._per_shot(*one, correlation) for one in zip(self.twirls, signed, self.means, strict=True)]
        )
        within = float(per_shot @ shots / shots.sum() ** 2)
        if len(self.twirls) < _TWIRLS_FOR_A_VARIANCE:
            return within
        # Twirls also differ by the coherent error that is left in each.
        return max(within, float((self.means @ weights[self.level, self.terms]).var(ddof=1)) / len(self.twirls))

    def _per_shot(self, twirl: Measurement, weights: FloatArray, means: FloatArray, correlation: float) -> float:
        if not twirl.has_shot_noise:
            return 0.0
        if twirl.packed_bits is None:
            independent = weights**2 @ variance_of_mean(means, np.asarray(twirl.shots)) * twirl.shots
            return float(independent * np.clip(correlation, 1, len(weights)))
        parities = twirl.term_parities(self.setting)
        sums = np.zeros(twirl.shots)
        for start in range(0, len(weights), _TERMS_AT_ONCE):
            some = slice(start, start + _TERMS_AT_ONCE)
            sums += weights[some] @ np.unpackbits(parities[some], axis=1, count=twirl.shots)
        return float(4 * sums.var() + 2 * (weights @ weights) / twirl.shots)
