"""Rehearses a run on a simulation of its executor, and turns the outcome into a forecast."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.engine.choose.cohorts import Cohort, Part
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.designer import Designer
from cdrframework.engine.choose.memory import Memory
from cdrframework.engine.choose.rescaling import scaled
from cdrframework.engine.course import Chosen, Course, Outcome
from cdrframework.engine.point import Point
from cdrframework.engine.progress import silent
from cdrframework.engine.records import Records
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.results.forecast import Forecast
from cdrframework.store.folder import Store
from cdrframework.store.run import Run

_MOST_REHEARSED_SHOTS = 10**6
_TOLERABLE_DOUBT = 0.25
_ByObservable = Mapping[int, tuple[int, int]]


class Rehearsal(NamedTuple):
    """`shots` is the bill that it stands for."""

    outcome: Outcome
    shots: int


def rehearse(point: Point, designer: Designer, stand_in: NoisyExecutor) -> Rehearsal | None:
    """In one round, and with no more shots than it takes to see the errors."""
    if (options := point.options).precision:
        options = attrs.evolve(options, precision=None, shots=min(options.bill, _MOST_REHEARSED_SHOTS))
    if not isinstance(design := designer.design(point := attrs.evolve(point, options=options)), Design):
        return None
    shots = design.budget.shots if options.shots_per_circuit else options.bill
    if (factor := _MOST_REHEARSED_SHOTS / design.budget.shots) < 1:
        first, later = (math.ceil(factor * tuning) for tuning in design.tuning_shots)
        design = attrs.evolve(
            design, budget=scaled(design.budget, factor) or design.budget, tuning_shots=(first, later)
        )
    records = Records(Run(Store(None, 0), "rehearsal"))
    course = Course(
        points=[point],
        designer=designer,
        executor=stand_in,
        records=records,
        entropy=0,
        memory=Memory(),
        progress=silent,
    )
    return Rehearsal(course.run(Chosen([design], [Cohort((Part((0,)),))])), shots)


def forecast_from(
    rehearsal: Outcome, shots: int, share: float, *, tasks: _ByObservable, cells: _ByObservable
) -> Forecast | None:
    """For the observable with the largest error, and a bill of `shots`. It takes an ansatz that simulates the target.

    The point gets this `share` of the bill. `tasks` and `cells` place each observable in a problem or a table.
    """
    (target,), (results,) = rehearsal
    worst, question = int(target.half_widths.argmax()), target.measured.question
    result, found = results[worst], target.judged[worst].assessment
    if found.damping is None or found.classical_value is None or found.classical_converged is None:
        return None
    parts, classical_value = target.parts(np.eye(len(results))[worst]), found.classical_value + question.offsets[worst]
    error = math.sqrt((parts.total - parts.lasting) * result.shots / (share * shots) + parts.lasting)
    damping, has_converged = float(found.damping), bool(found.classical_converged)
    raw_error = abs(result.noisy - (classical_value if has_converged else result.value))
    # The rehearsal's device is a truncated simulation too, so what the ansatz has lost may be missing from its data.
    is_signal_known = has_converged or found.classical_error < max(_TOLERABLE_DOUBT * abs(result.value), error)
    if not is_signal_known:
        raw_error = (1 - damping) * np.abs(question.learnt_coefficients[worst]).sum()
    return Forecast(
        damping=damping,
        raw_error=float(raw_error),
        error=error,
        bias=math.sqrt(parts.lasting),
        shots=shots,
        is_hopeless=bool(damping < 0.03 or (damping < 0.5 and error > 0.4 * raw_error)),
        is_classically_easy=has_converged,
        classical_value=float(classical_value),
        task=tasks.get(worst),
        cell=cells.get(worst),
        is_signal_known=bool(is_signal_known),
    )
