"""Divides the bills between the points' targets and the training that they share.

By itself, point i would give its target the share t_i of its shots, and reach the standard deviation s_i. With n_i
shots for the target and M for all training of its cohort, its variance is in proportion to
s_i^2 (t_i^2 / n_i + (1 - t_i)^2 / M). The sum of the standard deviations is least near n_i ~ t_i w_i and
M ~ |(1 - t) w|, with the weights w = s^(2/3).
"""

from collections.abc import Iterator, Mapping, Sequence

import attrs
import numpy as np

from cdrframework.engine.choose.budget import FEWEST_CIRCUITS, Budget
from cdrframework.engine.choose.cohorts import Cohort, Part
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.rescaling import Wish, in_one_unit
from cdrframework.engine.point import Bill, Point, bills_of

# The least share for training, which is all that it gets beside earlier circuits; and what one trainer should give.
_TRICKLE, _SHARE_OF_A_TRAINER, _MOST_OF_A_TRAINER = 0.12, 0.25, 0.5
_TRICKLE_CIRCUITS, _CIRCUITS_OF_A_TRAINER, _MOST_TRAINERS = 12, 3, 16
# A forecast is rough, and a circuit that noise has erased must not take the shots of all others.
_WIDEST_WEIGHTS = 3.0


def divided(designs: Mapping[int, Design], cohorts: Sequence[Cohort], points: Sequence[Point]) -> dict[int, Budget]:
    """The first round of the points that share a bill or a cohort. A bill's points move shots between them."""
    bills = [_for_the_first_round(bill, designs, points) for bill in bills_of(points)]
    weights = _weights(designs, bills)
    bill_of = {point: bill for bill in bills for point in bill.points}
    wishes: dict[int, Wish] = {}
    for cohort in cohorts:
        is_one_bill = len(bill_of[cohort.points[0]].points) > 1
        if is_one_bill or cohort.is_shared:
            wishes |= _wishes(cohort, designs, weights, is_one_bill)
    for bill in bills:
        if payers := [point for point in bill.points if point in wishes]:
            factor = bill.shots / sum(wishes[point].total for point in payers)
            wishes |= {point: wishes[point]._replace(shots=factor * wishes[point].shots) for point in payers}
    return in_one_unit(wishes, bills)


def without_training(designs: Mapping[int, Design], cohorts: Sequence[Cohort]) -> dict[int, Budget]:
    """For all but each part's first point, and for that too where earlier circuits serve. The shots are saved."""
    return {
        point: _with_circuits(designs[point].budget, 0)
        for cohort in cohorts
        for part in cohort.parts
        for point in part.points[part.earlier is None :]
    }


def in_full(designs: Mapping[int, Design], bills: Sequence[Bill]) -> dict[int, Budget]:
    """What the points would have if later rounds used up their bills."""
    wishes, rooms = dict[int, Wish](), [_without_tuning(bill, designs) for bill in bills]
    for room in rooms:
        budgets = {point: attrs.evolve(designs[point].budget, probes=0) for point in room.points if point in designs}
        factor = room.shots / max(sum(budget.shots for budget in budgets.values()), 1)
        wishes |= {point: Wish.scaling(budget, factor, factor) for point, budget in budgets.items()}
    return in_one_unit(wishes, rooms)


def _for_the_first_round(bill: Bill, designs: Mapping[int, Design], points: Sequence[Point]) -> Bill:
    """For a precision, it is what the pilots of its points would take by themselves."""
    if not points[bill.points[0]].options.precision:
        return _without_tuning(bill, designs)
    pilots = [designs[point].budget for point in bill.points if point in designs]
    return bill._replace(shots=sum(pilot.shots + pilot.probes * sum(pilot.training_shots[0]) for pilot in pilots))


def _without_tuning(bill: Bill, designs: Mapping[int, Design]) -> Bill:
    return bill._replace(
        shots=bill.shots - sum(designs[point].tuning_bill for point in bill.points if point in designs)
    )


def _weights(designs: Mapping[int, Design], bills: Sequence[Bill]) -> dict[int, float]:
    weights: dict[int, float] = {}
    for bill in bills:
        if points := [point for point in bill.points if point in designs]:
            worth = np.array([designs[point].deviation for point in points]) ** (2 / 3)
            worth = np.clip(worth / np.median(worth), 1 / _WIDEST_WEIGHTS, _WIDEST_WEIGHTS)
            weights |= dict(zip(points, (bill.shots * worth / worth.sum()).tolist(), strict=True))
    return weights


def _wishes(
    cohort: Cohort, designs: Mapping[int, Design], weights: Mapping[int, float], is_one_bill: bool
) -> Iterator[tuple[int, Wish]]:
    budgets = {point: designs[point].budget for point in cohort.points}
    targets = {point: weights[point] * budget.target_total / budget.shots for point, budget in budgets.items()}
    unknown = [point for part in cohort.parts if part.earlier is None for point in part.points]
    training = float(np.linalg.norm([weights[point] - targets[point] for point in unknown]))
    if cohort.is_shared:
        training = max(training, _TRICKLE / (1 - _TRICKLE) * sum(targets.values()))
    sizes = np.array([sum(targets[point] for point in part.points) for part in cohort.parts])
    # With a bill each, no circuit pays for more than its share.
    worth = sizes * [designs[part.points[0]].teaches or 1 for part in cohort.parts] if is_one_bill else sizes
    for part, size, share in zip(cohort.parts, sizes, worth / worth.sum(), strict=True):
        of_training = share * training
        trainers = _trainers(part, 0.0 if is_one_bill else of_training / (of_training + size))
        circuits = _circuits(part, budgets[part.points[0]].circuits, share, len(trainers))
        for point in part.points:
            budget = _with_circuits(budgets[point], circuits * (point in trainers))
            target, others = targets[point], of_training / len(trainers) * (point in trainers)
            if not is_one_bill:
                whole = target * (of_training + size) / size
                others = min(others, _MOST_OF_A_TRAINER * whole)
                target = whole - others
            yield point, _wish(budgets[point], budget, target, others)


def _trainers(part: Part, share: float) -> set[int]:
    """A few points, spread through the part, that have this share of all its shots between them."""
    count = int(np.clip(round(share * len(part.points) / _SHARE_OF_A_TRAINER), 1, _MOST_TRAINERS))
    return {part.points[int((number + 0.5) * len(part.points) / count)] for number in range(count)}


def _circuits(part: Part, alone: int, share: float, trainers: int) -> int:
    """For each trainer. Every part has some of its own, which test the model on its gates and serve another ansatz."""
    wanted = max(2 * share * alone, FEWEST_CIRCUITS) if part.earlier is None else max(_TRICKLE_CIRCUITS, 4 * trainers)
    return min(max(_CIRCUITS_OF_A_TRAINER, -(-min(round(wanted), alone) // trainers)), alone)


def _wish(alone: Budget, budget: Budget, target: float, others: float) -> Wish:
    """In the proportions of the budget that the point would have `alone`, with these totals."""
    factor = others / (alone.shots - alone.target_total)
    return Wish.of(
        budget,
        np.array(alone.target_shots) * target / alone.target_total,
        np.array(alone.training_shots) * factor * alone.circuits / max(budget.circuits, 1),
        alone.readout_shots * factor,
    )


def _with_circuits(budget: Budget, circuits: int) -> Budget:
    if circuits:
        return attrs.evolve(budget, circuits=circuits)
    return budget.without_training()
