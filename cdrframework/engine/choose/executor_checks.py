"""Makes room in a budget for the circuits that check the executor."""

import math

import attrs
import numpy as np

from cdrframework.circuits.template import Template
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.choose.rescaling import Wish, in_units_of

_PATTERNS, _CHAINS = 8, 3
# Of the bill: what each request should have, and the most that all of them may take.
_SHARE_OF_EACH, _MOST_SHARE = 0.005, 0.1
# Fewer for a request would show next to nothing.
_FEWEST_SHOTS = 12


def with_executor_checks(budget: Budget, template: Template, shots: int) -> Budget:
    """Within the same `shots`. Their requests are whole units of the budget, so they fit into the same jobs.

    A readout circuit does the work of the patterns. Where the units are too few, the patterns go first.
    """
    chains = _CHAINS * any(gate.is_entangling and gate.name != "rzz" for gate in template.gates)
    plain = Wish.scaling(budget, 1, 1)
    units = plain.shots.astype(np.int64) // (unit := math.gcd(*map(int, plain.shots)))
    before = int(units @ plain.requests)
    units[-1] = units[-1] or max(round(_SHARE_OF_EACH * before), math.ceil(_FEWEST_SHOTS / unit))
    if units[-1] * unit < _FEWEST_SHOTS:
        return budget
    for patterns in (0 if budget.readout_twirls else _PATTERNS, 0):
        wish = plain._replace(budget=attrs.evolve(budget, patterns=patterns, chains=chains))
        after = int(units @ wish.requests)
        if before < after <= before / (1 - _MOST_SHARE) and shots // after >= budget.shot_floor:
            return in_units_of(shots // after, wish._replace(shots=units.astype(float)), shots)
    return budget
