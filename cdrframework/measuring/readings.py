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

    A term may be in several settings. `parts` has each setting's own means by level, copy and term, and `shares`
    their weights by level and term.
    """

    means: FloatArray
    shots: FloatArray
    parts: list[list[FloatArray]]
    shares: list[FloatArray]
    groups: Sequence[Sequence[int]]

    @cached_property
    def copies(self) -> FloatArray:
        """The means by copy, level and term. Every level and setting must have as many copies."""
        copies = np.zeros((len(self.parts[0][0]), *self.means.shape))
        for part, share, terms in zip(self.parts, self.shares, self.groups, strict=True):
            copies[:, :, list(terms)] += share * np.stack(part, axis=1)
        return copies


def read_terms(outcomes: Outcomes, settings: Sequence[Setting], groups: Sequence[Sequence[int]]) -> Readings:
    shots = np.zeros((len(outcomes), 1 + max(map(max, groups))))
    totals, is_exact = np.zeros_like(shots), shots == 0
    parts, spent = [], []
    for number, (setting, terms) in enumerate(zip(settings, map(list, groups), strict=True)):
        by_level = [level[number] for level in outcomes]
        means = [np.array([copy.term_means(setting) for copy in copies]) for copies in by_level]
        counts = [np.array([copy.shots for copy in copies], dtype=float) for copies in by_level]
        parts.append(means)
        spent.append(np.array([[count.sum()] for count in counts]))
        totals[:, terms] += list(map(np.matmul, counts, means))
        shots[:, terms] += spent[-1]
        is_exact[:, terms] &= not any(copy.has_shot_noise for copies in by_level for copy in copies)
    shares = [in_setting / shots[:, list(terms)] for in_setting, terms in zip(spent, groups, strict=True)]
    return Readings(totals / shots, np.where(is_exact, np.inf, shots), parts, shares, groups)
