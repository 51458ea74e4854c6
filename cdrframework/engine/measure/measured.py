"""All that is known about one point once it is measured, whether just now or in a stored run."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.readings import read_terms
from cdrframework.engine.measure.rounds import Round
from cdrframework.engine.measure.shot_noise import TargetShots
from cdrframework.engine.measure.sweep import Sweep
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.engine.share.training_data import TrainingData
from cdrframework.engine.train.rows import Rows
from cdrframework.extension.training_set import Experiment, TrainingSet
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting


@attrs.frozen(eq=False)
class Measured:
    """`twirl_noise` is half the difference of each training circuit's two twirls: a draw of the noise in their mean.

    Where the noise changed between the `rounds`, `epochs` has each stretch of them by itself. `own_data` are those of
    the point's own training circuits. Points that share errors of training have the same `cohort`. One that only has
    lent data cannot buy more.
    """

    design: Design
    training: TrainingSet
    target: TargetShots | None = None
    twirl_noise: FloatArray | None = None
    shots: int = 0
    diagnostics: Mapping[str, Any] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()
    rounds: Sequence[Budget] = ()
    epochs: Sequence["Measured"] = ()
    own_data: TrainingData | None = None
    cohort: int | None = None
    can_train: bool = True

    @classmethod
    def of(cls, sweeps: Sequence[Sweep], rows: Rows, epoch: Round, measurements: Mapping[str, Measurement]) -> Self:
        """From the `epoch`'s data, by the keys of the first round. The bill is that of all rounds."""
        first, probes = sweeps[0], [measurements[key] for key in (*rows.probe_keys, *sweeps[0].check.keys())]
        angle_errors, doubts = None, tuple[str, ...]()
        if rows.gains is not None:
            angle_errors, doubts = Tuning.before(first.name, first.design).left_over(first.check, measurements)
        whole = cls._of_one(first, rows, epoch, angle_errors)
        spent = [*probes, *(measurements[key] for keys in map(Sweep.keys, sweeps) for key in keys)]
        notices = [warning for one in (*probes, *map(epoch.__getitem__, first.keys())) for warning in one.warnings]
        return attrs.evolve(
            whole,
            shots=sum(one.shots for one in spent),
            diagnostics={
                **rows.diagnostics,
                "twirls": first.budget.target_twirls,
                "rounds": len(sweeps),
                "target_shots": sum(one.budget.target_total for one in sweeps),
                **({} if rows.gains is None else {"rzz_excess": _excess_by_pair(first.design, rows.gains)}),
            },
            warnings=(*first.design.warnings, *rows.warnings, *doubts, *dict.fromkeys(notices)),
            rounds=[one.budget if len(rows.angles) else _target_alone(one.budget) for one in sweeps],
            own_data=TrainingData.of(whole.training) if len(rows.angles) else None,
        )

    @classmethod
    def _of_one(
        cls, sweep: Sweep, rows: Rows, measurements: Mapping[str, Measurement], angle_errors: FloatArray | None
    ) -> Self:
        design, budget = sweep.design, sweep.budget
        outcomes = sweep.read(measurements)
        times = sweep.times[: budget.copies[0]]
        target = TargetShots(outcomes[0], design.settings, design.groups, times, budget.twirl_block)
        readings = [target.readings, *(read_terms(one, design.settings, design.groups) for one in outcomes[1:])]
        means, shots = np.array([one.means for one in readings]), np.array([one.shots for one in readings])
        paulis, wires = design.compact[1], design.wires
        experiment = Experiment(
            qubits=wires,
            templates=tuple(
                level.folded.restricted(wires).expanded().with_angles(sweep.rows[0]) for level in sweep.levels
            ),
            paulis=paulis,
            groups=design.groups,
            is_twirled=budget.is_twirled,
            classical_seconds=design.classical_seconds,
            outcomes=tuple(outcomes[1:]),
            readout_setting=Setting(design.on_wires(sweep.readout.setting.paulis)),
            readout=sweep.readout.read(measurements),
            target_variance=target.variance,
            reported_errors=design.reported_errors,
            angle_errors=angle_errors,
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
        has_pairs = budget.training_twirls == 2 and len(readings) > 1
        twirl_noise = np.array([(one.copies[0] - one.copies[1]) / 2 for one in readings[1:]]) if has_pairs else None
        return cls(design, training, target, twirl_noise)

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


def _excess_by_pair(design: Design, gains: FloatArray) -> list[list[float]]:
    """Two qubits, and the share of the angle by which their rzz turned too far."""
    slots = defaultdict(list)
    for gate in design.template.gates:
        if gate.name == "rzz":
            slots[tuple(sorted(gate.qubits))].append(gate.slot)
    return [[*pair, float(gains[own].mean() - 1)] for pair, own in sorted(slots.items())]


def _target_alone(budget: Budget) -> Budget:
    """Formats 1 and 2 kept the whole budget of a point that only borrowed."""
    return attrs.evolve(budget, circuits=0, readout_twirls=0)
