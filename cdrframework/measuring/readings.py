"""The mean of each term, from the outcomes of one circuit."""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.measuring.measurement import Outcomes
from cdrframework.measuring.setting import Setting


@attrs.frozen(eq=False)
class Readings:
    """`means` and `shots` are by level and term.

    A term may be in several settings. `parts` has each setting's own means by level, twirl and term, and `shares`
    their weights by level and term.
    """

    means: FloatArray
    shots: FloatArray
    parts: list[list[FloatArray]]
    shares: list[FloatArray]
    groups: Sequence[Sequence[int]]

    @cached_property
    def by_twirl(self) -> FloatArray:
        """The means by twirl, level and term. Every level and setting must have as many twirls."""
        twirls = np.zeros((len(self.parts[0][0]), *self.means.shape))
        for part, share, terms in zip(self.parts, self.shares, self.groups, strict=True):
            twirls[:, :, list(terms)] += share * np.stack(part, axis=1)
        return twirls


def read_terms(outcomes: Outcomes, settings: Sequence[Setting], groups: Sequence[Sequence[int]]) -> Readings:
    shots = np.zeros((len(outcomes), 1 + max(map(max, groups))))
    totals, is_exact = np.zeros_like(shots), shots == 0
    parts, spent = [], []
    for number, (setting, terms) in enumerate(zip(settings, map(list, groups), strict=True)):
        by_level = [level[number] for level in outcomes]
        means = [np.array([twirl.term_means(setting) for twirl in twirls]) for twirls in by_level]
        counts = [np.array([twirl.shots for twirl in twirls], dtype=float) for twirls in by_level]
        parts.append(means)
        spent.append(np.array([[count.sum()] for count in counts]))
        totals[:, terms] += list(map(np.matmul, counts, means))
        shots[:, terms] += spent[-1]
        is_exact[:, terms] &= not any(twirl.has_shot_noise for twirls in by_level for twirl in twirls)
    shares = [in_setting / shots[:, list(terms)] for in_setting, terms in zip(spent, groups, strict=True)]
    return Readings(totals / shots, np.where(is_exact, np.inf, shots), parts, shares, groups)
