"""The options that all built-in generators share."""

from numbers import Integral, Real
from typing import Any

import attrs

from cdrframework import CDRError, Needs, TrainingSetGenerator
from cdrframework.validators import number, whole_number


def _check_kept(owner: Any, field: Any, kept: Any) -> None:
    is_count = isinstance(kept, Integral) and not isinstance(kept, bool) and int(kept) >= 0
    is_fraction = isinstance(kept, Real) and not isinstance(kept, Integral) and 0 <= float(kept) < 1
    if not (kept is None or is_count or is_fraction):
        raise CDRError(f"{type(owner).__name__}: kept must be a count, or a fraction below 1, not {kept!r}.")


@attrs.frozen(kw_only=True)
class SizedGenerator(TrainingSetGenerator):
    """A generator that replaces rotations by the paper's weights.

    Attributes:
        kept: Non-Clifford rotations in each circuit: a count, or a fraction of the target's. By default
            half, or as many as the classical time allows.
        circuits: The number of training circuits. By default chosen from the shots.
        sigma: The width of the weights exp(-d^2 / sigma^2) with which Cliffords are drawn.
    """

    kept: int | float | None = attrs.field(default=None, validator=_check_kept)
    circuits: int | None = attrs.field(default=None, validator=whole_number(2, optional=True))
    sigma: float = attrs.field(default=0.5, validator=number(positive=True))

    def needs(self, rotations: int) -> Needs:
        if self.kept is None or isinstance(self.kept, Integral):
            return Needs(circuits=self.circuits, kept=None if self.kept is None else int(self.kept))
        return Needs(circuits=self.circuits, kept=min(round(self.kept * rotations), rotations - 1))
