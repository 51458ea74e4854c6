"""Checks `Mitigator`'s keywords, and builds the runner that they describe."""

import inspect
from concurrent.futures import Executor
from os import PathLike
from pathlib import Path
from typing import Any

from cdrframework import registry
from cdrframework.engine.designer import Designer, pass_over
from cdrframework.engine.options import Options
from cdrframework.engine.runner import Runner
from cdrframework.errors import CDRError
from cdrframework.simulator import ClassicalSimulator

DEFAULT_GENERATOR = "steered-swap"
DEFAULT_ANSATZ = "calibration"


def assemble(
    *,
    executor: Any,
    generator: Any,
    simulator: Any,
    ansatz: Any,
    options: Options,
    store: Any,
    pool: Any,
    progress: Any,
) -> Runner:
    plugins = registry.installed()
    if store is not None and (not isinstance(store, str | PathLike) or store == ""):
        raise CDRError(f"store must be the path of a folder, not {store!r}.")
    if pool is not None and not isinstance(pool, Executor):
        raise CDRError(
            f"pool must be a concurrent.futures.Executor, not {type(pool).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    if not isinstance(progress, bool) and not callable(progress):
        raise CDRError(f"progress must be True, False or a function of (stage, done, total), not {progress!r}.")
    ansatz = plugins.resolve("ansatz", DEFAULT_ANSATZ if ansatz is None else ansatz)
    designer = Designer(
        plugins.resolve("executor", executor),
        plugins.resolve("generator", DEFAULT_GENERATOR if generator is None else generator),
        _simulators_on_offer(plugins) if simulator is None else [plugins.resolve("simulator", simulator)],
        may_fold=ansatz.weighs_noise_levels,
    )
    root = None if store is None else Path(store).expanduser().absolute()
    return Runner(designer=designer, ansatz=ansatz, options=options, store=root, pool=pool, progress=progress)


def _simulators_on_offer(plugins: registry.Registry) -> list[ClassicalSimulator]:
    """Those that can be built from their name alone, and say what they cost."""
    simulators = []
    classes: list[Any] = [one.implementation for one in plugins.extensions if one.kind == "simulator"]
    for kind in classes:
        has_defaults = all(one.default is not one.empty for one in inspect.signature(kind).parameters.values())
        if has_defaults and kind.cost is not ClassicalSimulator.cost:
            try:
                simulators.append(kind())
            except Exception as error:
                pass_over(kind, error)
    return simulators
