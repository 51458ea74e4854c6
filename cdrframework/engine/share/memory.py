"""The training data that an estimator carries from call to call."""

from collections import OrderedDict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.engine.design.design import Design
from cdrframework.engine.share.cohort import kind_of
from cdrframework.engine.share.training_data import TrainingData
from cdrframework.validators import number

_MOST_CIRCUITS, _MOST_KINDS, _MOST_LENDERS = 96, 16, 64


class Trained(NamedTuple):
    design: Design
    data: TrainingData


@attrs.define
class Memory:
    """With a `radius`, training data serve the points within it. Without, those that the ansatz says they hold for."""

    radius: float | None = attrs.field(default=None, validator=number(0, optional=True))
    _recent: OrderedDict[Hashable, list[Trained]] = attrs.field(factory=OrderedDict)

    def key_of(self, design: Design) -> Hashable | None:
        """Equal for the designs whose training data may serve each other. None where they serve no other."""
        if self.radius is not None:
            return kind_of(design)
        # Folds show the noise of an rzz at the point's own angle.
        rzz = design.template.angles[list(design.template.rzz_slots)].tobytes()
        return (kind_of(design), rzz) if design.shares_training else None

    def trained_like(self, design: Design) -> Sequence[Trained]:
        return self._recent.get(self.key_of(design), ())

    def remember(self, trained: Sequence[Trained], outdated: Sequence[Design]) -> None:
        """The `outdated` found the earlier data no longer to fit the device. Their next call trains in full."""
        for one in trained:
            if (key := self.key_of(one.design)) is not None:
                self._recent[key] = self._latest([*self._recent.pop(key, ()), one])
        for design in outdated:
            self._recent.pop(self.key_of(design), None)
        while len(self._recent) > (_MOST_KINDS if self.radius is None else _MOST_LENDERS):
            self._recent.popitem(last=False)

    def _latest(self, trained: list[Trained]) -> list[Trained]:
        if self.radius is not None:
            return trained[-_MOST_LENDERS:]
        circuits = np.cumsum([len(one.data) for one in reversed(trained)])
        return trained[-1 - int(np.searchsorted(circuits, _MOST_CIRCUITS)) :]
