"""The mean of each term, from the outcomes of a sweep."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.design import Design
from cdrframework.extension.training_set import Outcomes


class Readings(NamedTuple):
    """`means` and `shots` are by row, level and term. `copies` has, for each row, the means by copy, level and term."""

    means: FloatArray
    shots: FloatArray
    copies: list[FloatArray]


def read_terms(design: Design, rows: Sequence[Outcomes]) -> Readings:
    means, shots = np.zeros((2, len(rows), len(rows[0]), len(design.learnt)))
    copies = [np.zeros((len(row[0][0]), *means.shape[1:])) for row in rows]
    for setting, group in enumerate(design.groups):
        terms = np.array(group)
        for row, level in np.ndindex(means.shape[:2]):
            own = rows[row][level][setting]
            values = copies[row][:, level, terms] = np.array([one.term_means(design.settings[setting]) for one in own])
            counts = np.array([one.shots for one in own], dtype=float)
            means[row, level, terms] = counts @ values / counts.sum()
            shots[row, level, terms] = counts.sum() if any(one.has_shot_noise for one in own) else np.inf
    return Readings(means, shots, copies)
