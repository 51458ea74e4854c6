"""Sends requests to the executor, checks what comes back, and records it at once."""

import hashlib
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

import attrs
import numpy as np

from cdrframework.engine.measure.orders import note_order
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
    optional: Container[str] = (),
) -> Mapping[str, Measurement]:
    """The run's measurements, once they include every request. It `must_wait` where more orders follow from them.

    `look` is told the share of the shots that has come back, wherever it could raise without losing any. An
    executor that answers one request at a time may fail on those whose keys are `optional`.
    """
    missing = {request.key: request for request in requests if request.key not in run.measurements}
    if not missing:
        return run.measurements
    name, is_one_by_one = type(executor).__name__, type(executor).run is NoisyExecutor.run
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
        if look and (is_one_by_one or executor.answers_at_once):
            look(1 - owed / ordered)
        progress("measuring", len(requests) - len(missing), len(requests))

    progress("measuring", len(requests) - len(missing), len(requests))
    must_wait |= not _WILL_COME_BACK.get()
    wanted = tuple(missing.values())
    note_order(run, executor, requests, wanted)
    order = Order(
        requests=wanted,
        deliver=deliver,
        notes=run.notes,
        note=run.note,
        pool=pool,
        must_wait=must_wait,
        following=following,
    )
    if is_one_by_one and any(key in optional for key in missing):
        _run_or_skip(executor, order, optional)
    else:
        executor.run(order)
    if missing and not must_wait:
        raise StillRunning
    if missing:
        raise CDRError(f"{name}.run returned without delivering {len(missing)} requests. Deliver every one.")
    return run.measurements


def _run_or_skip(executor: NoisyExecutor, order: Order, optional: Container[str]) -> None:
    """A function that was written for one circuit and observable may not take the others that check it.

    Those count as having no signal. They are stored last, so that a run which fails anyway tries them again.
    """
    # An executor that fails on every circuit must stop the run at its first call.
    first = min(order.requests, key=lambda request: request.key in optional)
    skipped = {}
    for request in (first, *(request for request in order.requests if request is not first)):
        try:
            measurement = executor.measure(request, request.rng())
            if request.key in optional:
                _checked(measurement, request, executor)
        except Exception as error:
            if request.key not in optional:
                raise
            warning = (
                f"The executor failed with a {type(error).__name__} on circuits that check it, so some faults of its "
                "wiring would go unnoticed. Have it run any circuit, and return a mean for each Pauli that it is given."
            )
            blank = np.zeros(len(request.setting.paulis))
            skipped[request.key] = Measurement.from_means(blank, request.shots, warnings=(warning,))
        else:
            order.deliver({request.key: measurement})
    if skipped:
        order.deliver(skipped)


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
