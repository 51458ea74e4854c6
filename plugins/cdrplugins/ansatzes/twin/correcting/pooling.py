"""Pools the terms of a circuit, and the circuits of a table, so that a curve rests on all their shots."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from cdrframework import FloatArray, TrainingSet
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.curves import BEND_SCORES, USUAL_BENDS, Curve
from cdrplugins.ansatzes.twin.correcting.levels import Joined
from cdrplugins.ansatzes.twin.learning.twin_noise import TwinNoise
from cdrplugins.ansatzes.twin.predicting.prediction import true_levels, variance_of_shots

_MOST_CIRCUITS = 24


class Pooling(NamedTuple):
    """The pooled sum has these `coefficients`. What its curve shows goes to the terms by their `shares`."""

    coefficients: FloatArray
    shares: FloatArray

    @classmethod
    def of(
        cls, coefficients: FloatArray, values: FloatArray, variances: FloatArray, lacking: FloatArray | float = 0.0
    ) -> Self:
        """The sum as it was asked for. Where half of its signal cancels, the terms that oppose it are turned round.

        Only clear signs count. To follow those of shot noise would make signal of it. A term's share is as its
        signal, times the doubt of its gap: the twin's value may be `lacking` so much.
        """
        deviations = np.sqrt(variances) + 1e-300
        is_clear = np.abs(values) > constants.CLEARANCE * deviations
        pooled = coefficients * np.copysign(1, coefficients @ values)
        signals = np.where(is_clear, values, np.sign(pooled) * deviations)
        if 2 * pooled @ signals < np.abs(pooled) @ np.abs(signals):
            pooled = np.abs(pooled) * np.sign(signals)
        shares = signals * np.hypot(lacking, deviations.mean())
        return cls(pooled, shares / (pooled @ shares + 1e-300))


class Measured(NamedTuple):
    """One target's values by level and term, and the logarithm of their evidence for each bend."""

    values: FloatArray
    log_evidence: FloatArray


def measured_bends(noise: TwinNoise) -> list[Measured]:
    """Of the targets that share this noise and have three levels or more. No twin is needed for it."""
    targets = list(_targets(noise))
    chosen = np.linspace(0, len(targets) - 1, min(len(targets), _MOST_CIRCUITS)).round().astype(int)
    return [_measured(*targets[number]) for number in chosen]


def bends_beside(values: FloatArray, measured: Sequence[Measured]) -> FloatArray:
    """The log odds of the bends of the target with these `values`, from all the others.

    Half of the variance of log b is taken to be common to a table, and half to differ between its circuits.
    """
    from scipy import special

    if not (others := [target.log_evidence for target in measured if not np.array_equal(target.values, values)]):
        return USUAL_BENDS
    # By the table's score and the circuit's
    scatter = special.log_softmax(-np.square(np.subtract.outer(BEND_SCORES, BEND_SCORES)), axis=1)
    of_table = 2 * USUAL_BENDS + special.logsumexp(scatter + np.array(others)[:, np.newaxis], axis=2).sum(axis=0)
    return np.asarray(special.logsumexp(of_table[:, np.newaxis] + scatter, axis=0))


def _targets(noise: TwinNoise) -> Iterator[tuple[TrainingSet, FloatArray, FloatArray, FloatArray]]:
    for training, experiment, _ in noise.circuits:
        if len(training.noise_scales) > 2:
            learnt = noise.of(experiment)
            for values, shots in experiment.targets or [(training.target, training.target_shots)]:
                yield training, learnt.by_code @ learnt.typical, values, shots


def _measured(training: TrainingSet, exponents: FloatArray, values: FloatArray, shots: FloatArray) -> Measured:
    from scipy import special

    variances, points = variance_of_shots(values, shots), (len(values) + 1,) * 2
    pooled = Pooling.of(training.coefficients, values[0], variances[0]).coefficients
    sums, noise, size = values @ pooled, variances @ pooled**2, float(np.abs(pooled).sum())
    levels, exponent = true_levels(exponents, training.noise_scales)
    curve = Curve(
        levels=levels,
        exponent=exponent,
        missing=constants.DROPPED_SHARE * size,
        dropped=size,
        boosts=np.ones(points),
        signals=np.abs(sums),
        unseen=constants.UNSEEN,
        noise=0.0,
    )
    joined = Joined.of(curve.cases(np.zeros(len(BEND_SCORES))), np.diag(noise), sums)
    return Measured(values, np.asarray(special.logsumexp(joined.log_evidence, axis=(0, 2, 3))))
