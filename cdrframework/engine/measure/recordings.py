"""Reads what came back for a run's requests as recordings, which know nothing of keys, budgets or observables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.data.recording import Recording, Setup, Training
from cdrframework.engine.choose.cohorts import Cohort
from cdrframework.engine.measure.sweep import Schedule, Sweep
from cdrframework.engine.measure.true_shots import with_true_shots
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.measuring.measurement import Measurement
from cdrframework.store.run import Accusation

_SPOILT = " Do not trust this value. Once the executor is repaired, run anew, in another folder if you use a store."


def recordings_of(
    cohort: Cohort,
    schedules: Mapping[int, Schedule],
    sweeps: Mapping[int, Sequence[Sweep]],
    measurements: Mapping[str, Measurement],
    accusation: Accusation | None,
) -> dict[int, list[Recording]]:
    """By point and copy: one for each round, and one for the circuits of earlier calls that serve its part.

    Each copy is a cohort of its own, since it meets other noise.
    """
    recordings = defaultdict[int, list[Recording]](list)
    faults = [accusation.fault + _SPOILT * accusation.is_sure] if accusation else []
    for points, earlier in cohort.parts:
        for copy in range(len(sweeps[points[0]][0].by_copy)):
            label = cohort.points[0] + copy * (1 + max(sweeps))
            for point in points:
                of_copy = [sweep.by_copy[copy] for sweep in sweeps[point]]
                recordings[point] += [
                    attrs.evolve(recording, warnings=(*faults, *recording.warnings))
                    for recording in _rounds(schedules[point], of_copy, measurements, label, points[0])
                ]
            if earlier is not None:
                first = recordings[points[0]]
                first.append(
                    Recording(
                        setup=first[-1].setup,
                        outcomes=(),
                        training=earlier[copy],
                        cohort=label,
                        part=points[0],
                        is_earlier=True,
                    )
                )
    return dict(recordings)


def never_run(prepared: Prepared) -> Recording:
    """For a circuit whose terms were all known exactly. Other terms of it may be so too."""
    setup = _setup(prepared, None)
    return Recording(setup=setup, outcomes=(), training=Training.none_for(setup))


def _rounds(
    schedule: Schedule, sweeps: Sequence[Sweep], measurements: Mapping[str, Measurement], cohort: int, part: int
) -> Iterator[Recording]:
    first, rows = sweeps[0], schedule.rows
    setup, diagnostics = _setup(first.design, first), {**rows.diagnostics, "twirls": first.budget.target_twirls}
    angle_errors, doubts = None, tuple[str, ...]()
    if schedule.gains is not None:
        gains, tuning = schedule.gains[first.copy], Tuning.before(first.name, first.design)
        angle_errors, doubts = tuning.left_over(first.check, measurements, first.copy, gains)
        diagnostics["rzz_excess"] = _excess_by_pair(first.design, gains)
    for sweep in sweeps:
        probes = [measurements[key] for key in (*schedule.probe_keys, *first.check.keys())] if sweep is first else []
        paid = {key: measurements[key] for key in sweep.keys()}  # noqa: SIM118
        counted = sweep.its_part_of(with_true_shots(paid))
        notices = (warning for measurement in (*probes, *counted.values()) for warning in measurement.warnings)
        outcomes, *of_training = sweep.read(counted)
        yield Recording(
            setup=setup,
            outcomes=outcomes,
            training=Training(rows.angles, rows.exact, tuple(of_training), sweep.readout.read(counted)),
            stamp=first.stamp,
            times=sweep.times[: sweep.budget.repetitions[0]],
            twirl_block=sweep.budget.twirl_block,
            angle_errors=angle_errors,
            cohort=cohort,
            part=part,
            round=sweep.round,
            shots=0 if sweep.copy else sum(measurement.shots for measurement in (*probes, *paid.values())),
            ordered_shots=0 if sweep.copy else sweep.budget.target_total,
            warnings=(*first.design.question.warnings, *rows.warnings, *doubts, *dict.fromkeys(notices)),
            diagnostics=diagnostics,
        )


def _setup(prepared: Prepared, sweep: Sweep | None) -> Setup:
    other = sweep.design.other_copies[sweep.copy - 1] if sweep and sweep.copy else None
    return Setup(
        template=prepared.template,
        qubits=prepared.qubits,
        paulis=prepared.paulis,
        groups=prepared.groups,
        folded=tuple(level.folded for level in sweep.levels) if sweep else (prepared.template,),
        noise_scales=sweep.budget.noise_scales if sweep else (1.0,),
        is_twirled=bool(sweep and sweep.budget.is_twirled),
        has_native_rzz=bool(prepared.native_rzz),
        reported_errors=(other or prepared).reported_errors,
        copy=sweep.copy if sweep else 0,
        moves=dict(other.moves) if other else {},
    )


def _excess_by_pair(prepared: Prepared, gains: FloatArray) -> list[list[float]]:
    """Two qubits, and the share of the angle by which their rzz turned too far."""
    slots_of = defaultdict(list)
    for gate in prepared.template.gates:
        if gate.name == "rzz":
            slots_of[tuple(sorted(gate.qubits))].append(gate.slot)
    return [[*pair, float(np.mean(gains[slots]) - 1)] for pair, slots in sorted(slots_of.items())]
