"""Lets the points of one compiled circuit learn its noise together, in one batch and from call to call."""

from collections import OrderedDict, defaultdict
from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.design import Design
from cdrframework.engine.design.rescaling import rescaled
from cdrframework.engine.measure.measured import Measured
from cdrframework.engine.train.pool import Pool

# What goes to new training circuits where there are earlier ones, and the most of any one point's bill.
_TRICKLE, _MOST_OF_A_BILL = 0.12, 0.5
_TRICKLE_CIRCUITS, _FEWEST_CIRCUITS, _MOST_TRAINERS = 12, 3, 16
_REMEMBERED_CIRCUITS, _REMEMBERED_TEMPLATES = 96, 16


@attrs.define
class Sharing:
    """Remembers each circuit's recent training data."""

    _recent: OrderedDict[Hashable, list[Pool]] = attrs.field(factory=OrderedDict)

    def with_shared_budgets(self, designs: Sequence[Design]) -> list[Design]:
        """A few points, spread through each group, train for all. Every point keeps within its own bill."""
        shared = list(designs)
        for key, members in _groups(designs).items():
            is_known = key in self._recent
            if len(members) == 1 and not is_known:
                continue
            budgets = {index: budget for index in members if (budget := designs[index].budget)}
            full = budgets[members[0]]
            bills = max(_TRICKLE * len(members), 0 if is_known else 1 - full.target_total / full.shots)
            count = int(np.clip(round(bills / 0.25), 1, min(len(members), _MOST_TRAINERS)))
            trainers = {members[int((number + 0.5) * len(members) / count)] for number in range(count)}
            total = min(full.circuits, max(_TRICKLE_CIRCUITS, 4 * count)) if is_known else full.circuits
            circuits, share = max(_FEWEST_CIRCUITS, -(-total // count)), min(bills / count, _MOST_OF_A_BILL)
            for index, budget in budgets.items():
                own = _divided(budget, circuits, share) if index in trainers else _divided(budget, 0, 0.0)
                shared[index] = attrs.evolve(designs[index], budget=own or budget)
        return shared

    def pools(self, measured: Sequence[Measured]) -> dict[int, Pool]:
        """For each point that has more to learn from than its own circuits."""
        pools: dict[int, Pool] = {}
        for key, members in _groups([one.design for one in measured]).items():
            earlier = self._recent.get(key, [])
            if earlier or len(members) > 1:
                pools |= dict.fromkeys(members, Pool.joined(earlier, _own_data(measured, members)))
        return pools

    def remember(self, measured: Sequence[Measured], outdated: set[int]) -> None:
        """`outdated` are the points that found the earlier data no longer to fit the device."""
        for key, members in _groups([one.design for one in measured]).items():
            earlier = self._recent.pop(key, [])
            if outdated.intersection(members):
                # The next call trains in full.
                continue
            recent = [*earlier, *_own_data(measured, members)]
            while sum(map(len, recent[1:])) >= _REMEMBERED_CIRCUITS:
                del recent[0]
            self._recent[key] = recent
            if len(self._recent) > _REMEMBERED_TEMPLATES:
                self._recent.popitem(last=False)


def _groups(designs: Sequence[Design]) -> dict[Hashable, list[int]]:
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, design in enumerate(designs):
        if design.shares_training and (budget := design.budget):
            terms = design.learnt_paulis.x.tobytes(), design.learnt_paulis.z.tobytes(), design.groups
            # Folds show the noise of an rzz at the point's own angle.
            rzz = design.template.angles[list(design.template.rzz_slots)].tobytes()
            groups[design.template.digest, rzz, terms, budget.noise_scales, budget.is_twirled].append(index)
    return groups


def _own_data(measured: Sequence[Measured], members: Sequence[int]) -> list[Pool]:
    return [Pool.of(measured[index].training) for index in members if len(measured[index].training.angles)]


def _divided(budget: Budget, circuits: int, share: float) -> Budget | None:
    """The same bill, with `share` of it for this many training circuits and for readout."""
    others = share * budget.shots / (budget.shots - budget.target_total)
    own = attrs.evolve(budget, circuits=circuits, readout_twirls=budget.readout_twirls if circuits else 0)
    return rescaled(
        own,
        np.array(budget.target_shots) * (1 - share) * budget.shots / budget.target_total,
        np.array(budget.training_shots) * others * budget.circuits / max(circuits, 1),
        budget.readout_shots * others,
    )
