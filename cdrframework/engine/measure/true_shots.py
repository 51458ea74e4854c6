"""Notices an executor that takes fewer shots than it is asked for, and reports only means."""

import math
from collections.abc import Mapping
from fractions import Fraction

import attrs
import numpy as np

from cdrframework.measuring.measurement import Measurement

_FEWEST_VALUES, _FEWEST_SHOTS, _MOST_SHOTS = 6, 16, 200_000
_BY_LUCK = 1e-4


def with_true_shots(measurements: Mapping[str, Measurement]) -> Mapping[str, Measurement]:
    """A mean of n shots is a multiple of 2/n away from 1. Where all are, and n is below what was asked, n counts."""
    claims = {key: claim for key, claim in measurements.items() if claim.means is not None and claim.has_shot_noise}
    if not claims:
        return measurements
    chances = np.unique(np.round((1 - np.concatenate([np.asarray(claim.means) for claim in claims.values()])) / 2, 13))
    most, shots = min(max(claim.shots for claim in claims.values()) - 1, _MOST_SHOTS), 1
    if len(chances) < _FEWEST_VALUES or most < _FEWEST_SHOTS:
        return measurements
    while (misfits := np.abs(chances * shots - np.round(chances * shots)) > 1e-12 * shots).any():
        denominator = Fraction(chances[misfits][0]).limit_denominator(most).denominator
        if shots % denominator == 0 or math.lcm(shots, denominator) > most:
            return measurements
        shots = math.lcm(shots, denominator)
    # An honest mean of N shots is also one of n with the chance gcd(N, n) / N. The terms of a request may go together.
    draws = {(claim.shots, *np.asarray(claim.means)) for claim in claims.values()}
    luck = math.prod(math.gcd(asked, shots) / asked for asked, *means in draws if min(map(abs, means)) < 1)
    if shots < _FEWEST_SHOTS or luck > _BY_LUCK:
        return measurements
    warning = (
        f"Every mean from the executor is one of {shots} shots, though it was asked for more. The interval counts "
        "only those. Have the executor use the shots that it is given."
    )
    corrected = {
        key: attrs.evolve(claim, shots=shots, warnings=(*claim.warnings, warning))
        for key, claim in claims.items()
        if claim.shots > shots
    }
    return {**measurements, **corrected}
