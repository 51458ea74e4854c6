"""The plugins of one `Mitigator`: those that the caller named, and the defaults for the rest."""

import inspect
from collections.abc import Sequence
from typing import Any, Self
from warnings import warn

import attrs

from cdrframework.engine.options import Options
from cdrframework.extension import registry
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.generator import TrainingSetGenerator
from cdrframework.extension.returns import returned
from cdrframework.extension.simulator import ClassicalSimulator

DEFAULT_ANSATZ = "twin"
# For runs whose circuits, or lack of twirls, the caller has chosen.
PLAIN_ANSATZ = "calibration"
PLAIN_GENERATOR = "steered-swap"


@attrs.frozen(kw_only=True)
class Plugins:
    """The `named_` ones are None where the caller left the choice open."""

    executor: NoisyExecutor
    named_generator: TrainingSetGenerator | None
    named_simulator: ClassicalSimulator | None
    named_ansatz: Ansatz | None
    simulators: Sequence[ClassicalSimulator]
    _default_ansatzes: dict[str, Ansatz] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, *, executor: Any, generator: Any, simulator: Any, ansatz: Any) -> Self:
        installed = registry.installed()

        def named(kind: str, choice: Any) -> Any:
            return None if choice is None else installed.resolve(kind, choice)

        named_simulator = named("simulator", simulator)
        return cls(
            executor=installed.resolve("executor", executor),
            named_generator=named("generator", generator),
            named_simulator=named_simulator,
            named_ansatz=named("ansatz", ansatz),
            simulators=_simulators_on_offer(installed) if simulator is None else [named_simulator],
        )

    def default_ansatzes(self, options: Options) -> tuple[str, ...]:
        """What a new run's default may be, from the best to the one that needs the fewest shots."""
        if self.named_ansatz is not None:
            is_default = isinstance(self.named_ansatz, registry.installed().find("ansatz", DEFAULT_ANSATZ))
            return (DEFAULT_ANSATZ if is_default else PLAIN_ANSATZ,)
        is_plain = self.named_generator is not None or options.shots_per_circuit is not None or options.twirls == 0
        return (PLAIN_ANSATZ,) if is_plain else (DEFAULT_ANSATZ, PLAIN_ANSATZ)

    def ansatz_for(self, default: str) -> Ansatz:
        if self.named_ansatz is not None:
            return self.named_ansatz
        if default not in self._default_ansatzes:
            self._default_ansatzes[default] = registry.installed().resolve("ansatz", default)
        return self._default_ansatzes[default]

    def generator_for(self, ansatz: Ansatz) -> TrainingSetGenerator:
        if (chosen := self.named_generator) is None:
            chosen = returned(ansatz, "ansatz.preferred_generator", ansatz.preferred_generator())
        generator: TrainingSetGenerator = registry.installed().resolve("generator", chosen or PLAIN_GENERATOR)
        return generator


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
