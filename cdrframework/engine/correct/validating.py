"""Holds checks to the handicap of their targets, scores them, and widens the targets' intervals where one fails.

docs/guides/validation.md has the formulas.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.choose.check_rows import has_signal, signals_of
from cdrframework.engine.choose.simulations import EXACT_WITHIN
from cdrframework.engine.correct.corrected import Corrected, apportioned
from cdrframework.engine.correct.estimate import Estimate
from cdrframework.engine.correct.known_values import is_unsettled, widened
from cdrframework.engine.learn.reading import Measured, MeasuredCheck
from cdrframework.engine.learn.training_sets import with_experiment
from cdrframework.results.result import NORMAL_QUANTILE
from cdrframework.results.validation import Check, Validation

# The share of calls in which some check fails, if all intervals are right.
FALSE_ALARMS = 1 / 500
_UNCHECKED = "This value was not validated: no check could be made for a circuit that learns the noise with it."


class Tried(NamedTuple):
    """A check of the circuit `host`, and what the ansatz made of it."""

    host: int
    check: MeasuredCheck
    estimate: Estimate


class _Scored(NamedTuple):
    """With the check's error as a share of the signal that mitigation found, and of the most that it can be."""

    check: Check
    of_signal: float
    of_size: float


def handicapped(check: Measured, targets: Collection[Corrected]) -> Measured:
    """No simulation may keep more of it than of the hardest target in its cohort, unless all have converged."""
    kept = [
        target.estimate.kept_norm
        for target in targets
        if _shares_noise(check, target.measured.cohorts) and any(map(is_unsettled, target.estimate.assessments))
    ]
    limit = {"most_kept_norm": min(kept, default=1.0)}
    stretches = [evidence._replace(training=with_experiment(evidence.training, limit)) for evidence in check.stretches]
    return attrs.evolve(check, stretches=stretches)


def limit_for(checks: int) -> float:
    """Bonferroni's, in standard deviations. It holds however the checks' errors go together."""
    return -NormalDist().inv_cdf(FALSE_ALARMS / (2 * max(checks, 1)))


def validated(targets: Mapping[int, Corrected], trials: Sequence[Tried]) -> dict[int, Corrected]:
    """Each target with the checks of its cohort, and its part of their shots."""
    limit = limit_for(sum(len(_telling(trial.check)) for trial in trials))
    scores = [list(_scored(trial, limit)) for trial in trials]
    cohorts: dict[tuple[Hashable, ...], dict[int, Corrected]] = defaultdict(dict)
    for circuit, target in targets.items():
        cohorts[target.measured.cohorts][circuit] = target
    outcome = {}
    for labels, members in cohorts.items():
        beside = [number for number, trial in enumerate(trials) if _shares_noise(trial.check.measured, labels)]
        found = [score for number in beside for score in scores[number]]
        shots = sum(trials[number].check.measured.shots for number in beside)
        validation = Validation(tuple(score.check for score in found), limit, shots)
        parts = apportioned(shots, [target.shots for target in members.values()])
        for (circuit, target), part in zip(members.items(), parts, strict=True):
            outcome[circuit] = _in_view_of(found, validation, target, part)
    return outcome


def _shares_noise(check: Measured, cohorts: Collection[Hashable]) -> bool:
    return any(label in cohorts for label in check.cohorts)


def _telling(check: MeasuredCheck) -> list[int]:
    """The observables that have signal in it. Any correction would pass on the others."""
    return list(np.flatnonzero(has_signal(check.measured.question.learnt_coefficients, check.truths)).tolist())


def _scored(trial: Tried, limit: float) -> Iterator[_Scored]:
    (kind, name, measured, truths), values = trial.check, trial.estimate.values
    for observable in _telling(trial.check):
        coefficients, found = measured.question.learnt_coefficients[observable], trial.estimate.assessments[observable]
        value, truth, deviation = float(coefficients @ values), float(coefficients @ truths), math.sqrt(found.variance)
        error = abs(value - truth)
        miss = error / math.hypot(deviation, EXACT_WITHIN * np.linalg.norm(coefficients))
        check = Check(
            kind=kind,
            name=name,
            value=value,
            interval=(value - NORMAL_QUANTILE * deviation, value + NORMAL_QUANTILE * deviation),
            truth=truth,
            passed=miss <= limit,
            miss=miss,
            noisy=float(coefficients @ measured.noisy),
            classical_value=None if found.classical_value is None else float(found.classical_value),
            circuit=trial.host,
            observable=observable,
        )
        signal = float(signals_of(coefficients * values))
        yield _Scored(check, error / max(signal, 1e-9 * error, 1e-300), error / float(np.abs(coefficients).sum()))


def _in_view_of(scores: Sequence[_Scored], validation: Validation, target: Corrected, shots: int) -> Corrected:
    """Checks that pass change nothing."""
    failed, coefficients = (
        [score for score in scores if not score.check.passed],
        target.measured.question.learnt_coefficients,
    )
    judged = [verdict._replace(shots=verdict.shots + shots) for verdict in target.judged]
    if failed or not scores:
        warning = _failure(validation) if failed else _UNCHECKED
        deviations = _doubts(failed, coefficients, target.estimate.values).tolist()
        judged = [
            verdict._replace(assessment=widened(verdict.assessment, deviation**2, warning))
            for verdict, deviation in zip(judged, deviations, strict=True)
        ]
    return attrs.evolve(target, judged=judged, validation=validation)


def _doubts(failed: Sequence[_Scored], coefficients: FloatArray, values: FloatArray) -> FloatArray:
    """By observable. The cause is not known, so it may have scaled the signal, or added to it."""
    sizes, signals = np.abs(coefficients).sum(axis=1), signals_of(coefficients * values)
    of_signal, of_size = np.max([(0, 0), *((score.of_signal, score.of_size) for score in failed)], axis=0)
    return np.asarray(np.minimum(np.maximum(of_signal * signals, of_size * sizes), sizes))


def _failure(validation: Validation) -> str:
    worst, failed = max(validation, key=lambda check: check.miss), sum(not check.passed for check in validation)
    return (
        f"Validation failed in {failed} of {len(validation)} checks. On {worst.name}, mitigation gave "
        f"{worst.value:.4g} for a true {worst.truth:.4g}, which is {worst.miss:.1f} standard deviations off. This "
        "value is likely off too, so its interval has been widened by that error. Look for noise that the training "
        "circuits do not show."
    )
