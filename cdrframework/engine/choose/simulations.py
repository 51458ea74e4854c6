"""Chooses the simulator, and how many rotations a training circuit can afford to keep."""

import math
from bisect import bisect_left
from collections.abc import Callable, Hashable, Sequence

import attrs

from cdrframework.engine.plugins import cost_of
from cdrframework.engine.prepare.prepared import Prepared
from cdrframework.engine.recent import Recent
from cdrframework.errors import CDRError
from cdrframework.extension.returns import returned
from cdrframework.extension.simulator import ClassicalSimulator, Evaluator

_HOPELESS_SECONDS = 3600.0
# Of a value that counts as exact. It is below the noise of a million shots.
EXACT_WITHIN = 5e-4


@attrs.frozen
class Simulations:
    """Costs and evaluators hold for any angles, so all points of a circuit share them, and so do later calls."""

    simulators: Sequence[ClassicalSimulator]
    _costs: Recent[list[float]] = attrs.field(factory=Recent, init=False)
    _evaluators: Recent[Evaluator] = attrs.field(factory=Recent, init=False)

    def cheapest(self, prepared: Prepared, kept: int) -> ClassicalSimulator:
        costs = self._seconds(prepared, kept)
        return self.simulators[costs.index(min(costs))]

    def evaluator(self, prepared: Prepared, simulator: ClassicalSimulator) -> Evaluator:
        return self._evaluators.get((id(simulator), _key(prepared)), lambda: evaluator_of(simulator, prepared))

    def kept(self, prepared: Prepared, rows: int, wanted: int | None, classical_seconds: float) -> int:
        """The `wanted` rotations; or up to half of all, if so many `rows` can be simulated in time."""

        def seconds(kept: int) -> float:
            return rows * min(self._seconds(prepared, kept))

        kept = wanted
        if kept is None:
            kept = _most_affordable(prepared.rotations // 2, lambda kept: seconds(kept) <= classical_seconds)
        if (needed := seconds(kept)) > max(_HOPELESS_SECONDS, classical_seconds):
            names = " or ".join(type(simulator).__name__ for simulator in self.simulators)
            outlook = (
                f"would take about {needed:.2g} s. Raise classical_seconds beyond that, keep"
                if needed < math.inf
                else "are beyond its limits. Keep"
            )
            raise CDRError(
                f"The job is too big for the simulator ({names}): {rows} circuits that keep {kept} rotations "
                f"{outlook} fewer rotations, or name another simulator."
            )
        return kept

    def _seconds(self, prepared: Prepared, kept: int) -> list[float]:
        """Of one row, by simulator."""
        is_only = len(self.simulators) == 1
        return self._costs.get(
            (kept, _key(prepared)),
            lambda: [cost_of(simulator, *prepared.compact, kept, is_only=is_only) for simulator in self.simulators],
        )


def evaluator_of(simulator: ClassicalSimulator, prepared: Prepared) -> Evaluator:
    return returned(simulator, "simulator.prepare", simulator.prepare(*prepared.compact))


def _key(prepared: Prepared) -> Hashable:
    return prepared.template.digest, prepared.paulis.x.tobytes(), prepared.paulis.z.tobytes()


def _most_affordable(most: int, is_affordable: Callable[[int], bool]) -> int:
    """By bisection, since each count that is far too high takes a simulator a second or more to turn down."""
    if most == 0 or is_affordable(most):
        return most
    counts = [most * 4 // 5]
    while counts[-1]:
        counts.append(counts[-1] * 4 // 5)
    return counts[bisect_left(counts, True, hi=len(counts) - 1, key=is_affordable)]
