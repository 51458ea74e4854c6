"""The extension point that turns a question into circuits, and their values into an answer."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from cdrframework.arrays import FloatArray
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Ansatz
from cdrframework.extension.generator import TrainingSetGenerator
from cdrframework.measuring.observables import ObservableLike


@attrs.frozen(eq=False)
class Task:
    """One expectation value.

    Attributes:
        circuit: Any unitary circuit: Qiskit's, OpenQASM text, or one that a converter knows.
        observable: Any Hermitian Pauli sum.
        parameter_values: Values in the order of `circuit.parameters`, if it has any. Tasks that share a
            parametrised circuit share its compilation.
        qubit_names: What the circuit's own package calls each wire. A converter sets them, for the executor.
    """

    circuit: QuantumCircuit
    observable: ObservableLike
    parameter_values: ArrayLike | None = None
    qubit_names: tuple[Hashable, ...] = attrs.field(default=(), kw_only=True)


@attrs.frozen(eq=False)
class Instance:
    """The tasks behind one answer.

    Attributes:
        tasks: The expectation values that it needs.
        exact: The true answer, where it is known. It is only reported, and never used to mitigate.
        axis: For an answer that is a list, where each entry belongs, such as the centres of bins.
        details: JSON data to report with the answer.
    """

    tasks: Sequence[Task]
    exact: ArrayLike | None = None
    axis: ArrayLike | None = None
    details: Mapping[str, Any] = attrs.field(factory=dict)

    def __attrs_post_init__(self) -> None:
        if (
            not isinstance(self.tasks, Collection)
            or not self.tasks
            or not all(isinstance(task, Task) for task in self.tasks)
        ):
            raise CDRError("An Instance needs a list of one or more Task objects.")
        for name in ("exact", "axis"):
            try:
                np.asarray(getattr(self, name), dtype=float)
            except (TypeError, ValueError):
                raise CDRError(f"An Instance's {name} must be numbers. Put anything else into its details.") from None


@attrs.frozen(kw_only=True)
class Recipe:
    """Published settings for a problem. The fields are keywords of `Mitigator`."""

    generator: TrainingSetGenerator
    ansatz: Ansatz
    shots_per_circuit: int


class ProblemSpec(ABC):
    """A family of circuits and observables. Its attrs fields become options of `cdr run`."""

    @abstractmethod
    def build(self, rng: np.random.Generator) -> Sequence[Instance]:
        """The instances to solve, with `rng` as the only source of randomness."""

    def combine(self, instance: Instance, values: FloatArray) -> ArrayLike:
        """The answer, a number or a list, from one value for each task. By default their sum."""
        return float(values.sum())

    def paper_recipe(self) -> Recipe:
        """The settings behind `--recipe paper`."""
        raise CDRError(f"{type(self).__name__} has no paper recipe. Leave the recipe out.")
