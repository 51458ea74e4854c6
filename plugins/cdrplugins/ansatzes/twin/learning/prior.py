"""The twin's unknowns. A rate is its nominal size times factors of mean 1: its own, and those that it shares."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.learning import heating
from cdrplugins.ansatzes.twin.learning.joint_model import OF_READOUT, JointModel
from cdrplugins.ansatzes.twin.learning.saved_noise import OVERALL_DRIFT, PLACE_DRIFT, SavedNoise
from cdrplugins.ansatzes.twin.learning.widths import WIDTHS, Gaussians, belief_in, updated
from cdrplugins.kernels.noise_learning.error_model import KINDS
from cdrplugins.kernels.noise_learning.rzz_noise import GROWING_KINDS

# The outliers among the places, and among their changes.
_WIDTH_OF_BAD_PLACES, _WIDTH_OF_JUMPS = WIDTHS[7], WIDTHS[5]
_KIND_OF = {"cx": "pair", "cz": "pair", "ecr": "pair", "rzz": "pair", "sx": "gate", "measure": "readout"}


def believable(reported: Sequence[float], usual: float) -> FloatArray:
    """A calibration can be stale, so no place is taken to be flawless or dead."""
    return np.asarray(np.clip(reported, constants.MINOR_SHARE * usual, 0.25))


class Factors:
    """In order: each rate's own, the `conditions`, and the shared ones.

    The conditions are the fold factor of each folded level, the factors of heating, the gates' and the readout's
    noise in earlier calls, and then the `changes` since a saved noise was learnt. The other factors are then those of
    that time, so that a place which was bad is not taken to have recovered.
    """

    def __init__(self, model: JointModel, saved: SavedNoise | None) -> None:
        changes, self._drifts = (saved.changes, saved.drifts) if saved else ([], np.zeros((model.size, 0)))
        self._model, self._families, self._widths = model, list[int](), list[float | None]()
        of_rates = [self._family(span.stop - span.start, constants.USUAL_WIDTH) for span in model.spans.values()]
        self._family(len(model.scales) - 1, None)
        self._family(heating.FACTORS, None)
        self._family(2, constants.CHANGE_WIDTH)
        first_change = len(self._families)
        for (_, is_of_a_place), alike in groupby(changes, lambda change: (change.is_of_readout, bool(change.qubits))):
            self._family(len(list(alike)), PLACE_DRIFT if is_of_a_place else OVERALL_DRIFT)
        self.changes = slice(first_change, len(self._families))
        self.conditions = slice(model.size, len(self._families))
        # Folds alone show an rzz's noise at the target's angle, so they cannot also show their own fold factor.
        # That is 1 where every gate is folded alike. Otherwise qubits wait longer than the count of gates says.
        self.is_free = np.r_[
            ~model.is_folded_alike[1:], [model.shows_heating] * heating.FACTORS, np.ones(2 + len(changes))
        ]
        kinds = dict(zip(KINDS, self._family(len(KINDS), constants.KIND_WIDTH), strict=True))
        figures = {(_KIND_OF.get(gate.name), gate.qubits): error for gate, error in model.reported_errors.items()}
        links, nominal = [], []
        for (kind, errors), rates in zip(KINDS.items(), of_rates, strict=True):
            leader, places = "readout" if kind in OF_READOUT else "pair", model.places[kind]
            links += [(rates, np.full(len(rates), kinds[name])) for name in dict.fromkeys([leader, kind])]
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
        self.families, self._beliefs = np.array(self._families), np.array([*map(belief_in, self._widths)])

    def _family(self, members: int, width: float | None) -> IntArray:
        self._families += [len(self._widths)] * members
        self._widths.append(width)
        return np.arange(len(self._families) - members, len(self._families))

    def updated(self, cavities: Gaussians) -> tuple[Gaussians, FloatArray]:
        """The sites of all factors, and the widths of their families."""
        sites, widths = updated(cavities, self.families, self._beliefs, _WIDTH_OF_BAD_PLACES)
        if len(families := self.families[self.changes]):
            of_changes = Gaussians(*(part[self.changes] for part in cavities))
            changed, their_widths = updated(of_changes, families, self._beliefs, _WIDTH_OF_JUMPS)
            sites.means[self.changes], sites.variances[self.changes] = changed
            widths[families] = their_widths[families]
        return sites, widths

    def linearised(self, values: FloatArray | None, widths: FloatArray) -> tuple[FloatArray, Any]:
        """An offset and a sparse matrix, from the factors to the rates and then the conditions, near these values."""
        from scipy import sparse

        size, stop, shapes = self._model.size, self.conditions.stop, widths[self.families] ** -2.0
        usual, near = self._nominal.copy(), np.full(len(shapes), np.nan)
        rates = (
            usual.copy() if values is None else np.maximum(values[:size] - self._drifts @ (values[self.changes] - 1), 0)
        )
        # From the widest group down: near_f = (shape_f + sum of shape_j rate_j / m_j) / (shape_f + sum of shape_j)
        for members, shared in self._links:
            found, expected = (
                np.bincount(shared, shapes[members] * ratios, len(near))
                for ratios in (rates[members] / usual[members], 1)
            )
            near = np.where(np.isnan(near) & (expected > 0), (shapes + found) / (shapes + expected), near)
            usual[members] *= near[shared]
        # rate_j = m_j (own_j + sum over its shared f of (x_f / near_f - 1)), with m_j = nominal_j * product of near_f
        entries = np.concatenate([usual, self.is_free, usual[self._rate] / near[self._factor]])
        indices = np.append(np.arange(stop), self._rate), np.append(np.arange(stop), self._factor)
        offset = np.append(-usual * np.bincount(self._rate, minlength=size), 1 - self.is_free)
        slopes, (rows, columns) = sparse.csr_array((entries, indices), (stop, len(near))), np.nonzero(self._drifts)
        offset[:size] -= self._drifts.sum(axis=1)
        drifts = self._drifts[rows, columns], (rows.astype(np.int32), (self.changes.start + columns).astype(np.int32))
        return offset, slopes + sparse.csr_array(drifts, slopes.shape)
