"""The plugins of one `Mitigator`: those that the caller named, and the defaults for the rest."""

import inspect
from collections.abc import Sequence
from typing import Any, Self
from warnings import warn

import attrs

from cdrframework.extension import registry
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.generator import TrainingSetGenerator
from cdrframework.extension.simulator import ClassicalSimulator

DEFAULT_GENERATOR = "steered-swap"
DEFAULT_ANSATZ = "calibration"


@attrs.frozen(kw_only=True)
class Plugins:
    """The `named_` ones are None where the caller left the choice open."""

    executor: NoisyExecutor
    named_generator: TrainingSetGenerator | None
    named_simulator: ClassicalSimulator | None
    generator: TrainingSetGenerator
    simulators: Sequence[ClassicalSimulator]
    ansatz: Ansatz

    @classmethod
    def of(cls, *, executor: Any, generator: Any, simulator: Any, ansatz: Any) -> Self:
        installed = registry.installed()

        def named(kind: str, choice: Any) -> Any:
            return None if choice is None else installed.resolve(kind, choice)

        named_generator, named_simulator = named("generator", generator), named("simulator", simulator)
        return cls(
            executor=installed.resolve("executor", executor),
            named_generator=named_generator,
            named_simulator=named_simulator,
            generator=installed.resolve("generator", DEFAULT_GENERATOR) if generator is None else named_generator,
            simulators=_simulators_on_offer(installed) if simulator is None else [named_simulator],
            ansatz=installed.resolve("ansatz", DEFAULT_ANSATZ if ansatz is None else ansatz),
        )


def pass_over(simulator: type, error: Exception) -> None:
    """A simulator that nobody named must not stop the others."""
    warn(f"The simulator {simulator.__name__} is broken and was skipped: {error!r}", stacklevel=2)


def _simulators_on_offer(installed: registry.Registry) -> list[ClassicalSimulator]:
    """Those that can be built from their name alone, and say what they cost."""
    simulators = []
    classes: list[Any] = [one.implementation for one in installed.extensions if one.kind == "simulator"]
    for kind in classes:
        has_defaults = all(one.default is not one.empty for one in inspect.signature(kind).parameters.values())
        if has_defaults and kind.cost is not ClassicalSimulator.cost:
            try:
                simulators.append(kind())
            except Exception as error:
                pass_over(kind, error)
    return simulators
