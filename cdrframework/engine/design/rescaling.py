"""A budget's circuits with other numbers of shots."""

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.engine.design.budget import Budget

_WIDEST_RATIO = 256


def rescaled(budget: Budget, target: FloatArray, training: FloatArray, readout: float) -> Budget | None:
    """Near these shots for each request, as multiples of one unit, and no more in all. None if they are too few."""
    wanted = np.array([*np.ravel(target), *np.ravel(training), readout], dtype=float)
    counts = np.repeat(
        [budget.copies[0], budget.copies[1:].sum(), budget.readout_twirls], [target.size, target.size, 1]
    )
    total, used = wanted @ counts, wanted[counts > 0]
    if total < budget.shot_floor * counts.sum():
        return None
    step = max(used.min(), used.max() / _WIDEST_RATIO, budget.shot_floor)
    while (
        unit := int(total / ((units := np.maximum(np.round(wanted / step), 1)) @ counts) + 1e-9)
    ) < budget.shot_floor:
        step *= 1.2
    shots = (units * unit).astype(np.int64)
    target_shots, training_shots = shots[:-1].reshape(2, *target.shape).tolist()
    readout_shots = int(shots[-1]) if budget.readout_twirls else 0
    return attrs.evolve(
        budget, probes=0, target_shots=target_shots, training_shots=training_shots, readout_shots=readout_shots
    )


def scaled(budget: Budget, factor: float) -> Budget | None:
    """In the same proportions."""
    target, training = np.array([budget.target_shots, budget.training_shots]) * factor
    return rescaled(budget, target, training, factor * budget.readout_shots)
