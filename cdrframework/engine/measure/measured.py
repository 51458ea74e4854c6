"""All that is known about one point once it is measured, whether just now or in a stored run."""

from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.readings import read_terms
from cdrframework.engine.measure.shot_noise import TargetShots
from cdrframework.engine.measure.sweep import Sweep
from cdrframework.engine.measure.true_shots import with_true_shots
from cdrframework.engine.train.rows import Rows
from cdrframework.extension.training_set import Experiment, TrainingSet
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting
from cdrframework.store.files import Document
from cdrframework.store.run import decode_measurements, encode_measurements

_BORROWED_ARRAYS = ("angles", "exact", "levels", "shots")


@attrs.frozen(eq=False)
class Measured:
    """`twirl_noise` is half the difference of each training circuit's two twirls: a draw of the noise in their mean."""

    design: Design
    training: TrainingSet
    target: TargetShots | None = None
    twirl_noise: FloatArray | None = None
    shots: int = 0
    diagnostics: Mapping[str, Any] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, sweep: Sweep, rows: Rows, measurements: Mapping[str, Measurement]) -> Self:
        design, budget = sweep.design, sweep.budget
        spent = {key: measurements[key] for key in (*rows.probe_keys, *sweep.keys())}
        trusted = with_true_shots(spent)
        outcomes = sweep.read(trusted)
        means, shots, copies = read_terms(design, outcomes)
        times = sweep.times[: len(copies[0])]
        target = TargetShots(outcomes[0], design.settings, design.groups, copies[0], times, budget.twirl_block)
        paulis, wires = design.compact[1], design.wires
        experiment = Experiment(
            qubits=wires,
            templates=tuple(level.folded.restricted(wires).with_angles(sweep.rows[0]) for level in sweep.levels),
            paulis=paulis,
            groups=design.groups,
            is_twirled=budget.is_twirled,
            classical_seconds=design.classical_seconds,
            outcomes=tuple(outcomes[1:]),
            readout_setting=Setting(design.on_wires(sweep.readout.setting.paulis)),
            readout=sweep.readout.read(trusted),
            target_variance=target.variance,
        )
        training = TrainingSet(
            labels=tuple(design.terms.labels[term] for term in design.learnt),
            coefficients=design.leading_coefficients[design.learnt],
            noise_scales=budget.noise_scales,
            angles=rows.angles,
            exact=rows.exact,
            levels=means[1:],
            shots=shots[1:],
            target=means[0],
            target_shots=shots[0],
            experiment=experiment,
        )
        has_pairs = budget.training_twirls == 2 and len(copies) > 1
        from_executor = dict.fromkeys(warning for one in trusted.values() for warning in one.warnings)
        return cls(
            design,
            training,
            target,
            np.array([(first - second) / 2 for first, second in copies[1:]]) if has_pairs else None,
            sum(measurement.shots for measurement in spent.values()),
            {**rows.diagnostics, "twirls": budget.target_twirls},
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
        experiment = self.training.experiment
        assert experiment is not None
        outcomes = {
            f"{row}/{level}/{setting}/{copy}": one
            for row, levels in enumerate(experiment.outcomes)
            for level, settings in enumerate(levels)
            for setting, copies in enumerate(settings)
            for copy, one in enumerate(copies)
        }
        content, bits = encode_measurements(
            outcomes | {f"readout/{n}": one for n, one in enumerate(experiment.readout)}
        )
        return Document(content, {**bits, **{name: getattr(self.training, name) for name in _BORROWED_ARRAYS}})

    def with_borrowed(self, borrowed: Document) -> Self:
        arrays = {name: borrowed.arrays[name] for name in _BORROWED_ARRAYS}
        experiment = None
        # Format 1 lent only the means.
        if borrowed.content and self.training.experiment is not None:
            copies: dict[str, list[Measurement]] = {}
            for key, one in decode_measurements(borrowed).items():
                copies.setdefault(key.rpartition("/")[0], []).append(one)
            settings, (rows, levels, _) = range(len(self.design.groups)), arrays["levels"].shape
            outcomes = tuple(
                [[copies[f"{row}/{level}/{setting}"] for setting in settings] for level in range(levels)]
                for row in range(rows)
            )
            experiment = attrs.evolve(self.training.experiment, outcomes=outcomes, readout=copies.get("readout", ()))
        return attrs.evolve(self, training=attrs.evolve(self.training, experiment=experiment, **arrays))
