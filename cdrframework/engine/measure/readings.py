"""The mean of each term, from the outcomes of one row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.extension.training_set import Outcomes
from cdrframework.measuring.setting import Setting


class Readings(NamedTuple):
    """`means` and `shots` are by level and term, and `copies` by copy before that.

    A term may be in several settings. `parts` has each setting's own means by copy, level and term, and `shares`
    their weights by level and term.
    """

    means: FloatArray
    shots: FloatArray
    copies: FloatArray
    parts: list[FloatArray]
    shares: list[FloatArray]


def read_terms(outcomes: Outcomes, settings: Sequence[Setting], groups: Sequence[Sequence[int]]) -> Readings:
    shots = np.zeros((len(outcomes), 1 + max(map(max, groups))))
    totals, copies, is_exact = np.zeros_like(shots), np.zeros((len(outcomes[0][0]), *shots.shape)), shots == 0
    parts, spent = [], []
    for number, (setting, terms) in enumerate(zip(settings, map(list, groups), strict=True)):
        own = [level[number] for level in outcomes]
        means = np.array([[one.term_means(setting) for one in level] for level in own]).transpose(1, 0, 2)
        counts = np.array([[one.shots for one in level] for level in own], dtype=float).T[..., np.newaxis]
        totals[:, terms] += (counts * means).sum(axis=0)
        copies[:, :, terms] += counts.sum(axis=0) * means
        shots[:, terms] += counts.sum(axis=0)
        is_exact[:, terms] &= not any(one.has_shot_noise for level in own for one in level)
        parts.append(means)
        spent.append(counts.sum(axis=0))
    shares = [own_shots / shots[:, list(terms)] for own_shots, terms in zip(spent, groups, strict=True)]
    return Readings(totals / shots, np.where(is_exact, np.inf, shots), copies / shots, parts, shares)
