"""Gives each cohort its checks: other rows of its longest circuit, the host, on the same levels and settings.

The targets are designed on what the checks leave of the bill. In each round, the checks then get their share of what
the cohort spends, so no bill is exceeded, whatever a precision or a top-up decides.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.circuits.angles import CLIFFORD_TOLERANCE
from cdrframework.circuits.template import Template
from cdrframework.data.checks import KnownRow
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.choose.check_rows import known_rows
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.levels import draw_half_turns
from cdrframework.engine.choose.rescaling import Wish, in_units_of
from cdrframework.engine.choose.simulations import Simulations
from cdrframework.errors import TooFewShots

# A miss is judged by the normal distribution's far tail, which takes a few hundred shots to hold.
_FEWEST_SHOTS = 300
_FOR_ROUNDING = 1.1
_FEWEST_TWIRLS, _ENOUGH_TWIRLS = 4, 16
NO_CHECK = (
    "validate found no circuit to check the method on. A check has the target's gates, at most half of its rotations, "
    "and a known value that is not near zero, and it is no training circuit. This circuit has too few rotations for "
    "that, or the simulator cannot solve them in time. Leave validate out, or raise classical_seconds."
)


class Checks(NamedTuple):
    """The `payers` are the cohort's points. Each of the `rows` has `half_turns`, and at first the `budget`."""

    payers: tuple[int, ...]
    share: float
    budget: Budget
    rows: Sequence[KnownRow]
    half_turns: Sequence[BoolArray]

    def budget_beside(self, spent: Sequence[Budget]) -> Budget | None:
        """Each row's, in a round in which the payers have these. None if that leaves too little."""
        return _with_shots(self.budget, _shots_beside(spent, self.share) // len(self.rows), _unit_of(spent))


class Offer(NamedTuple):
    """Checks before the training circuits are known. Each has several `candidates`."""

    payers: tuple[int, ...]
    share: float
    budget: Budget
    candidates: Sequence[Sequence[KnownRow]]

    def taken(self, template: Template, seen: Sequence[FloatArray], rng: np.random.Generator) -> Checks | None:
        """The first candidate of each that is none of the rows `seen`, nor a twirl of one, nor an earlier check."""
        rows, others = [], [angles for angles in seen if angles.shape == template.angles.shape]
        for candidates in self.candidates:
            if new := [row for row in candidates if not any(_is_a_twirl_of(row.angles, other) for other in others)]:
                rows.append(new[0])
                others.append(new[0].angles)
        half_turns = [draw_half_turns(template, self.budget, rng) for _ in rows]
        return Checks(self.payers, self.share, self.budget, rows, half_turns) if rows else None


def host_among(targets: Mapping[int, Design]) -> int:
    return max(targets, key=lambda point: (len(targets[point].template.gates), targets[point].rotations))


def offer_for(host: Design, payers: Mapping[int, Design], share: float, simulations: Simulations) -> Offer | None:
    """With fewer checks where the shots are few. None for a circuit that has no check."""
    spent = [design.budget for design in payers.values()]
    shots, unit = _shots_beside(spent, share), _unit_of(spent)
    fewest = max(_FEWEST_SHOTS, _thinned(host.budget, 0, unit).fewest_shots)
    if shots < fewest:
        cause = f"validate has {shots} shots for its checks, and one check takes {fewest}."
        # A budget is rounded down to its units, so a larger bill may leave the checks a little less.
        raise TooFewShots(cause, _FOR_ROUNDING * fewest / max(shots, 1), "leave validate out")
    if not (candidates := known_rows(host, simulations)[: shots // fewest]):
        return None
    each = shots // len(candidates)
    if (budget := _with_shots(_thinned(host.budget, each, unit), each, unit)) is None:
        return None
    # What rounding to the unit has left buys further blocks of twirls.
    blocks = budget.target_twirls * each // budget.target_total // budget.twirl_block
    twirls = min(blocks * budget.twirl_block, host.budget.target_twirls)
    return Offer(tuple(payers), share, attrs.evolve(budget, target_twirls=twirls), candidates)


def _is_a_twirl_of(angles: FloatArray, other: FloatArray) -> bool:
    return bool((np.abs(np.sin(angles - other)) <= CLIFFORD_TOLERANCE).all())


def _shots_beside(spent: Sequence[Budget], share: float) -> int:
    return int(sum(budget.shots for budget in spent) * share / (1 - share))


def _unit_of(budgets: Sequence[Budget]) -> int:
    wishes = [Wish.scaling(budget, 1, 1) for budget in budgets]
    return math.gcd(*(int(shots) for wish in wishes for shots in wish.shots[wish.requests > 0]))


def _thinned(host: Budget, shots: int, unit: int) -> Budget:
    """The host's own circuit alone, with so few twirls that each request can have a `unit` of these `shots`.

    It then joins the others' jobs. Enough twirls are worth more than the exact proportions of the levels.
    """
    requests, twirls, block = np.array(host.target_shots), host.target_twirls, host.twirl_block
    while twirls >= 2 * _FEWEST_TWIRLS:
        units = requests.sum() / requests.min() if twirls > _ENOUGH_TWIRLS else requests.size
        if twirls * units * unit <= shots:
            break
        twirls, block = twirls // 2, max(block // 2, 1)
    repeats = host.target_repeats if host.target_repeats * requests.size * unit <= shots else 1
    return attrs.evolve(host.without_training(), target_twirls=twirls, twirl_block=block, target_repeats=repeats)


def _with_shots(budget: Budget, shots: int, unit: int) -> Budget | None:
    wish = Wish.scaling(budget, shots / budget.target_total, 0)
    unit = min(unit, shots // int(wish.requests.sum()))
    return in_units_of(unit, wish, shots) if unit >= budget.shot_floor else None
