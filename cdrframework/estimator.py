"""CDR behind Qiskit's estimator interface."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from os import PathLike
from typing import Any

import attrs
import numpy as np
from qiskit.primitives import BaseEstimatorV2, BasePrimitiveJob, DataBin, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from cdrframework.arrays import IntArray
from cdrframework.engine.choose.memory import Memory
from cdrframework.engine.driver import Driver
from cdrframework.engine.options import DEFAULT_CAP, DEFAULT_CLASSICAL_SECONDS, Options
from cdrframework.engine.plugins import Plugins
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.source import Source
from cdrframework.engine.progress import Progress
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.generator import TrainingSetGenerator
from cdrframework.extension.returns import returned
from cdrframework.extension.simulator import ClassicalSimulator
from cdrframework.measuring.observables import collect_terms
from cdrframework.mitigator import ExecutorLike, References
from cdrframework.noise.pauli_noise import PauliNoise
from cdrframework.per_process import PerProcess
from cdrframework.primitive.calls import Calls
from cdrframework.primitive.job import EstimatorJob, MitigatedPubResult, Warner
from cdrframework.primitive.pubs import coerced_pubs
from cdrframework.primitive.totals import bill_of
from cdrframework.results.result import NORMAL_QUANTILE, Result


class CDREstimator(BaseEstimatorV2):  # type: ignore[misc]
    """A Qiskit estimator whose values are mitigated. The other keywords are those of `Mitigator`.

    `shots` is the bill for one circuit at one parameter point, with all its observables. A pub's `precision`
    takes its place, with a cap of 1e7 shots or `shots` if that is more. Points of one circuit learn its
    noise together, also from call to call. Each call draws new random numbers; `seed` makes their sequence repeatable.

    Args:
        reuse_radius: If given, a point whose angles are all within this many radians of a point that was
            trained for uses that point's training data, and only its own target is measured.
        references: As for `Mitigator.mitigate_many`. Each call measures them beside its points with the same gates,
            out of those points' shots.
    """

    def __init__(
        self,
        executor: ExecutorLike,
        *,
        reuse_radius: float | None = None,
        references: References | None = None,
        generator: TrainingSetGenerator | str | None = None,
        simulator: ClassicalSimulator | str | None = None,
        ansatz: Ansatz | str | None = None,
        noise: PauliNoise | None = None,
        shots: int | None = None,
        precision: float | None = None,
        top_up: bool = False,
        shots_per_circuit: int | None = None,
        noise_scales: Sequence[float] | None = None,
        twirls: int | None = None,
        native_rzz: bool | None = None,
        validate: bool | float = False,
        shorten: bool = True,
        copies: int | None = None,
        classical_seconds: float = DEFAULT_CLASSICAL_SECONDS,
        seed: int | None = None,
        store: str | PathLike[str] | None = None,
        pool: Executor | None = None,
        progress: bool | Progress = False,
    ) -> None:
        options = Options(
            shots=shots,
            precision=precision,
            top_up=top_up,
            shots_per_circuit=shots_per_circuit,
            noise_scales=noise_scales,
            twirls=twirls,
            native_rzz=native_rzz,
            validate=validate,
            shorten=shorten,
            copies=copies,
            classical_seconds=classical_seconds,
            seed=seed,
        )
        self._driver = Driver(
            plugins=Plugins.of(executor=executor, generator=generator, simulator=simulator, ansatz=ansatz, noise=noise),
            options=options,
            store=store,
            pool=pool,
            progress=progress,
        )
        self._calls = Calls(self._driver, Memory(reuse_radius), references)
        self._warner = Warner()
        # One thread, so that jobs run in the order of their calls.
        self._background = PerProcess(partial(ThreadPoolExecutor, 1, "cdr-estimator"))

    @property
    def default_precision(self) -> float | None:
        """What a pub without a precision gets; None where it gets `shots`. Qiskit's algorithms ask for this."""
        return self._driver.options.precision

    @property
    def total_shots(self) -> int:
        """The bill of all calls that have ended, also of those that a store has replayed."""
        return self._calls.totals.shots

    @property
    def total_qpu_seconds(self) -> float:
        """The executor's estimate of device time for `total_shots`, without the queue. NaN if a call has none."""
        return self._calls.totals.qpu_seconds

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> BasePrimitiveJob:
        """Checks the pubs, and returns a job at once. All points of all pubs go out as one batch.

        Inside a provider's Batch or Session it returns once the jobs are submitted, and they can be collected
        after the block.

        A pub's result has `evs` and `stds`, the latter from the 95% interval. Its metadata has `shots`,
        `target_precision`, `warnings`, and `results`: an array of `Result` in the shape of `evs`. The job's
        `result` raises each kind of warning as a `CDRWarning`, the first time that this estimator meets it.
        """
        coerced = coerced_pubs(pubs, precision)
        batch = _Batch(self._driver.options)
        layouts = [batch.add(pub) for pub in coerced]
        points = batch.points()
        # The open batch is in a context variable, which a thread does not inherit.
        context = copy_context()

        def in_background(work: Callable[[], Any]) -> Future[Any]:
            return self._background.held.submit(context.run, work)

        executor = self._driver.plugins.executor
        if returned(executor, "executor.is_in_batch", executor.is_in_batch()):
            collect = in_background(partial(self._calls.submit, points)).result()
            # Not before it is asked for, or the next call in the batch would have to wait for these results.
            return EstimatorJob(lambda: in_background(partial(_finish, coerced, layouts, collect)), self._warner)
        make = partial(self._calls.make, points)
        return EstimatorJob(in_background(partial(_finish, coerced, layouts, make)), self._warner)


def _finish(
    pubs: Sequence[EstimatorPub], layouts: Sequence[IntArray], mitigate: Callable[[], list[list[Result]]]
) -> PrimitiveResult:
    results = mitigate()
    return PrimitiveResult(
        [_pub_result(pub, layout, results) for pub, layout in zip(pubs, layouts, strict=True)],
        metadata={"version": 2, "shots": sum(map(bill_of, results))},
    )


@attrs.define
class _Entry:
    index: int
    source: Source
    values: Any
    precision: float | None
    observables: dict[tuple[Any, ...], int] = attrs.field(factory=dict)


@attrs.define
class _Batch:
    """Gathers the observables of each distinct circuit and parameter point, across pubs."""

    options: Options
    _sources: dict[int, Source] = attrs.field(factory=dict)
    _points: dict[tuple[Any, ...], _Entry] = attrs.field(factory=dict)

    def add(self, pub: EstimatorPub) -> IntArray:
        """For each entry of the pub, its point and its observable there."""
        if id(pub.circuit) not in self._sources:
            self._sources[id(pub.circuit)] = Source.of(pub.circuit)
        source = self._sources[id(pub.circuit)]
        rows = pub.parameter_values.as_array(pub.circuit.parameters)
        rows = np.broadcast_to(rows, (*pub.shape, rows.shape[-1]))
        observables: Any = np.broadcast_to(np.asarray(pub.observables), pub.shape)
        layout = np.empty((*pub.shape, 2), dtype=np.int64)
        for index in np.ndindex(pub.shape):
            values = source.checked_values(rows[index]).copy()
            point = self._points.setdefault(
                (source.digest, values.tobytes(), pub.precision),
                _Entry(len(self._points), source, values, pub.precision),
            )
            column = point.observables.setdefault(tuple(observables[index].items()), len(point.observables))
            layout[index] = point.index, column
        return layout

    def points(self) -> list[Point]:
        points = []
        for point in self._points.values():
            terms = collect_terms([dict(observable) for observable in point.observables])
            options = self.options
            if point.precision and point.precision != options.precision:
                cap = max(options.shots or 0, DEFAULT_CAP)
                options = attrs.evolve(options, precision=point.precision, shots=cap, shots_per_circuit=None)
            points.append(Point(point.source, terms, point.values, options))
        return points


def _pub_result(pub: EstimatorPub, layout: IntArray, results: Sequence[Sequence[Result]]) -> PubResult:
    of_pub = np.empty(pub.shape, dtype=object)
    evs, stds = np.empty(pub.shape), np.empty(pub.shape)
    for index in np.ndindex(pub.shape):
        of_pub[index] = result = results[layout[index][0]][layout[index][1]]
        evs[index], stds[index] = result.value, (result.interval[1] - result.value) / NORMAL_QUANTILE
    metadata = {
        "target_precision": pub.precision,
        "shots": sum(bill_of(results[point]) for point in np.unique(layout[..., 0])),
        "warnings": list(dict.fromkeys(warning for result in of_pub.flat for warning in result.warnings)),
        "circuit_metadata": pub.circuit.metadata,
        "results": of_pub,
    }
    return MitigatedPubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata=metadata)
