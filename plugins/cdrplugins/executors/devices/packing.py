"""Packs requests into as few jobs as the limits allow, and keeps their order in time.

The requests come interleaved, so that a drift touches the target and its training circuits alike. Each job
takes the next slice of them, and so does each round of pubs in a job. Where each row is billed, no
request is cut to fit another, and jobs of different shots take turns instead.
"""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cdrframework import CDRError, Request
from cdrplugins.executors.devices.device import SECONDS_FOR_A_JOB
from cdrplugins.executors.devices.limits import ROUNDS, Limits, circuit_of
from cdrplugins.executors.devices.units import by_unit

_ROWS_WORTH_A_JOB = 8
_JOB_LIMITS = ("executions", "rows", "seconds", "instructions", "entanglers", "gates", "bytes")
_SHORTEN = "Use a shorter circuit or lower noise_scales"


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

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    def seconds(self, limits: Limits) -> float:
        """Of the device's time."""
        each = sum(part.rows * limits.size_of(part.request).seconds for part in self.parts)
        return SECONDS_FOR_A_JOB + self.shots * each

    def rng(self, seed: int | None) -> np.random.Generator:
        """For a simulator with the user's `seed`. Two jobs that share a request still get different streams."""
        first = self.pubs[0][0]
        return np.random.default_rng((first.request.seed, seed or 0, first.left))


def pack(requests: Sequence[Request], limits: Limits) -> list[PackedJob]:
    if not requests:
        return []
    if limits.bills_rows or (jobs := _with_repeated_rows(requests, limits)) is None:
        return _row_by_row(requests, limits)
    # Where rows are bound one by one, a job holds few of them, and repeats can cost more jobs than they save.
    return jobs if limits.rounds else min(jobs, _row_by_row(requests, limits), key=len)


def _with_repeated_rows(requests: Sequence[Request], limits: Limits) -> list[PackedJob] | None:
    """None where a row would have fewer shots than the device takes."""
    position = {request.key: index for index, request in enumerate(requests)}
    jobs = []
    for unit, members in by_unit(requests):
        if (shots := _shots_of_a_row(unit, _most_shots(members, limits))) < limits.fewest_shots:
            return None
        jobs += [PackedJob(shots, _in_rounds(parts, limits.rounds)) for parts in _filled(members, shots, limits)]
    return sorted(jobs, key=lambda job: position[job.pubs[0][0].request.key])


def _row_by_row(requests: Sequence[Request], limits: Limits) -> list[PackedJob]:
    """A request has several rows only where the device does not take its shots in one."""
    most = _most_shots(requests, limits)
    # Only a run that was designed without the device's floor has a request below it.
    shots = [max(one.shots // -(-one.shots // most), limits.fewest_shots) for one in requests]
    turns = _in_turns(shots, min(ROUNDS, max(2, len(shots) // len(set(shots)) // _ROWS_WORTH_A_JOB)))
    return [
        PackedJob(shots[turn[0]], [[part] for part in parts])
        for turn in turns
        for parts in _filled([requests[index] for index in turn], shots[turn[0]], limits)
    ]


def _most_shots(requests: Sequence[Request], limits: Limits) -> int:
    longest = max(limits.size_of(request).seconds for request in requests)
    return max(1, int(min(limits.shots, limits.executions, limits.seconds / longest if longest else math.inf)))


def _shots_of_a_row(unit: int, most: int) -> int:
    """A divisor of the unit if a large one fits. Otherwise a few shots are left unspent, rather than many rows paid."""
    fewest = -(-unit // most)
    return unit // next((rows for rows in range(fewest, 2 * fewest) if unit % rows == 0), fewest)


def _filled(requests: Sequence[Request], shots: int, limits: Limits) -> Iterator[list[Part]]:
    empty = [getattr(limits, name) for name in _JOB_LIMITS]
    parts: list[Part] = []
    room: Sequence[float] = empty
    uses: Counter[Hashable] = Counter()
    for request in requests:
        size, circuit = limits.size_of(request), circuit_of(request)
        row = (shots, 1, shots * size.seconds, size.instructions, size.entanglers, size.gates, size.row_bytes)
        if size.gates > limits.row_gates:
            raise CDRError(
                f"A circuit of this run has {size.gates} of the device's gates, with its folds and change of basis, "
                f"and the device takes {limits.row_gates}. {_SHORTEN}."
            )
        if not (fit_alone := _fitting(row, alone := _less_bytes(empty, size.circuit_bytes))):
            passed = next(name for name, taken, left in zip(_JOB_LIMITS, row, alone, strict=True) if taken > left)
            cure = ", or raise max_execution_time" * (passed == "seconds")
            raise CDRError(
                f"A single circuit, with {len(request.template.gates)} gates, is more than one job may hold: its "
                f"limit is {getattr(limits, passed):,.6g} {passed}. {_SHORTEN}{cure}."
            )
        rows_left, shots_left = max(1, request.shots // shots), request.shots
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
    if most_rounds is None:
        return [[part] for part in parts]
    turns = _in_turns([circuit_of(part.request) for part in parts], most_rounds)
    return [[parts[index] for index in turn] for turn in turns]


def _in_turns(kinds: Sequence[Hashable], most_rounds: int) -> list[list[int]]:
    """Indices in runs of one kind. Every other round takes the kinds in reverse, so a steady drift favours none."""
    rank = {kind: index for index, kind in enumerate(dict.fromkeys(kinds))}
    rounds = max(1, min(most_rounds, len(kinds) // len(rank)) // 2 * 2)

    def place(index: int) -> tuple[int, int]:
        own = index * rounds // len(kinds)
        return own, (-1) ** own * rank[kinds[index]]

    return [list(turn) for _, turn in groupby(sorted(range(len(kinds)), key=place), kinds.__getitem__)]
