"""Lets a point use the training set of an earlier one with nearly the same angles."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Self

import attrs
import numpy as np

from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.train.pool import Pool
from cdrframework.engine.train.sharing import Sharing
from cdrframework.validators import number

_REMEMBERED = 64


@attrs.define(eq=False)
class Lender:
    """`data` is set once the point has been measured."""

    design: Design
    data: Pool | None = None


@attrs.define
class Reuse:
    """What an estimator carries from call to call: lenders within a `radius`, or without one what is shared."""

    radius: float | None = attrs.field(default=None, validator=number(0, optional=True))
    sharing: Sharing = attrs.field(factory=Sharing)
    _lenders: deque[Lender] = attrs.field(factory=lambda: deque(maxlen=_REMEMBERED))

    def forget_unmeasured(self) -> None:
        self._lenders = deque((one for one in self._lenders if one.data is not None), maxlen=_REMEMBERED)

    def lender_for(self, design: Design, radius: float) -> Lender:
        """The nearest within the radius, or else a new one for this very design."""

        def distance(lender: Lender) -> float:
            other = lender.design
            is_alike = (
                other.template.digest == design.template.digest
                and other.groups == design.groups
                and other.learnt_paulis == design.learnt_paulis
                and _outline(other) == _outline(design)
            )
            return float(np.abs(other.template.angles - design.template.angles).max()) if is_alike else np.inf

        nearest = min(self._lenders, key=distance, default=None)
        if nearest is not None and distance(nearest) <= radius:
            return nearest
        self._lenders.append(Lender(design))
        return self._lenders[-1]


def _outline(design: Design) -> object:
    """The twin divides each point's shots a little differently, which need not keep them apart."""
    budget = design.budget
    return budget and (budget.circuits, budget.noise_scales, budget.target_twirls, round(np.log2(budget.shots)))


@attrs.frozen
class Loans:
    """Who lends to whom in one batch, by the index of the point."""

    lenders: Mapping[int, Lender]
    borrowers: frozenset[int]

    @classmethod
    def of(cls, reuse: Reuse, designs: Sequence[Design]) -> Self:
        if (radius := reuse.radius) is None:
            return cls({}, frozenset())
        reuse.forget_unmeasured()
        lenders = {index: reuse.lender_for(design, radius) for index, design in enumerate(designs) if design.budget}
        return cls(lenders, frozenset(index for index, one in lenders.items() if one.design is not designs[index]))

    def pools(self, measured: Sequence[Measured]) -> dict[int, Pool]:
        """What each borrower gets, once the lenders have put their data on offer."""
        for index in self.lenders.keys() - self.borrowers:
            if len(measured[index].training.angles):
                self.lenders[index].data = Pool.of(measured[index].training)
        return {index: data for index in self.borrowers if (data := self.lenders[index].data) is not None}
