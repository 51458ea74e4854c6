"""Chooses the shots of a job's rows, its *unit*. A request with more shots is sent as that many equal rows.

A small unit lets more requests into one job, where they take turns and see the same drift. But IBM counts every
row against its limits, and splits a job of many rows into sub-jobs, each of which it bills.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from cdrframework import Request

# How many requests there are, by the point that pays for them and by their shots.
_Sizes: TypeAlias = Counter[tuple[str, int]]

# Rows for each request, on average; and the share of a point's shots that rounding to the unit may leave unspent.
_MOST_REPEATS, _MOST_UNSPENT = 8, 0.02


def by_unit(requests: Sequence[Request]) -> list[tuple[int, list[Request]]]:
    """Units, with their requests in order. A target and its training circuits are never parted."""
    sizes_of: dict[str, _Sizes] = defaultdict(Counter)
    for request in requests:
        sizes_of[_sweep_of(request)][request.key.partition("/")[0], request.shots] += 1
    if unit := _exact_unit(_total(list(sizes_of.values()))):
        return [(unit, list(requests))]
    sweeps_of: dict[int, list[str]] = defaultdict(list)
    for sweep, sizes in sizes_of.items():
        sweeps_of[_unit(sizes, math.inf) or 1].append(sweep)
    groups: list[tuple[int, _Sizes, set[str]]] = []
    for unit, sweeps in sorted(sweeps_of.items()):
        sizes = _total([sizes_of[sweep] for sweep in sweeps])
        for index, (other_unit, other_sizes, others) in enumerate(groups):
            both, apart = sizes + other_sizes, _rows(sizes, unit) + _rows(other_sizes, other_unit)
            if shared := _unit(both, max(apart, _MOST_REPEATS * both.total())):
                groups[index] = shared, both, others | set(sweeps)
                break
        else:
            groups.append((unit, sizes, set(sweeps)))
    return [(unit, [request for request in requests if _sweep_of(request) in sweeps]) for unit, _, sweeps in groups]


def _sweep_of(request: Request) -> str:
    """A key names the point, then its rows or the check of its tuning, and last the request."""
    return "/".join(request.key.split("/")[:-1][:2])


def _exact_unit(sizes: _Sizes) -> int | None:
    unit = math.gcd(*(shots for _, shots in sizes))
    return unit if unit and _rows(sizes, unit) <= _MOST_REPEATS * sizes.total() else None


def _unit(sizes: _Sizes, most_rows: float) -> int | None:
    """One that spends every shot, or else the largest that spends nearly all. None if it takes too many rows."""
    if exact := _exact_unit(sizes):
        return exact
    payers = np.unique([payer for payer, _ in sizes], return_inverse=True)[1]
    shots, counts = np.array([shots for _, shots in sizes]), np.array(list(sizes.values()))
    allowed, unit = _MOST_UNSPENT * np.bincount(payers, counts * shots), int(shots.min())
    while counts @ (shots // unit) <= most_rows:
        if (np.bincount(payers, counts * (shots % unit)) <= allowed).all():
            return unit
        # Until some request gets another row, a smaller unit only spends less.
        unit = int((shots // (shots // unit + 1)).max())
    return None


def _rows(sizes: _Sizes, unit: int) -> int:
    return sum(count * (shots // unit) for (_, shots), count in sizes.items())


def _total(parts: Sequence[_Sizes]) -> _Sizes:
    total: _Sizes = Counter()
    for sizes in parts:
        total.update(sizes)
    return total
