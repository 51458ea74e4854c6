"""Packs requests into as few jobs as the limits allow, and takes their results apart again."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdrframework import CDRError, Measurement, Request


class PackedJob(NamedTuple):
    """Each pub is one template and setting. A request takes as many of its rows as it has multiples of `shots`."""

    shots: int
    pubs: list[list[tuple[Request, int]]]

    def contents(self) -> list[list[tuple[str, int]]]:
        return [[(request.key, rows) for request, rows in pub] for pub in self.pubs]


def pack(requests: Sequence[Request], max_executions: int, max_shots: int) -> list[PackedJob]:
    """All pubs of a job must have equal shots, so requests are cut into equal rows."""
    if (largest := max(request.shots for request in requests)) > max_executions:
        raise CDRError(
            f"One circuit needs {largest} shots in one setting, but a job holds {max_executions}. "
            "Use fewer shots or more twirls, or raise max_executions."
        )
    jobs = []
    for unit, members in _by_unit(requests).items():
        shots = next(unit // parts for parts in range(-(-unit // max_shots), unit + 1) if unit % parts == 0)
        ordered: dict[tuple[str, tuple[int, ...], str], list[Request]] = {}
        for request in members:
            ordered.setdefault((request.template.digest, request.setting.qubits, request.setting.bases), []).append(
                request
            )
        room = 0
        for alike in ordered.values():
            is_new_pub = True
            for request in alike:
                if request.shots > room:
                    jobs.append(PackedJob(shots, []))
                    room, is_new_pub = max_executions, True
                if is_new_pub:
                    jobs[-1].pubs.append([])
                    is_new_pub = False
                jobs[-1].pubs[-1].append((request, request.shots // shots))
                room -= request.shots
    return jobs


def _by_unit(requests: Sequence[Request]) -> dict[int, list[Request]]:
    """Shares a unit as widely as it can without cutting any request into crumbs."""
    sizes = sorted({request.shots for request in requests})
    groups: list[list[int]] = []
    for size in sizes:
        group = next((group for group in groups if 8 * math.gcd(size, *group) >= group[0]), None)
        if group is None:
            groups.append([size])
        else:
            group.append(size)
    unit_of = {size: math.gcd(*group) for group in groups for size in group}
    members: dict[int, list[Request]] = {}
    for request in requests:
        members.setdefault(unit_of[request.shots], []).append(request)
    return members


def unpack(result: Any, contents: Sequence[Sequence[Any]], warnings: tuple[str, ...]) -> Mapping[str, Measurement]:
    """With the shots that really came back."""
    measurements = {}
    if len(result) != len(contents):
        raise ValueError(f"it has {len(result)} results for {len(contents)} circuits")
    for pub_result, pub in zip(result, contents, strict=True):
        bits = pub_result.data["outcome"].to_bool_array(order="little")
        ends = np.cumsum([rows for _, rows in pub])
        if bits.ndim != 3 or len(bits) != ends[-1] or not bits.size:
            raise ValueError(f"its data have shape {bits.shape} for {ends[-1]} rows of angles")
        for (key, _), own in zip(pub, np.split(bits, ends[:-1]), strict=True):
            measurements[key] = Measurement.from_bits(own.reshape(-1, own.shape[2]), warnings=warnings)
    return measurements
