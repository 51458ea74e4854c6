"""All that is known about one point once it is measured, whether just now or in a stored run."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.shot_noise import TargetShots
from cdrframework.engine.measure.sweep import Sweep
from cdrframework.engine.train.rows import Rows
from cdrframework.extension.training_set import TrainingSet
from cdrframework.measuring.measurement import Measurement
from cdrframework.store.files import Document

_BORROWED_ARRAYS = ("angles", "exact", "levels", "shots")


@attrs.frozen(eq=False)
class Measured:
    design: Design
    training: TrainingSet
    target_shots: Sequence[TargetShots] = ()
    twirl_noise: FloatArray | None = None
    shots: int = 0
    diagnostics: Mapping[str, Any] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, sweep: Sweep, rows: Rows, measurements: Mapping[str, Measurement]) -> Self:
        design, readings = sweep.design, sweep.read(measurements)
        training = TrainingSet(
            labels=tuple(design.terms.labels[term] for term in design.learnt),
            coefficients=design.leading_coefficients[design.learnt],
            noise_scales=sweep.budget.noise_scales,
            angles=rows.angles,
            exact=rows.exact,
            levels=readings.means[1:],
            shots=readings.shots[1:],
            target=readings.means[0],
            target_shots=readings.shots[0],
        )
        spent = [measurements[key] for key in (*rows.probe_keys, *sweep.keys())]
        from_executor = dict.fromkeys(warning for measurement in spent for warning in measurement.warnings)
        return cls(
            design,
            training,
            readings.target_shots,
            readings.twirl_noise,
            sum(measurement.shots for measurement in spent),
            {**rows.diagnostics, "twirls": sweep.budget.target_twirls},
            (*design.warnings, *rows.warnings, *from_executor),
        )

    @classmethod
    def unneeded(cls, design: Design) -> Self:
        """For a design whose terms are all known exactly."""
        training = TrainingSet(
            labels=(),
            coefficients=np.zeros(0),
            angles=np.zeros((0, len(design.template.angles))),
            exact=np.zeros((0, 0)),
            levels=np.zeros((0, 1, 0)),
            shots=np.zeros((0, 1, 0)),
            target=np.zeros((1, 0)),
            target_shots=np.zeros((1, 0)),
        )
        return cls(design, training, warnings=design.warnings)

    def to_lend(self) -> Document:
        return Document({}, {name: getattr(self.training, name) for name in _BORROWED_ARRAYS})

    def with_borrowed(self, borrowed: Document) -> Self:
        arrays = {name: borrowed.arrays[name] for name in _BORROWED_ARRAYS}
        return attrs.evolve(self, training=attrs.evolve(self.training, **arrays))
