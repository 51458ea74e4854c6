"""Rehearses a run on a simulation of its executor, and turns the outcome into a forecast."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.choose.cohorts import Cohort, Part
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.designer import Designer
from cdrframework.engine.choose.memory import Memory
from cdrframework.engine.choose.rescaling import scaled
from cdrframework.engine.correct.corrected import Corrected
from cdrframework.engine.correct.mitigating import mitigate_targets
from cdrframework.engine.course import Chosen, Course
from cdrframework.engine.learn.training_sets import Evidence
from cdrframework.engine.point import Point
from cdrframework.engine.progress import silent
from cdrframework.engine.records import Records
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.training_set import TrainingSet
from cdrframework.results.forecast import Forecast
from cdrframework.store.folder import Store
from cdrframework.store.run import Run

_MOST_REHEARSED_SHOTS = 10**6
_TOLERABLE_DOUBT, _BEYOND_CHANCE = 0.25, 3
# Shares of the most that a value can be: one that counts as small, and the least that an unknown one is taken to have.
_SMALL_SIZE, _ASSUMED_SIZE = 0.1, 0.5
_ByObservable = Mapping[int, tuple[int, int]]


class Rehearsal(NamedTuple):
    """`shots` is the bill that it stands for."""

    target: Corrected
    ansatz: Ansatz
    shots: int


def rehearse(point: Point, designer: Designer, stand_in: NoisyExecutor, sharers: int) -> Rehearsal | None:
    """In one round, and with no more shots than it takes to see the errors. The point is one of `sharers` of a bill."""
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
    (target,) = course.run(Chosen([design], [Cohort((Part((0,)),))])).corrected
    return Rehearsal(target, designer.plugins.ansatz_for(design.default_ansatz), shots * sharers)


def forecast_from(
    rehearsal: Rehearsal, share: float, worth: float, *, tasks: _ByObservable, cells: _ByObservable
) -> Forecast | None:
    """For the observable with the largest error. It takes an ansatz that tells its damping and its own value.

    The point gets this `share` of the bill, and its copies together have this `worth`.
    `tasks` and `cells` place each observable in a problem or a table.
    """
    target, shots = rehearsal.target, rehearsal.shots
    worst, question = int(target.half_widths.argmax()), target.measured.question
    coefficients, found = question.learnt_coefficients[worst], target.judged[worst].assessment
    if found.classical_value is None or found.classical_converged is None or not target.measured.training.exact.any():
        return None

    classical, largest = found.classical_value, float(np.abs(coefficients).sum())
    tolerable = _TOLERABLE_DOUBT * max(abs(classical), _SMALL_SIZE * largest)
    is_signal_known = found.classical_converged or found.classical_error < tolerable
    # The stand-in is a truncated simulation too. Signal that it has lost would make the errors look small.
    value = float(coefficients @ target.estimate.values)
    if is_signal_known:
        is_lost = abs(classical - value) > _BEYOND_CHANCE * math.hypot(math.sqrt(found.variance), found.classical_error)
        missing = is_lost * (classical - value)
    else:
        missing = math.copysign(max(_ASSUMED_SIZE * largest - abs(value), 0), value)
    if missing:
        target = _with_signal(target, missing / largest * np.sign(coefficients), rehearsal.ansatz)
    if (damping := target.judged[worst].assessment.damping) is None:
        return None
    truth = classical if found.classical_converged else value + missing
    raw_error = abs(coefficients @ target.measured.noisy - truth) if is_signal_known else (1 - damping) * largest
    parts = target.parts(np.eye(len(target.judged))[worst])
    saved = min(target.budget.of_shots(worst) + parts.training, parts.total - parts.lasting) * (1 - 1 / worth)
    error = math.sqrt((parts.total - parts.lasting - saved) * target.measured.shots / (share * shots) + parts.lasting)
    return Forecast(
        damping=float(damping),
        raw_error=float(raw_error),
        error=error,
        bias=math.sqrt(parts.lasting),
        shots=shots,
        is_hopeless=bool(damping < 0.03 or (damping < 0.5 and error > 0.4 * raw_error)),
        is_classically_easy=bool(found.classical_converged),
        classical_value=float(classical + question.offsets[worst]),
        task=tasks.get(worst),
        cell=cells.get(worst),
        is_signal_known=bool(is_signal_known),
    )


def _with_signal(target: Corrected, added: FloatArray, ansatz: Ansatz) -> Corrected:
    """Corrected anew, as if the terms' true values were larger by so much, and damped like the training circuits'."""
    measured = target.measured

    def louder(evidence: Evidence) -> Evidence:
        training = evidence.training
        means = np.clip(training.target + _dampings(training) * added[evidence.columns], -1, 1)
        return evidence._replace(training=attrs.evolve(training, target=means))

    wholes, stretches = list(map(louder, measured.wholes)), list(map(louder, measured.stretches))
    return mitigate_targets({0: attrs.evolve(measured, wholes=wholes, stretches=stretches)}, {0: ansatz})[0]


def _dampings(training: TrainingSet) -> FloatArray:
    """By level and term. A term without signal takes that of all."""
    products, squares = np.einsum("kt,klt->lt", training.exact, training.levels), (training.exact**2).sum(axis=0)
    pooled = products.sum(axis=1, keepdims=True) / squares.sum()
    return np.asarray(np.where(squares > 0, products / np.maximum(squares, 1e-300), pooled))
