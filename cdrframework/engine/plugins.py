"""The plugins of one `Mitigator`: those that the caller named, and the defaults for the rest."""

import inspect
import math
from collections.abc import Sequence
from typing import Any, Self
from warnings import warn

import attrs
from qiskit.quantum_info import PauliList

from cdrframework.circuits.template import Template
from cdrframework.engine.options import Options
from cdrframework.errors import CDRError
from cdrframework.extension import registry
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.generator import TrainingSetGenerator
from cdrframework.extension.returns import returned
from cdrframework.extension.simulator import ClassicalSimulator
from cdrframework.noise.pauli_noise import PauliNoise

DEFAULT_ANSATZ = "twin"
# For runs whose circuits, or lack of twirls, the caller has chosen.
PLAIN_ANSATZ = "calibration"
PLAIN_GENERATOR = "steered-swap"
# It finds the Clifford rows that checks are made from.
CLIFFORD_GENERATOR = "clifford-paths"


@attrs.frozen(kw_only=True)
class Plugins:
    """The `named_` ones are None where the caller left the choice open. `prior` is the caller's `noise`."""

    executor: NoisyExecutor
    named_generator: TrainingSetGenerator | None
    named_simulator: ClassicalSimulator | None
    named_ansatz: Ansatz | None
    simulators: Sequence[ClassicalSimulator]
    prior: PauliNoise | None
    _default_ansatzes: dict[str, Ansatz] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, *, executor: Any, generator: Any, simulator: Any, ansatz: Any, noise: Any) -> Self:
        installed = registry.installed()

        def named(kind: str, choice: Any) -> Any:
            return None if choice is None else installed.resolve(kind, choice)

        named_simulator, named_ansatz = named("simulator", simulator), named("ansatz", ansatz)
        return cls(
            executor=installed.resolve("executor", executor),
            named_generator=named("generator", generator),
            named_simulator=named_simulator,
            named_ansatz=named_ansatz,
            simulators=simulators_on_offer(installed) if simulator is None else [named_simulator],
            prior=checked_prior(noise, named_ansatz),
        )

    def default_ansatzes(self, options: Options) -> tuple[str, ...]:
        """What a new run's default may be, from the best to the one that needs the fewest shots."""
        if self.named_ansatz is not None:
            return (DEFAULT_ANSATZ if learns_noise(self.named_ansatz) else PLAIN_ANSATZ,)
        if self.prior is not None:
            return (DEFAULT_ANSATZ,)
        is_plain = self.named_generator is not None or options.shots_per_circuit is not None or options.twirls == 0
        return (PLAIN_ANSATZ,) if is_plain else (DEFAULT_ANSATZ, PLAIN_ANSATZ)

    def ansatz_for(self, default: str) -> Ansatz:
        if self.named_ansatz is not None:
            return self.named_ansatz
        default = default if self.prior is None else DEFAULT_ANSATZ
        if default not in self._default_ansatzes:
            self._default_ansatzes[default] = registry.installed().resolve("ansatz", default)
        return self._default_ansatzes[default]

    def generator_for(self, ansatz: Ansatz) -> TrainingSetGenerator:
        if (chosen := self.named_generator) is None:
            chosen = returned(ansatz, "ansatz.preferred_generator", ansatz.preferred_generator())
        generator: TrainingSetGenerator = registry.installed().resolve("generator", chosen or PLAIN_GENERATOR)
        return generator


def learns_noise(ansatz: Ansatz) -> bool:
    """Such an ansatz takes a prior, learns from circuits with other gates, and can give a plan its forecast."""
    return type(ansatz).learn is not Ansatz.learn


def checked_prior(noise: Any, ansatz: Ansatz | None) -> PauliNoise | None:
    if not isinstance(noise, PauliNoise | None):
        raise CDRError(
            f"noise must be a PauliNoise, not {type(noise).__name__}. Get one from learn_noise, PauliNoise.load or "
            "PauliNoise.from_lindblad. The noise of a simulated device is an option of its executor."
        )
    if noise is not None and ansatz is not None and not learns_noise(ansatz):
        raise CDRError(f"The ansatz {type(ansatz).__name__} has no use for noise. Leave out one of the two.")
    return noise


def cost_of(simulator: ClassicalSimulator, template: Template, paulis: PauliList, kept: int, *, is_only: bool) -> float:
    """The seconds for one row. A simulator that does not know, or fails to say, is used only if there is no other."""
    try:
        seconds = returned(simulator, "simulator.cost", simulator.cost(template, paulis, kept))
    except Exception as error:
        if is_only:
            raise
        _pass_over(type(simulator), error)
        return math.inf
    return (0.0 if is_only else math.inf) if seconds is None else seconds


def _pass_over(simulator: type, error: Exception) -> None:
    """A simulator that nobody named must not stop the others."""
    warn(f"The simulator {simulator.__name__} is broken and was skipped: {error!r}", stacklevel=2)


def simulators_on_offer(installed: registry.Registry) -> list[ClassicalSimulator]:
    """Those that can be built from their name alone, and say what they cost."""
    simulators = []
    classes: list[Any] = [
        extension.implementation for extension in installed.extensions if extension.kind == "simulator"
    ]
    for kind in classes:
        has_defaults = all(option.default is not option.empty for option in inspect.signature(kind).parameters.values())
        if has_defaults and kind.cost is not ClassicalSimulator.cost:
            try:
                simulators.append(kind())
            except Exception as error:
                _pass_over(kind, error)
    return simulators
