"""The extension point that finds exact values."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.template import Template

Evaluator: TypeAlias = Callable[[FloatArray], FloatArray]
"""From angles (K, M) to exact values (K, T). An approximate one has an attribute `truncation`, the
estimated error of its last call, which goes into `Result.diagnostics`. One may also have a method `cost(rows)`,
the estimated seconds for those very rows; fewer rotations are then kept where a generator's rows are dear."""


class ClassicalSimulator(ABC):
    """Finds the noise-free values of near-Clifford circuits."""

    @abstractmethod
    def prepare(self, template: Template, paulis: PauliList) -> Evaluator:
        """Does the work that all rows share, and returns the function that takes the rows."""

    def cost(self, template: Template, paulis: PauliList, kept: int) -> float | None:
        """Estimated seconds for one circuit that keeps `kept` rotations.

        Infinity means that it cannot be done accurately. None, the default, means unknown: the simulator
        is then used only where it is named. Count work rather than time it, or seeds stop being repeatable.
        """
        return None
