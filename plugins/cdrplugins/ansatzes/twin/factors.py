"""From the twin's values with and without noise to a factor for each term and level."""

from typing import NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.ansatzes.twin.ladder import Rung, term_doubts
from cdrplugins.ansatzes.twin.regression import LearntNoise
from cdrplugins.kernels.propagation.error_model import ErrorModel

_WEAKEST_DAMPING = 1e-4


class Factors(NamedTuple):
    """`factors` and `noisy` are by level and term. A factor is the term's own as far as `trust` goes.

    `exponents` are those of the gates' damping at each level, for a typical term; the share `borrowed` of that
    comes from the training circuits. `readout` is each term's damping
    when it is measured.
    """

    factors: FloatArray
    noisy: FloatArray
    trust: FloatArray
    exponents: FloatArray
    readout: FloatArray
    borrowed: float


def fidelities_of(model: ErrorModel, rates: FloatArray) -> list[FloatArray]:
    return [np.exp(-np.maximum(counts @ rates, -0.5)) for counts in model.counts]


def factors_of(
    rungs: list[Rung],
    model: ErrorModel,
    noise: LearntNoise,
    letters: IntArray,
    coefficients: FloatArray,
    shot_variances: FloatArray,
) -> Factors:
    """For the last rung. A term whose value is lost in doubt takes the damping of the others."""
    ideal, doubts, rates = rungs[-1].values, term_doubts(rungs), noise.rates
    readout = np.exp(-np.clip(model.final_counts(letters) @ rates, -1, 10))
    damped = np.array([rungs[-1].paths.values(fidelities) for fidelities in fidelities_of(model, rates)])
    weights = np.abs(coefficients) * ideal
    # Where next to no signal is left in the twin, the training circuits' stand in.
    backing = 1e-12 + np.abs(coefficients) @ (0.3 * doubts**2 + shot_variances[0])
    usual = (damped @ weights + backing * np.exp(-noise.typical_exponents)) / (ideal @ weights + backing)
    usual = np.clip(usual, np.maximum(np.exp(-4 * np.abs(noise.typical_exponents) - 1), _WEAKEST_DAMPING), 2)
    dampings, noisy = np.outer(usual, readout), damped * readout
    # A ratio means nothing where shot noise, truncation or the last percent of the rates could zero its divisor.
    blur = shot_variances + (dampings * doubts) ** 2 + (0.01 * dampings * np.log(usual)[:, np.newaxis]) ** 2 + 1e-18
    trust = noisy**4 / (noisy**4 + blur**2)
    own = np.divide(ideal, noisy, out=np.zeros_like(noisy), where=noisy != 0)
    return Factors(
        trust * own + (1 - trust) / dampings,
        noisy,
        trust,
        -np.log(usual),
        readout,
        float(backing) / float(ideal @ weights + backing),
    )
