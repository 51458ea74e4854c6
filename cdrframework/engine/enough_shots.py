"""Turns a refusal for too few shots into one that names a bill which is enough.

A bill is shared out between circuits, references, checks and tuning, and what each needs depends on the bill in turn.
So a number is named only once the whole call has been designed with it.
"""

import math
from collections.abc import Callable, Sequence

import attrs

from cdrframework.engine.options import MOST_SHOTS, Options
from cdrframework.engine.point import Point
from cdrframework.errors import CDRError, TooFewShots

_LEAST_GROWTH = 1.05


def refusal_for(
    lack: TooFewShots, points: Sequence[Point], options: Options, design: Callable[[list[Point]], object]
) -> CDRError:
    """`options` are the caller's. `design` raises where the points that it is given have too few shots."""
    shots = given = options.shots_per_circuit or options.bill
    latest: TooFewShots | None = lack
    while latest is not None and shots < MOST_SHOTS:
        shots = min(_rounded_up(shots * max(latest.factor, _LEAST_GROWTH)), MOST_SHOTS)
        latest = _lack_in(design, [_scaled(point, shots, given) for point in points])
    each = " per circuit" * bool(options.shots_per_circuit)
    circuits = f" for {len(points)} circuits" * (bool(points) and points[0].sharers > 1)
    otherwise = f", or {lack.otherwise}" * bool(lack.otherwise)
    return CDRError(f"{given} shots{each} are too few{circuits}. {lack} Give at least {shots}{otherwise}.")


def _lack_in(design: Callable[[list[Point]], object], points: list[Point]) -> TooFewShots | None:
    """Any other refusal is raised: more shots would only have led to it."""
    try:
        design(points)
    except TooFewShots as lack:
        return lack
    return None


def _scaled(point: Point, shots: int, given: int) -> Point:
    """A problem's point may have the bills of several tasks."""
    if point.options.shots_per_circuit:
        return attrs.evolve(point, options=attrs.evolve(point.options, shots_per_circuit=shots))
    bill = min(point.options.bill * shots // given, MOST_SHOTS)
    return attrs.evolve(point, options=attrs.evolve(point.options, shots=bill))


def _rounded_up(shots: float) -> int:
    """To two digits."""
    unit = int(10 ** max(math.floor(math.log10(shots)) - 1, 0))
    return math.ceil(shots / unit - 1e-9) * unit
