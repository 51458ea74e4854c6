"""The points that learn the noise together. A point by itself is the smallest case."""

from collections.abc import Hashable
from typing import NamedTuple

from cdrframework.engine.design.design import Design
from cdrframework.engine.share.training_data import TrainingData


class Part(NamedTuple):
    """Points of one kind, so that the training circuits of each serve all. `lent` ones are from earlier calls."""

    points: tuple[int, ...]
    lent: TrainingData | None = None


class Cohort(NamedTuple):
    """The ansatz fits one model to the training data of all `parts`."""

    parts: tuple[Part, ...]

    @property
    def points(self) -> tuple[int, ...]:
        return tuple(point for part in self.parts for point in part.points)

    @property
    def is_shared(self) -> bool:
        return len(self.points) > 1 or self.parts[0].lent is not None


def kind_of(design: Design) -> Hashable:
    """Equal for designs that differ only in their angles and shots."""
    assert design.budget is not None
    terms = design.learnt_paulis.x.tobytes(), design.learnt_paulis.z.tobytes(), design.groups
    return design.template.digest, terms, design.budget.noise_scales, design.budget.is_twirled
