"""The twin's unknowns. A rate is its nominal size times factors of mean 1: its own, and those that it shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.learning.joint_model import JointModel
from cdrplugins.kernels.noise_learning.error_model import KINDS
from cdrplugins.kernels.noise_learning.rzz_noise import GROWING_KINDS

_OF_READOUT = ("preparation", "readout", "joint", "constant")
_KIND_OF = {"cx": "pair", "cz": "pair", "ecr": "pair", "rzz": "pair", "sx": "gate", "measure": "readout"}


def believable(reported: Sequence[float], usual: float) -> FloatArray:
    """A calibration can be stale, so no place is taken to be flawless or dead."""
    return np.asarray(np.clip(reported, constants.MINOR_SHARE * usual, 0.25))


class Factors:
    """In order: each rate's own, the `conditions`, and the shared ones.

    The conditions are the fold factor of each folded level, then the gates' and the readout's noise in earlier calls.
    """

    def __init__(self, model: JointModel) -> None:
        self._model, self._families, self._widths = model, list[int](), list[float]()
        own = [self._family(span.stop - span.start, constants.USUAL_WIDTH) for span in model.spans.values()]
        self._family(len(model.scales) - 1, constants.FOLD_FACTOR_WIDTH)
        self._family(2, constants.CHANGE_WIDTH)
        self.conditions = slice(model.size, len(self._families))
        # Folds alone show an rzz's noise at the target's angle, so they cannot also show their own fold factor.
        # That is 1 where every gate is folded alike. Otherwise qubits wait longer than the count of gates says.
        self.is_free = np.append(~model.is_folded_alike[1:], np.ones(2))
        kinds = dict(zip(KINDS, self._family(len(KINDS), constants.KIND_WIDTH), strict=True))
        figures = {(_KIND_OF.get(gate.name), gate.qubits): error for gate, error in model.reported_errors.items()}
        links, nominal = [], []
        for (kind, errors), rates in zip(KINDS.items(), own, strict=True):
            leader, places = "readout" if kind in _OF_READOUT else "pair", model.places[kind]
            links += [(rates, np.full(len(rates), kinds[one])) for one in dict.fromkeys([leader, kind])]
            if errors > 1 and places:
                sets, numbers = np.unique(np.sort(places), axis=0, return_inverse=True)
                links.append((rates, self._family(len(sets), constants.USUAL_WIDTH)[np.repeat(numbers, errors)]))
                links.append((rates, np.tile(self._family(errors, constants.USUAL_WIDTH), len(places))))
            usual = constants.READOUT_ERROR if leader == "readout" else constants.PAIR_ERROR
            usual *= (
                1 if kind == leader else constants.GROWING_SHARE if kind in GROWING_KINDS else constants.MINOR_SHARE
            )
            sizes = [figures.get((kind, place), usual) for place in places]
            nominal.append(np.repeat(believable(sizes, usual), errors) / errors)
        self._links = links
        self._rate, self._factor = np.concatenate(links, axis=1)
        self._nominal = np.concatenate(nominal)
        self.families, self.usual_widths = np.array(self._families), np.array(self._widths)

    def _family(self, members: int, width: float) -> IntArray:
        self._families += [len(self._widths)] * members
        self._widths.append(width)
        return np.arange(len(self._families) - members, len(self._families))

    def linearised(self, rates: FloatArray | None, widths: FloatArray) -> tuple[FloatArray, Any]:
        """An offset and a sparse matrix, from the factors to the rates and then the conditions, near these rates."""
        from scipy import sparse

        size, stop, shapes = self._model.size, self.conditions.stop, widths[self.families] ** -2.0
        usual, near = self._nominal.copy(), np.full(len(shapes), np.nan)
        rates = usual.copy() if rates is None else np.maximum(rates, 0)
        # From the widest group down: near_f = (shape_f + sum of shape_j rate_j / m_j) / (shape_f + sum of shape_j)
        for own, shared in self._links:
            found, expected = (
                np.bincount(shared, shapes[own] * one, len(near)) for one in (rates[own] / usual[own], 1)
            )
            near = np.where(np.isnan(near) & (expected > 0), (shapes + found) / (shapes + expected), near)
            usual[own] *= near[shared]
        # rate_j = m_j (own_j + sum over its shared f of (x_f / near_f - 1)), with m_j = nominal_j * product of near_f
        entries = np.concatenate([usual, self.is_free, usual[self._rate] / near[self._factor]])
        indices = np.append(np.arange(stop), self._rate), np.append(np.arange(stop), self._factor)
        offset = np.append(-usual * np.bincount(self._rate, minlength=size), 1 - self.is_free)
        return offset, sparse.csr_array((entries, indices), shape=(stop, len(near)))
