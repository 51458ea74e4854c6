"""Finds plugins, and turns names into instances."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import attrs
import pluggy
from qiskit import QuantumCircuit

from cdrframework.errors import CDRError, unknown_name
from cdrframework.extension import hooks
from cdrframework.extension.adapters import Adapter, adapters_of, nearest
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.generator import TrainingSetGenerator
from cdrframework.extension.problem import ProblemSpec, Task
from cdrframework.extension.simulator import ClassicalSimulator

KINDS: dict[str, type] = {
    "generator": TrainingSetGenerator,
    "simulator": ClassicalSimulator,
    "executor": NoisyExecutor,
    "ansatz": Ansatz,
    "problem": ProblemSpec,
}


@attrs.frozen
class Extension:
    kind: str
    name: str
    implementation: type
    plugin: str


class Registry:
    """Every extension on offer. A plugin that is at fault goes into `broken`, and stops no other."""

    def __init__(self) -> None:
        self.extensions: list[Extension] = []
        self.broken: dict[str, str] = {}
        self._adapters: list[Adapter] = []
        self._converters: list[Adapter] = []

    def add(self, plugin: str, load: Callable[[], object]) -> None:
        # A manager for each plugin, so that every fault has one owner.
        manager = pluggy.PluginManager("cdrframework")
        manager.add_hookspecs(hooks)
        try:
            manager.register(load(), name=plugin)
            manager.check_pending()
            extensions = [
                Extension(_kind_of(name, implementation), name, implementation, plugin)
                for offer in manager.hook.cdr_extensions()
                for name, implementation in offer.items()
            ]
            adapters = adapters_of(manager.hook.cdr_executor_adapters(), plugin)
            converters = adapters_of(manager.hook.cdr_converters(), plugin)
            if not extensions and not adapters and not converters:
                raise CDRError("it offers nothing; mark its cdr_extensions with @hookimpl")
        except (Exception, SystemExit) as error:
            self.broken[plugin] = f"{type(error).__name__}: {error}"
        else:
            self.extensions += extensions
            self._adapters += adapters
            self._converters += converters

    def names(self, kind: str) -> list[str]:
        return sorted({extension.name for extension in self.extensions if extension.kind == kind})

    def find(self, kind: str, name: str) -> type:
        matches = [found for found in self.extensions if (found.kind, found.name) == (kind, name)]
        if not matches:
            broken = f" These plugins failed to load: {', '.join(self.broken)}." if self.broken else ""
            raise CDRError(f"{unknown_name(kind, name, self.names(kind))}{broken}")
        if len(matches) > 1:
            raise CDRError(
                f"The {kind} name {name!r} is claimed by {' and by '.join(one.plugin for one in matches)}. "
                "Uninstall one of them, or pass an instance."
            )
        return matches[0].implementation

    def create(self, kind: str, name: str, options: Mapping[str, Any]) -> Any:
        implementation = self.find(kind, name)
        try:
            inspect.signature(implementation).bind(**options)
        except TypeError as error:
            raise CDRError(
                f"The {kind} {name!r} needs more than its name ({error}). Pass an instance of "
                f"{implementation.__name__}, or use --set {kind}.OPTION=VALUE with the command."
            ) from None
        return implementation(**options)

    def resolve(self, kind: str, choice: Any) -> Any:
        """An instance, from an instance, a name, or something that a plugin can turn into an executor."""
        if isinstance(choice, str):
            return self.create(kind, choice, {})
        if isinstance(choice, KINDS[kind]):
            return choice
        if isinstance(choice, type):
            raise CDRError(f"The {kind} is the class {choice.__name__}. Pass an instance of it.")
        if kind == "executor" and (adapter := nearest(self._adapters, choice, "an executor")):
            if not isinstance(made := adapter.adapt(choice), NoisyExecutor):
                raise CDRError(
                    f"The adapter of {adapter.plugin} must return a NoisyExecutor, not {type(made).__name__}."
                )
            return made
        others = ", a Qiskit backend, a function" if kind == "executor" else ""
        raise CDRError(
            f"The {kind} must be a {KINDS[kind].__name__}{others} or one of the names "
            f"{', '.join(self.names(kind))}, not {type(choice).__name__}."
        )

    def converts(self, circuit: object) -> bool:
        return nearest(self._converters, circuit, "a Qiskit circuit") is not None

    def converted(self, task: Task) -> Task:
        """The task in Qiskit's types, if a plugin knows its circuit's."""
        if (converter := nearest(self._converters, task.circuit, "a Qiskit circuit")) is None:
            return task
        if not isinstance(answer := converter.adapt(task), Task):
            raise CDRError(f"The converter of {converter.plugin} must return a Task, not {type(answer).__name__}.")
        if not isinstance(answer.circuit, QuantumCircuit):
            kind = type(answer.circuit).__name__
            raise CDRError(f"The converter of {converter.plugin} must give its Task a QuantumCircuit, not {kind}.")
        return answer


def _kind_of(name: object, implementation: object) -> str:
    if not isinstance(name, str):
        raise CDRError(f"the name {name!r} is not text")
    for kind, base in KINDS.items():
        if isinstance(implementation, type) and issubclass(implementation, base):
            if inspect.isabstract(implementation):
                missing = ", ".join(sorted(getattr(implementation, "__abstractmethods__", ())))
                raise CDRError(f"{name!r} does not implement {missing}")
            return kind
    raise CDRError(f"{name!r} is not a subclass of one of the five extension points")


@cache
def installed() -> Registry:
    """The registry of every installed plugin, the built-ins among them."""
    registry = Registry()
    for entry in sorted(entry_points(group="cdrframework"), key=lambda entry: entry.name):
        distribution = entry.dist.name if entry.dist else entry.name
        registry.add(entry.name if distribution == entry.name else f"{entry.name} ({distribution})", entry.load)
    for plugin, fault in registry.broken.items():
        warnings.warn(f"The cdrframework plugin {plugin} is broken and was skipped: {fault}", stacklevel=2)
    return registry
