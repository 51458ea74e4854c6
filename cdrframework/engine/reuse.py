"""Lets a job use the training set of an earlier one with nearly the same angles."""

from collections import deque

import attrs
import numpy as np

from cdrframework.engine.design import Design
from cdrframework.store.files import Document
from cdrframework.validators import number

_REMEMBERED = 64


@attrs.define(eq=False)
class Lender:
    """`data` is set once the job has been measured."""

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
