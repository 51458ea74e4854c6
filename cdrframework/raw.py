"""Measures circuits as they are, for baselines and for searches on a simulator."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.circuits.template import Template
from cdrframework.engine.measure.delivery import place_order, request_seed
from cdrframework.engine.options import Options
from cdrframework.engine.point import executor_on, in_qiskit
from cdrframework.engine.prepare.compiling import Compiled
from cdrframework.engine.prepare.source import Source
from cdrframework.engine.snapshots import as_yielded
from cdrframework.extension import registry
from cdrframework.extension.executor import NoisyExecutor, Request
from cdrframework.extension.problem import Task
from cdrframework.extension.returns import returned
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.observables import collect_terms
from cdrframework.measuring.setting import Setting, group_terms
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store, writing
from cdrframework.store.run import Run
from cdrframework.store.variants import on_variant, variant_in, without_variants

# Each template at its own angles, with a setting and shots.
Wanted: TypeAlias = Sequence[tuple[Template, Setting, int]]


class Placed(NamedTuple):
    """A compiled task: its identity term, and the coefficients that go with each setting."""

    template: Template
    constant: float
    settings: list[Setting]
    coefficients: list[FloatArray]


def noisy_values(tasks: Sequence[Task], executor: Any, *, shots: int, seed: int | None = None) -> FloatArray:
    """The unmitigated value of each task, from one batch with `shots` for each circuit and setting."""
    options = Options(shots_per_circuit=shots, seed=seed)
    tasks = [in_qiskit(task) for task in as_yielded(tasks)]
    resolved = executor_for(tasks, executor)
    placed = [place(task, resolved) for task in tasks]
    wanted = [(one.template, setting, int(shots)) for one in placed for setting in one.settings]
    outcomes = iter(measure_all(wanted, resolved, options.seed, None))
    return np.array(
        [
            one.constant
            + sum(
                weights @ next(outcomes).term_means(setting)
                for setting, weights in zip(one.settings, one.coefficients, strict=True)
            )
            for one in placed
        ]
    )


def executor_for(tasks: Sequence[Task], executor: Any) -> NoisyExecutor:
    """The executor, on the qubits that the tasks name."""
    return executor_on(registry.installed().resolve("executor", executor), tasks)


def place(task: Task, executor: NoisyExecutor, *, by_preset: bool = False) -> Placed:
    """`by_preset` leaves the qubits to Qiskit's preset. Stored runs that are named by such gates are found so."""
    source, terms = Source.of(task.circuit), collect_terms([task.observable])
    values = source.checked_values(task.parameter_values)
    compiled = Compiled.of(source.for_the_preset() if by_preset else source, executor)
    paulis, coefficients = compiled.placed(terms), terms.coefficients[0]
    measured = np.flatnonzero((paulis.x | paulis.z).any(axis=1))
    groups = [measured[list(group)] for group in group_terms(paulis[measured], coefficients[measured])]
    return Placed(
        compiled.template(values),
        float(np.delete(coefficients, measured).sum()),
        [Setting(paulis[group]) for group in groups],
        [coefficients[group] for group in groups],
    )


def is_stored(wanted: Wanted, executor: NoisyExecutor, seed: int | None, root: Any) -> bool:
    with writing(root) as store:
        return Run(store, digest(_inputs(wanted, executor, seed, store)[0])).read("run.json") is not None


def _inputs(
    wanted: Wanted, executor: NoisyExecutor, seed: int | None, store: Store
) -> tuple[dict[str, Any], str | None]:
    """What names the run, and the variant of its device."""
    circuits = [
        [template.digest, template.angles.tolist(), setting.qubits, setting.bases, setting.supports.tolist(), shots]
        for template, setting, shots in wanted
    ]
    fingerprint = returned(executor, "executor.fingerprint", executor.fingerprint())
    device, variant = digest(without_variants(fingerprint)), variant_in(fingerprint)
    inputs = {"raw": digest(circuits), "executor": device, "seed": seed and int(seed)}
    return on_variant(store, inputs, variant), variant


def measure_all(wanted: Wanted, executor: NoisyExecutor, seed: int | None, root: Any) -> list[Measurement]:
    """Each template at its own angles, kept in the store at `root` like any run."""
    with writing(root) as store:
        inputs, variant = _inputs(wanted, executor, seed, store)
        run = Run(store, digest(inputs))
        run.begin(inputs, variant)
        entropy = store.entropy if seed is None else int(seed)
        requests = [
            Request(
                key=key,
                template=template,
                angles=template.angles,
                setting=setting,
                shots=shots,
                seed=request_seed(entropy, key),
            )
            for index, (template, setting, shots) in enumerate(wanted)
            for key in [f"raw/{inputs['raw']}/{index}"]
        ]
        place_order(executor, requests, run)
        return [run.measurements[request.key] for request in requests]
