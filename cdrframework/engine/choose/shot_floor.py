"""Budgets for a device that refuses a circuit with few shots."""

from collections.abc import Iterator

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.choose.budget import FEWEST_SHOTS, Budget, allocate
from cdrframework.engine.choose.rescaling import scaled
from cdrframework.engine.options import Options
from cdrframework.errors import TooFewShots
from cdrframework.extension.ansatz import Demand
from cdrframework.extension.generator import Needs

_FEWEST_TWIRLS, _FEWEST_CIRCUITS = 4, 6


def allocate_above(
    floor: int, options: Options, shots: int, needs: Needs, demand: Demand, weights: FloatArray
) -> Budget:
    """As `allocate`, but no request has fewer shots than `floor`, in this round or a later one."""
    if floor <= FEWEST_SHOTS:
        return allocate(options, shots, needs, demand, weights)
    for thinner in _ever_thinner(demand):
        budget = attrs.evolve(allocate(options, shots, needs, thinner, weights), shot_floor=floor)
        if _smallest_request(budget) >= floor:
            return budget
        # Beyond this, the floor would undo the shares that the ansatz asked for.
        if 2 * _cheapest(budget) <= shots:
            break
    if options.shots_per_circuit is not None:
        raise TooFewShots(
            f"The device takes no fewer than {floor} shots for a circuit, and each twirl is one.",
            floor * max(1, budget.target_twirls) / options.shots_per_circuit,
        )
    factor = 1.0
    while (raised := scaled(budget, factor)) is not None:
        if raised.shots + budget.probes * sum(raised.training_shots[0]) <= shots:
            return attrs.evolve(raised, probes=budget.probes)
        factor *= 0.95
    raise TooFewShots(
        f"The device takes no fewer than {floor} shots for a circuit, and a target comes to "
        f"{_cheapest(budget) // floor} with its twirls and training circuits.",
        2 * _cheapest(budget) / shots,
        "ask for fewer twirls or training circuits",
    )


def _ever_thinner(demand: Demand) -> Iterator[Demand]:
    yield demand
    while demand.twirls >= 2 * _FEWEST_TWIRLS or demand.circuits > _FEWEST_CIRCUITS:
        twirls = demand.twirls // 2 if demand.twirls >= 2 * _FEWEST_TWIRLS else demand.twirls
        circuits = max(min(demand.circuits, _FEWEST_CIRCUITS), demand.circuits * 3 // 4)
        yield (demand := attrs.evolve(demand, twirls=twirls, circuits=circuits))


def _smallest_request(budget: Budget) -> int:
    readout = [budget.readout_shots] if budget.readout_twirls else []
    return int(min(*np.ravel([budget.target_shots, budget.training_shots]), *readout))


def _cheapest(budget: Budget) -> int:
    return budget.fewest_shots + budget.probes * len(budget.training_shots[0]) * budget.shot_floor
