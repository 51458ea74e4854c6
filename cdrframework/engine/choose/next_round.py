"""Decides which points need another round of shots, and where those should go."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.choose.cohorts import Cohort
from cdrframework.engine.choose.rescaling import Wish, in_one_unit
from cdrframework.engine.point import Bill
from cdrframework.results.error_budget import ErrorParts

_MOST_ROUNDS = 5
# Each round waits in a queue, so it aims a little beyond the precision, and adds at least this much.
_AIM, _LEAST_GROWTH = 0.85, 0.15
# A pilot's variances are rough: no part is starved, and a need up to this many times the cap is given its chance.
_LEAST_SHARE, _BENEFIT_OF_DOUBT = 0.2, 1.5
# Shot noise can pass for bias. Where it may have, a small round settles it.
_MOST_BIAS, _NOISE_TAKEN_FOR_BIAS, _GROWTH_IN_DOUBT = 0.9, 0.25, 8
# What a cohort's training may gain, as shares of the shots that it has.
_GROWTHS = np.geomspace(_LEAST_GROWTH, 1e12, 1200)


class Shortfall(NamedTuple):
    """The errors that a point must bring down to the precision, and the largest standard deviation behind them."""

    errors: Sequence[ErrorParts]
    deviation: float
    precision: float
    is_of_an_answer: bool = False

    def __str__(self) -> str:
        subject = " of the answer" * self.is_of_an_answer
        return f"One standard deviation{subject} is {self.deviation:.2g}, not {self.precision:.2g}"


class Standing(NamedTuple):
    """What a point has had. Of the `rounds`, this call has `made` some."""

    rounds: Sequence[Budget]
    spent: int
    made: int

    def again(self, target: FloatArray | float, others: float) -> Wish:
        """The shots so far, times these factors. The chains have shown what they can."""
        of_target, training = np.sum([[budget.target_shots, budget.training_shots] for budget in self.rounds], axis=0)
        readout = sum(budget.readout_shots for budget in self.rounds)
        first = attrs.evolve(self.rounds[0], probes=0, chains=0)
        return Wish.of(first, target * of_target, others * training, others * readout)


class Decision(NamedTuple):
    """By point: the next round, and why a precision is out of reach."""

    budgets: Mapping[int, Budget]
    warnings: Mapping[int, str]


def topped_up(standings: Mapping[int, Standing], bills: Sequence[Bill]) -> dict[int, Budget]:
    """The rest of larger bills, in the proportions so far, so that all circuits get the same mix of old and new."""
    wishes: dict[int, Wish] = {}
    for bill, left in zip(bills, rooms := _rooms(standings, bills), strict=True):
        if bill.shots >= 1.02 * (bill.shots - left.shots) > 0:
            factor = left.shots / sum(budget.shots for point in left.points for budget in standings[point].rounds)
            wishes |= {point: standings[point].again(factor, factor) for point in left.points}
    return in_one_unit(wishes, rooms)


def towards(
    shortfalls: Mapping[int, Shortfall],
    standings: Mapping[int, Standing],
    cohorts: Sequence[Cohort],
    bills: Sequence[Bill],
    caps: Sequence[int],
) -> Decision:
    """The fewest shots that meet the precisions. Points that a cap stops are given up, the dearest first.

    `caps` has each bill as its caller gave it, before checks and references took their shares.
    """
    warnings = {
        point: _biased(shortfall)
        for point, shortfall in shortfalls.items()
        if _is_biased(shortfall, _NOISE_TAKEN_FOR_BIAS)
    }
    needs = {
        point: _Need.of(shortfall, standings[point]) for point, shortfall in shortfalls.items() if point not in warnings
    }
    rooms = _rooms(standings, bills)
    while True:
        wishes = {point: wish for cohort in cohorts for point, wish in _wishes(cohort, needs, standings).items()}
        stopped = {}
        for bill, room, cap in zip(bills, rooms, caps, strict=True):
            if needy := [point for point in room.points if point in needs]:
                dearest = max(needy, key=lambda point: wishes[point].total)
                more = sum(wishes[point].total for point in room.points if point in wishes)
                if reason := _obstacle(shortfalls[dearest], standings[dearest].made, bill, room.shots, more, cap):
                    stopped[dearest] = reason
        if not stopped:
            break
        # The training that one point needs can be what stops the others of its cohort.
        for cohort in cohorts:
            dearest_first = sorted(
                (point for point in cohort.points if point in stopped), key=lambda point: -needs[point].excess
            )
            for point in dearest_first[: -(-len(dearest_first) // 2)]:
                warnings[point] = stopped[point]
                del needs[point]
    for bill, room in zip(bills, rooms, strict=True):
        if growing := [point for point in room.points if point in wishes]:
            is_in_doubt = any(point in needs and _is_biased(shortfalls[point], 0) for point in growing)
            most = min(room.shots, (_GROWTH_IN_DOUBT - 1) * (bill.shots - room.shots)) if is_in_doubt else room.shots
            factor = min(1, max(most, 0) / sum(wishes[point].total for point in growing))
            wishes |= {point: wishes[point]._replace(shots=factor * wishes[point].shots) for point in growing}
    budgets = in_one_unit(wishes, rooms)
    warnings |= {point: f"{shortfalls[point]}. {_NO_ROOM}" for point in needs if point not in budgets}
    return Decision(budgets if needs.keys() & budgets.keys() else {}, warnings)


_NO_ROOM = "The cap is in the way: what is left of it is too little for another round. Raise shots."


class _Need(NamedTuple):
    """For each of the training's `_GROWTHS`, what the target's parts must gain, and the shots that this takes."""

    growths: FloatArray
    costs: FloatArray
    excess: float

    @classmethod
    def of(cls, shortfall: Shortfall, standing: Standing) -> Self:
        wish, squared = standing.again(1, 0), shortfall.precision**2
        shots = (wish.shots * wish.requests)[: shortfall.errors[0].target.size]
        # Early rounds overrate the bias, and would buy far too much if it left them next to no room.
        least_room = max(0.7 - 0.2 * standing.made, 1 - _MOST_BIAS) * squared
        rooms = [_AIM * max(squared - errors.lasting, least_room) for errors in shortfall.errors]
        parts = np.array([np.append(errors.target, errors.training) for errors in shortfall.errors]) / np.c_[rooms]
        excess = float(parts.sum(axis=1).max())
        variances = parts.max(axis=0) * excess / max(parts.max(axis=0).sum(), 1e-300)
        least = max(_LEAST_GROWTH, _LEAST_SHARE * (excess - 1))
        left = 1 - variances[-1] / (1 + _GROWTHS)
        is_possible = (left > 0) & (min(least, _GROWTHS[-1]) <= _GROWTHS)
        growths = _growths(shots, variances[:-1], np.where(is_possible, left, 1), least)
        return cls(growths, np.where(is_possible, growths @ shots, np.inf), excess)


def _growths(shots: FloatArray, variances: FloatArray, rooms: FloatArray, least: float) -> FloatArray:
    """For each room, the fewest shots to add to each part, as shares of those it has, for the variances to fit it."""
    # The parts that grow by more than the least are the first k by worth, and grow as their worth times a level.
    worth = np.sqrt(variances / np.maximum(shots, 1))
    ranked = np.argsort(-worth, kind="stable")
    of_the_rest = (variances.sum() - np.cumsum(variances[ranked])) / (1 + least)
    spare = rooms[:, np.newaxis] - of_the_rest
    levels = np.cumsum((worth * np.maximum(shots, 1))[ranked]) / np.where(spare > 0, spare, np.nan)
    return np.asarray(np.maximum(np.outer(np.nanmin(levels, axis=1), worth) - 1, least))


def _wishes(cohort: Cohort, needs: Mapping[int, _Need], standings: Mapping[int, Standing]) -> dict[int, Wish]:
    """Those without a need get a little too, so that every round has all circuits if the noise should change."""
    if not (needy := [point for point in cohort.points if point in needs]):
        return {}
    training = sum(standings[point].again(0, 1).total for point in cohort.points)
    best = int(np.argmin(sum((needs[point].costs for point in needy), training * _GROWTHS)))
    wishes = {point: standings[point].again(_LEAST_GROWTH, _GROWTHS[best]) for point in cohort.points}
    for point in needy:
        shape = np.shape(standings[point].rounds[0].target_shots)
        wishes[point] = standings[point].again(needs[point].growths[best].reshape(shape), _GROWTHS[best])
    return wishes


def _rooms(standings: Mapping[int, Standing], bills: Sequence[Bill]) -> list[Bill]:
    """What is left of each bill, for those of its points that are measured."""
    measured = [tuple(point for point in bill.points if point in standings) for bill in bills]
    return [
        Bill(points, bill.shots - sum(standings[point].spent for point in points))
        for bill, points in zip(bills, measured, strict=True)
    ]


def _obstacle(shortfall: Shortfall, made: int, bill: Bill, left: int, more: float, cap: int) -> str | None:
    needed = bill.shots - left + more
    is_beyond_the_cap = needed > _BENEFIT_OF_DOUBT * bill.shots or left < 0.03 * bill.shots
    if not is_beyond_the_cap and made < _MOST_ROUNDS:
        return None
    if _is_biased(shortfall, 0):
        return _biased(shortfall)
    whose = " in all" if len(bill.points) > 1 else " for this circuit" * shortfall.is_of_an_answer
    need = f"about {needed * cap / bill.shots:.2g} shots{whose}"
    if is_beyond_the_cap:
        return (
            f"{shortfall}. The cap is in the way, so no more was spent: it would take {need}, "
            f"and shots={cap}. Raise shots; with a store, top_up=True counts what has been paid for."
        )
    return (
        f"{shortfall}, after {made} rounds within the cap. It would take {need}; "
        "with a store, top_up=True and a larger shots go on from here."
    )


def _is_biased(shortfall: Shortfall, allowance: float) -> bool:
    """Beyond an `allowance`, which is a share of the error that falls with shots."""
    most = _MOST_BIAS * shortfall.precision**2
    return any(errors.lasting > most + allowance * (errors.total - errors.lasting) for errors in shortfall.errors)


def _biased(shortfall: Shortfall) -> str:
    lasting = math.sqrt(max(errors.lasting for errors in shortfall.errors))
    return (
        f"{shortfall}. Bias is in the way, so no more was spent: about {lasting:.2g} of the error "
        "does not fall with shots. It would take a shallower circuit, better qubits, more twirls or more "
        "classical_seconds."
    )
