"""Lets a point use the training set of an earlier one with nearly the same angles."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Self

import attrs
import numpy as np

from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.measured import Measured
from cdrframework.store.files import Document
from cdrframework.validators import number

_REMEMBERED = 64


@attrs.define(eq=False)
class Lender:
    """`data` is set once the point has been measured."""

    design: Design
    data: Document | None = None


@attrs.define
class Reuse:
    radius: float = attrs.field(validator=number(0))
    _lenders: deque[Lender] = attrs.field(factory=lambda: deque(maxlen=_REMEMBERED))

    def forget_unmeasured(self) -> None:
        self._lenders = deque((one for one in self._lenders if one.data is not None), maxlen=_REMEMBERED)

    def lender_for(self, design: Design) -> Lender:
        """The nearest within the radius, or else a new one for this very design."""

        def distance(lender: Lender) -> float:
            other = lender.design
            is_alike = (
                other.template.digest == design.template.digest
                and other.budget == design.budget
                and other.groups == design.groups
                and other.learnt_paulis == design.learnt_paulis
            )
            return float(np.abs(other.template.angles - design.template.angles).max()) if is_alike else np.inf

        nearest = min(self._lenders, key=distance, default=None)
        if nearest is not None and distance(nearest) <= self.radius:
            return nearest
        self._lenders.append(Lender(design))
        return self._lenders[-1]


@attrs.frozen
class Loans:
    """Who lends to whom in one batch, by the index of the point."""

    lenders: Mapping[int, Lender]
    borrowers: frozenset[int]

    @classmethod
    def of(cls, reuse: Reuse | None, designs: Sequence[Design]) -> Self:
        if reuse is None:
            return cls({}, frozenset())
        reuse.forget_unmeasured()
        lenders = {index: reuse.lender_for(design) for index, design in enumerate(designs) if design.budget}
        return cls(lenders, frozenset(index for index, one in lenders.items() if one.design is not designs[index]))

    def settle(self, index: int, measured: Measured) -> Document | None:
        """What a borrower gets. A lender, which always comes before its borrowers, puts its data on offer."""
        if index in self.borrowers:
            return self.lenders[index].data
        if index in self.lenders:
            self.lenders[index].data = measured.to_lend()
        return None
