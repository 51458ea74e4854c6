"""Budgets' circuits with other numbers of shots."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.point import Bill

_WIDEST_RATIO = 256
# Of a request on average, where each unit is sent as a row of its own.
_MOST_UNITS = 6
_MOST_FOR_A_CHECK = 0.05
_PILOT_SHARE, _LARGEST_PILOT = 0.25, 500_000


class Wish(NamedTuple):
    """The shots that each request of a budget should have: the target's, the training circuits', and readout's."""

    budget: Budget
    shots: FloatArray

    @classmethod
    def of(cls, budget: Budget, target: FloatArray, training: FloatArray, readout: float) -> Self:
        return cls(budget, np.array([*np.ravel(target), *np.ravel(training), readout], dtype=float))

    @classmethod
    def scaling(cls, budget: Budget, target: float, others: float) -> Self:
        """The budget's own shots, times a factor for the target and one for all else."""
        own_target, training = np.array([budget.target_shots, budget.training_shots])
        return cls.of(budget, target * own_target, others * training, others * budget.readout_shots)

    @property
    def requests(self) -> IntArray:
        """How many have each of the `shots`."""
        budget, (levels, settings) = self.budget, np.shape(self.budget.target_shots)
        counts = [budget.repetitions[0], budget.repetitions[1:].sum(), budget.side_requests]
        requests = np.repeat(counts, [levels * settings, levels * settings, 1])
        requests[levels * settings :][:settings] += budget.probes
        return requests

    @property
    def total(self) -> float:
        return float(self.shots @ self.requests)

    def granted(self, shots: IntArray) -> Budget:
        target, training = shots[:-1].reshape(2, *np.shape(self.budget.target_shots)).tolist()
        readout = int(shots[-1]) if self.budget.side_requests else 0
        return attrs.evolve(self.budget, target_shots=target, training_shots=training, readout_shots=readout)


def in_one_unit(wishes: Mapping[int, Wish], bills: Sequence[Bill]) -> dict[int, Budget]:
    """By point, near its wish. All requests are multiples of one unit, since a device's job has equal shots throughout.

    No bill is exceeded, and the points of one that cannot pay for their requests are left out.
    """
    floor = max((wish.budget.shot_floor for wish in wishes.values()), default=1)
    accounts = [
        _Account.of(of_bill, bill.shots)
        for bill in bills
        if (of_bill := {point: wishes[point] for point in bill.points if point in wishes})
    ]
    if not (accounts := [account for account in accounts if account.most >= floor * account.requests.sum()]):
        return {}
    used = np.concatenate([account.wanted[account.requests > 0] for account in accounts])
    step = max(used.min(), used.max() / _WIDEST_RATIO, floor, _least_unit(list(wishes.values())))
    totals = [account.total(step) for account in accounts]
    while (unit := min(account.unit(step, total) for account, total in zip(accounts, totals, strict=True))) < floor:
        step *= 1.2
    budgets = {}
    for account, total in zip(accounts, totals, strict=True):
        units = account.rounded(step) if len(wishes) == 1 else account.filled(int(total / unit + 1e-9))
        ends = np.cumsum([len(wish.shots) for wish in account.wishes.values()])
        for (point, wish), shots in zip(account.wishes.items(), np.split(unit * units, ends[:-1]), strict=True):
            budgets[point] = wish.granted(shots)
    return budgets


def scaled(budget: Budget, factor: float) -> Budget | None:
    """In the same proportions, and without probes. None if the shots are too few."""
    wish = Wish.scaling(attrs.evolve(budget, probes=0), factor, factor)
    return in_one_unit({0: wish}, [Bill((0,), int(wish.total + 1e-6))]).get(0)


def for_repeated_rows(budget: Budget) -> Budget:
    """For a device that sends a row for each unit. The smallest requests grow, where the others would be many rows."""
    wish = Wish.scaling(budget := attrs.evolve(budget, repeats_rows=True), 1, 1)
    if wish.shots[wish.requests > 0].min() >= _least_unit([wish]):
        return budget
    return in_one_unit({0: wish}, [Bill((0,), round(wish.total))])[0]


def beside_a_check(budget: Budget, requests: int, shots: int) -> tuple[Budget, int]:
    """With the same total, and a unit that the check's `requests`, of `shots` each, can share. Also their new shots.

    A check below the unit would queue as a job by itself, and miss the drift that it is there to see.
    """
    wish = Wish.scaling(budget, 1, 1)
    if not 0 < shots < math.gcd(*map(int, wish.shots[wish.requests > 0])):
        return budget, shots
    unit = max(shots, math.ceil(_least_unit([wish])))
    extra = requests * (unit - shots)
    if extra > _MOST_FOR_A_CHECK * wish.total or wish.total - extra < unit * wish.requests.sum():
        return budget, shots
    return in_units_of(unit, wish, round(wish.total) - extra), unit


def in_units_of(unit: int, wish: Wish, shots: int) -> Budget:
    """With up to so many `shots`, which must pay a `unit` for each request."""
    return wish.granted(unit * _Account.of({0: wish}, shots).filled(shots // unit))


def pilot_of(budget: Budget) -> Budget:
    """The first round towards a precision."""
    shots = max(min(_PILOT_SHARE * budget.shots, _LARGEST_PILOT), 2 * budget.fewest_shots)
    pilot = scaled(budget, shots / budget.shots)
    return attrs.evolve(pilot, probes=budget.probes) if pilot and pilot.shots < budget.shots else budget


def _least_unit(wishes: Sequence[Wish]) -> float:
    if not any(wish.budget.repeats_rows for wish in wishes):
        return 0.0
    return sum(wish.total for wish in wishes) / sum(int(wish.requests.sum()) for wish in wishes) / _MOST_UNITS


class _Account(NamedTuple):
    """The wishes of one bill, end to end."""

    wishes: Mapping[int, Wish]
    wanted: FloatArray
    requests: IntArray
    most: int

    @classmethod
    def of(cls, wishes: Mapping[int, Wish], most: int) -> Self:
        wanted = np.concatenate([wish.shots for wish in wishes.values()])
        return cls(wishes, wanted, np.concatenate([wish.requests for wish in wishes.values()]), most)

    def total(self, step: float) -> float:
        """What is wished for; or more, where that would not give each request one step."""
        return min(max(float(self.wanted @ self.requests), step * float(self.requests.sum())), self.most)

    def rounded(self, step: float) -> IntArray:
        return np.asarray(np.maximum(np.round(self.wanted / step), 1), dtype=np.int64)

    def unit(self, step: float, total: float) -> int:
        return int(total / (self.rounded(step) @ self.requests) + 1e-9)

    def filled(self, units: int) -> IntArray:
        """As many of the `units` as can be placed, in the wanted proportions."""
        low, high = float(self.wanted @ self.requests) / (2 * units), 2 * float(self.wanted.max())
        for _ in range(60):
            middle = (low * high) ** 0.5
            low, high = (low, middle) if self.rounded(middle) @ self.requests <= units else (middle, high)
        placed = self.rounded(high)
        left = units - int(placed @ self.requests)
        for entry in np.argsort(placed - self.wanted / high, kind="stable"):
            if 0 < self.requests[entry] <= left:
                placed[entry] += 1
                left -= self.requests[entry]
        return placed
