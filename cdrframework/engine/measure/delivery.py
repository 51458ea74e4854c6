"""Sends requests to the executor, checks what comes back, and records it at once."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import attrs

from cdrframework.engine.progress import Progress, silent
from cdrframework.errors import CDRError
from cdrframework.extension.executor import NoisyExecutor, Order, Request
from cdrframework.extension.returns import part
from cdrframework.measuring.measurement import Measurement
from cdrframework.store.run import Run

PlaceOrder: TypeAlias = Callable[..., Mapping[str, Measurement]]

_WILL_COME_BACK = ContextVar("will_come_back", default=False)


class StillRunning(Exception):
    """Ends a call that was made `without_waiting`, once its jobs are submitted."""


@contextmanager
def without_waiting() -> Iterator[None]:
    """For a call that will be made again on the same store."""
    token = _WILL_COME_BACK.set(True)
    try:
        yield
    finally:
        _WILL_COME_BACK.reset(token)


def request_seed(entropy: int, key: str) -> int:
    """A stream for each request, so that neither order, batching nor resuming changes its shots."""
    return int.from_bytes(hashlib.blake2b(f"{entropy}/{key}".encode(), digest_size=16).digest())


def place_order(
    executor: NoisyExecutor,
    requests: Sequence[Request],
    run: Run,
    pool: Executor | None = None,
    progress: Progress = silent,
    must_wait: bool = False,
    look: Callable[[float], None] | None = None,
    following: Callable[[], Sequence[Request]] = tuple,
) -> Mapping[str, Measurement]:
    """The run's measurements, once they include every request. It `must_wait` where more orders follow from them.

    `look` is told the share of the shots that has come back, wherever it could raise without losing any.
    """
    missing = {request.key: request for request in requests if request.key not in run.measurements}
    if not missing:
        return run.measurements
    name, may_stop = type(executor).__name__, executor.answers_at_once or type(executor).run is NoisyExecutor.run
    ordered, owed = (sum(request.shots for request in some) for some in (requests, missing.values()))

    def deliver(measurements: Mapping[str, Measurement]) -> None:
        nonlocal owed
        sound, fault = {}, None
        for key, measurement in part(executor, "Order.deliver", measurements).items():
            try:
                sound[key] = _checked(measurement, missing.get(key), executor)
            except CDRError as error:
                fault = error
            else:
                owed -= missing.pop(key).shots
        if sound:
            run.record(sound)
        if fault:
            raise fault
        if look and may_stop:
            look(1 - owed / ordered)
        progress("measuring", len(requests) - len(missing), len(requests))

    progress("measuring", len(requests) - len(missing), len(requests))
    must_wait |= not _WILL_COME_BACK.get()
    wanted = tuple(missing.values())
    executor.run(
        Order(
            requests=wanted,
            deliver=deliver,
            notes=run.notes,
            note=run.note,
            pool=pool,
            must_wait=must_wait,
            following=following,
        )
    )
    if missing and not must_wait:
        raise StillRunning
    if missing:
        raise CDRError(f"{name}.run returned without delivering {len(missing)} requests. Deliver every one.")
    return run.measurements


def _checked(measurement: Measurement, request: Request | None, executor: NoisyExecutor) -> Measurement:
    name = type(executor).__name__
    if request is None:
        raise CDRError(f"{name} delivered a key twice, or one that was not ordered. Use Request.key.")
    if not isinstance(measurement, Measurement):
        raise CDRError(
            f"{name} must answer with a Measurement, not {type(measurement).__name__}. "
            "Use Measurement.from_bits, from_counts or from_means."
        )
    try:
        measurement.check(request.setting)
    except CDRError as error:
        raise CDRError(f"{name}: {error}") from None
    part(executor, "Measurement.warnings", measurement.warnings)
    if measurement.shots > request.shots:
        overdrawn = "The executor spent more shots than it was asked for, so the budget may be exceeded."
        return attrs.evolve(measurement, warnings=(*measurement.warnings, overdrawn))
    return measurement
