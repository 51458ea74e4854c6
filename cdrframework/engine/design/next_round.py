"""Decides whether a point needs another round of shots, and where they should go."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.rescaling import rescaled, scaled
from cdrframework.engine.infer.error_parts import ErrorParts

_MOST_ROUNDS = 5
# Each round waits in a queue, so it aims a little beyond the precision, and adds at least this much.
_AIM, _LEAST_GROWTH = 0.85, 0.15
# A pilot's variances are rough: no part is starved, and a need up to this many times the cap is given its chance.
_LEAST_SHARE, _BENEFIT_OF_DOUBT = 0.2, 1.5
# Shot noise can pass for bias. Where it may have, a small round settles it.
_MOST_BIAS, _NOISE_TAKEN_FOR_BIAS, _GROWTH_IN_DOUBT = 0.9, 0.25, 8


class Decision(NamedTuple):
    """Another round, or why the precision is out of reach; neither where it is met."""

    budget: Budget | None = None
    warning: str | None = None


class Shortfall(NamedTuple):
    """The errors that a point must bring down to the precision, and the largest standard deviation behind them."""

    errors: Sequence[ErrorParts]
    deviation: float
    is_of_an_answer: bool = False

    def beside(self, precision: float) -> str:
        subject = " of the answer" * self.is_of_an_answer
        return f"One standard deviation{subject} is {self.deviation:.2g}, not {precision:.2g}"


def topped_up(rounds: Sequence[Budget], spent: int, shots: int) -> Budget | None:
    """The rest of a larger budget, in the proportions so far, so that all circuits get the same mix of old and new."""
    if shots < 1.02 * spent:
        return None
    target, training, readout = _so_far(rounds)
    factor = (shots - spent) / sum(one.shots for one in rounds)
    return rescaled(rounds[0], factor * target, factor * training, factor * readout)


def towards(
    precision: float, cap: int, rounds: Sequence[Budget], made: int, spent: int, shortfall: Shortfall
) -> Decision:
    """Of the `rounds`, this call has `made` some."""
    unmet = [one for one in shortfall.errors if one.total > precision**2]
    if not unmet:
        return Decision()
    reached = shortfall.beside(precision)
    lasting = max(one.lasting for one in unmet)
    may_be_biased = lasting > _MOST_BIAS * precision**2
    biased = Decision(
        warning=f"{reached}. Bias is in the way, so no more was spent: about {math.sqrt(lasting):.2g} of the error "
        "does not fall with shots. It would take a shallower circuit, better qubits, more twirls or more "
        "classical_seconds."
    )
    if any(
        one.lasting > _MOST_BIAS * precision**2 + _NOISE_TAKEN_FOR_BIAS * (one.total - one.lasting) for one in unmet
    ):
        return biased
    target, training, readout = _so_far(rounds)
    first = rounds[0]
    shots = np.append(
        first.copies[0] * target, first.copies[1:].sum() * training.sum() + first.readout_twirls * readout
    )
    # Early rounds overrate the bias, and would buy far too much if it left them next to no room.
    rooms = [
        _AIM * max(precision**2 - one.lasting, max(0.7 - 0.2 * made, 1 - _MOST_BIAS) * precision**2) for one in unmet
    ]
    parts = np.array([np.append(one.target, one.training) / room for one, room in zip(unmet, rooms, strict=True)])
    shares, worst = parts.max(axis=0), parts.sum(axis=1).max()
    growth = _growth(shots, shares * worst / shares.sum())
    needed = spent + round(growth @ shots)
    need = f"about {needed:.2g} shots" + " for this circuit" * shortfall.is_of_an_answer
    is_beyond_the_cap = needed > _BENEFIT_OF_DOUBT * cap or spent > 0.97 * cap
    if may_be_biased and (is_beyond_the_cap or made >= _MOST_ROUNDS):
        return biased
    if is_beyond_the_cap:
        return Decision(
            warning=f"{reached}. The cap is in the way, so no more was spent: it would take {need}, "
            f"and shots={cap}. Raise shots; with a store, top_up=True counts what has been paid for."
        )
    allowed = min(cap, _GROWTH_IN_DOUBT * spent) if may_be_biased else cap
    growth *= min(1, (allowed - spent) / (needed - spent))
    more = rescaled(first, growth[:-1].reshape(target.shape) * target, growth[-1] * training, growth[-1] * readout)
    if more is None and (smallest := first.fewest_shots) <= cap - spent:
        more = scaled(first, smallest / first.shots)
    if more is None or made >= _MOST_ROUNDS:
        return Decision(
            warning=f"{reached}, after {made} rounds within the cap. It would take {need}; "
            "with a store, top_up=True and a larger shots go on from here."
        )
    return Decision(more)


def _so_far(rounds: Sequence[Budget]) -> tuple[FloatArray, FloatArray, int]:
    target, training = np.sum([[one.target_shots, one.training_shots] for one in rounds], axis=0)
    return target, training, sum(one.readout_shots for one in rounds)


def _growth(shots: FloatArray, variances: FloatArray) -> FloatArray:
    """The fewest shots to add to each part, as shares of those it has, for the variances to add up to 1."""
    worth = np.sqrt(variances / np.maximum(shots, 1))
    least = max(_LEAST_GROWTH, _LEAST_SHARE * (variances.sum() - 1))
    low, high = 0.0, float(variances @ np.divide(1, worth, out=np.zeros_like(worth), where=worth > 0))
    for _ in range(50):
        middle = (low + high) / 2
        is_enough = (variances / np.maximum(middle * worth, 1 + least)).sum() <= 1
        low, high = (low, middle) if is_enough else (middle, high)
    return np.asarray(np.maximum(high * worth - 1, least))
