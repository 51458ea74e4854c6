"""The training circuits that an estimator carries from call to call."""

from collections import OrderedDict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.data.recording import Training
from cdrframework.engine.choose.design import Design
from cdrframework.validators import number

_MOST_CIRCUITS, _MOST_KINDS, _MOST_POINTS = 96, 16, 64


class Trained(NamedTuple):
    design: Design
    by_copy: tuple[Training, ...]


@attrs.define
class Memory:
    """With a `radius`, training circuits serve the points within it. Without, those that the ansatz says they do."""

    radius: float | None = attrs.field(default=None, validator=number(0, optional=True))
    _recent: OrderedDict[Hashable, list[Trained]] = attrs.field(factory=OrderedDict)

    def key_of(self, design: Design) -> Hashable | None:
        """Equal for the designs whose training circuits may serve each other. None where they serve no other."""
        if self.radius is not None:
            return design.kind
        # Folds show the noise of an rzz at the point's own angle.
        rzz = design.template.angles[list(design.template.rzz_slots)].tobytes()
        return (design.kind, rzz) if design.shares_training else None

    def trained_like(self, design: Design) -> Sequence[Trained]:
        return self._recent.get(self.key_of(design), ())

    def remember(self, fresh: Sequence[Trained], outdated: Sequence[Design]) -> None:
        """The `outdated` found the earlier circuits no longer to fit the device. Their next call trains in full."""
        for trained in fresh:
            if (key := self.key_of(trained.design)) is not None:
                self._recent[key] = self._latest([*self._recent.pop(key, ()), trained])
        for design in outdated:
            self._recent.pop(self.key_of(design), None)
        while len(self._recent) > (_MOST_KINDS if self.radius is None else _MOST_POINTS):
            self._recent.popitem(last=False)

    def _latest(self, in_order: list[Trained]) -> list[Trained]:
        if self.radius is not None:
            return in_order[-_MOST_POINTS:]
        circuits = np.cumsum([len(trained.by_copy[0]) for trained in reversed(in_order)])
        return in_order[-1 - int(np.searchsorted(circuits, _MOST_CIRCUITS)) :]
