"""Training data apart from any target, as other points can use them."""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from cdrframework.extension.training_set import Outcomes, TrainingSet
from cdrframework.measuring.measurement import Measurement
from cdrframework.store.files import Document
from cdrframework.store.run import decode_measurements, encode_measurements

_ARRAYS = ("angles", "exact", "levels", "shots")


@attrs.frozen(eq=False)
class TrainingData:
    """The last `fresh` circuits, and the `readout`, are from the latest call. Format 1 kept no `outcomes`."""

    arrays: dict[str, Any]
    outcomes: Sequence[Outcomes] | None
    readout: Sequence[Measurement]
    fresh: int

    def __len__(self) -> int:
        return len(self.arrays["angles"])

    @classmethod
    def of(cls, training: TrainingSet) -> Self:
        assert training.experiment is not None
        arrays = {name: getattr(training, name) for name in _ARRAYS}
        return cls(arrays, training.experiment.outcomes, training.experiment.readout, len(training.angles))

    @classmethod
    def joined(cls, earlier: Sequence[Self], latest: Sequence[Self]) -> Self:
        if len(parts := [*earlier, *latest]) == 1:
            return parts[0]
        return cls(
            {name: np.concatenate([part.arrays[name] for part in parts]) for name in _ARRAYS},
            tuple(row for part in parts for row in part.outcomes or ()),
            tuple(copy for part in latest for copy in part.readout),
            sum(map(len, latest)),
        )

    def without_the_fresh(self) -> "TrainingData | None":
        if not (earlier := len(self) - self.fresh):
            return None
        arrays = {name: array[:earlier] for name, array in self.arrays.items()}
        return TrainingData(arrays, self.outcomes and self.outcomes[:earlier], (), 0)

    def in_place_of(self, training: TrainingSet) -> TrainingSet:
        experiment = None
        if self.outcomes is not None and training.experiment is not None:
            earlier = len(self) - self.fresh
            experiment = attrs.evolve(
                training.experiment, outcomes=self.outcomes, readout=self.readout, earlier=earlier
            )
        return attrs.evolve(training, experiment=experiment, **self.arrays)

    def to_document(self) -> Document:
        outcomes = {
            f"{row}/{level}/{setting}/{copy}": one
            for row, levels in enumerate(self.outcomes or ())
            for level, settings in enumerate(levels)
            for setting, copies in enumerate(settings)
            for copy, one in enumerate(copies)
        }
        entries, bits = encode_measurements(outcomes | {f"readout/{n}": one for n, one in enumerate(self.readout)})
        return Document({"measurements": entries, "fresh": self.fresh}, {**bits, **self.arrays})

    @classmethod
    def from_document(cls, document: Document) -> Self:
        arrays = {name: document.arrays[name] for name in _ARRAYS}
        rows, levels, _ = arrays["levels"].shape
        if not document.content.get("measurements"):
            return cls(arrays, None, (), rows)
        copies: dict[str, list[Measurement]] = {}
        for key, one in decode_measurements(Document(document.content["measurements"], document.arrays)).items():
            copies.setdefault(key.rpartition("/")[0], []).append(one)
        settings = range(sum(key.startswith("0/0/") for key in copies))
        outcomes = tuple(
            [[copies[f"{row}/{level}/{setting}"] for setting in settings] for level in range(levels)]
            for row in range(rows)
        )
        return cls(arrays, outcomes, copies.get("readout", ()), document.content["fresh"])
