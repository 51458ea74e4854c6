"""Packs requests into as few jobs as the limits allow, and keeps their order in time.

The requests come interleaved, so that a drift touches the target and its training circuits alike. Each job
takes the next slice of them, and so does each round of pubs in a job.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cdrframework import CDRError, Request
from cdrplugins.executors.devices.limits import Limits, circuit_of


class Part(NamedTuple):
    """Equal rows of one request. They stand for `share` of the shots that are `left` of it, which is usually all."""

    request: Request
    rows: int
    share: int
    left: int


class PackedJob(NamedTuple):
    """Each pub is one template and setting. Every row has `shots`, as providers demand."""

    shots: int
    pubs: list[list[Part]]

    @property
    def parts(self) -> list[Part]:
        return [part for pub in self.pubs for part in pub]

    def rng(self, seed: int | None) -> np.random.Generator:
        """For a simulator with the user's `seed`. Two jobs that share a request still get different streams."""
        first = self.pubs[0][0]
        return np.random.default_rng((first.request.seed, seed or 0, first.left))


def pack(requests: Sequence[Request], limits: Limits) -> list[PackedJob]:
    position = {request.key: index for index, request in enumerate(requests)}
    jobs = []
    for unit, members in _by_unit(requests).items():
        longest = max(limits.size_of(request).seconds for request in members)
        most = min(limits.shots, limits.executions, limits.seconds / longest if longest else math.inf)
        shots = _shots_of_a_row(unit, max(1, int(most)))
        jobs += [PackedJob(shots, _in_rounds(parts, limits.rounds)) for parts in _filled(members, shots, limits)]
    return sorted(jobs, key=lambda job: position[job.pubs[0][0].request.key])


def _by_unit(requests: Sequence[Request]) -> dict[int, list[Request]]:
    """Shares a unit of shots as widely as it can without cutting any request into crumbs.

    Requests with different units go into different jobs, so one circuit's are kept together wherever they can be.
    """
    sizes_of: dict[str, set[int]] = {}
    for request in requests:
        sizes_of.setdefault(_owner(request), set()).add(request.shots)
    own_units = {
        owner: dict.fromkeys(sizes, math.gcd(*sizes)) if _divide_well(sizes) else _shared_units(sizes)
        for owner, sizes in sizes_of.items()
    }
    shared = _shared_units({unit for units in own_units.values() for unit in units.values()})
    members: dict[int, list[Request]] = {}
    for request in requests:
        members.setdefault(shared[own_units[_owner(request)][request.shots]], []).append(request)
    return members


def _owner(request: Request) -> str:
    return request.key.partition("/")[0]


def _divide_well(sizes: Iterable[int]) -> bool:
    return 8 * math.gcd(*sizes) >= min(sizes)


def _shared_units(sizes: set[int]) -> dict[int, int]:
    groups: list[list[int]] = []
    for size in sorted(sizes):
        if group := next((group for group in groups if _divide_well([size, *group])), None):
            group.append(size)
        else:
            groups.append([size])
    return {size: math.gcd(*group) for group in groups for size in group}


def _shots_of_a_row(unit: int, most: int) -> int:
    """A divisor of the unit if a large one fits. Otherwise a few shots are left unspent, rather than many rows paid."""
    fewest = -(-unit // most)
    return unit // next((rows for rows in range(fewest, 2 * fewest) if unit % rows == 0), fewest)


def _filled(requests: Sequence[Request], shots: int, limits: Limits) -> Iterator[list[Part]]:
    empty = (limits.executions, limits.rows, limits.seconds, limits.instructions, limits.entanglers, limits.bytes)
    parts: list[Part] = []
    room: Sequence[float] = empty
    uses: Counter[Hashable] = Counter()
    for request in requests:
        size, circuit = limits.size_of(request), circuit_of(request)
        row = (shots, 1, shots * size.seconds, size.instructions, size.entanglers, size.row_bytes)
        if not (fit_alone := _fitting(row, _less_bytes(empty, size.circuit_bytes))):
            raise CDRError(
                f"A single circuit, with {len(request.template.gates)} gates, is more than one job may hold. "
                "Use a shorter circuit or lower noise_scales, or raise max_execution_time."
            )
        rows_left, shots_left = request.shots // shots, request.shots
        while rows_left:
            # A circuit is sent once in each round.
            free = _less_bytes(room, size.circuit_bytes * (uses[circuit] < (limits.rounds or math.inf)))
            rows = min(rows_left, _fitting(row, free))
            if not rows or rows < rows_left <= fit_alone:
                yield parts
                parts, room, uses = [], empty, Counter()
                continue
            parts.append(Part(request, rows, shots_left if rows == rows_left else rows * shots, shots_left))
            room = [left - rows * taken for left, taken in zip(free, row, strict=True)]
            uses[circuit] += 1
            rows_left, shots_left = rows_left - rows, shots_left - rows * shots
    yield parts


def _less_bytes(room: Sequence[float], taken: int) -> Sequence[float]:
    return (*room[:-1], room[-1] - taken)


def _fitting(row: Sequence[float], room: Sequence[float]) -> int:
    if room[-1] < 0:
        return 0
    return max(0, math.floor(min(left / taken for left, taken in zip(room, row, strict=True) if taken) + 1e-9))


def _in_rounds(parts: Sequence[Part], most_rounds: int | None) -> list[list[Part]]:
    """Every other round takes the circuits in reverse, so that a steady drift favours none of them."""
    if most_rounds is None:
        return [[part] for part in parts]
    rank = {circuit: index for index, circuit in enumerate(dict.fromkeys(circuit_of(one.request) for one in parts))}
    rounds = max(1, min(most_rounds, len(parts) // len(rank)) // 2 * 2)

    def turn(index: int) -> tuple[int, int]:
        own = index * rounds // len(parts)
        return own, (-1) ** own * rank[circuit_of(parts[index].request)]

    pubs: list[list[Part]] = []
    for part in (parts[index] for index in sorted(range(len(parts)), key=turn)):
        if not pubs or circuit_of(pubs[-1][0].request) != circuit_of(part.request):
            pubs.append([])
        pubs[-1].append(part)
    return pubs
