"""The extension point that chooses training circuits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.template import Template
from cdrframework.extension.simulator import Evaluator
from cdrframework.validators import whole_number


@attrs.frozen(kw_only=True)
class Needs:
    """What a generator will ask for, so that it can be budgeted before it runs.

    Attributes:
        circuits: The number of training circuits, or None to have it chosen from the shots.
        kept: The non-Clifford rotations in each, or None to have it chosen from the classical time.
        simulations_per_circuit: About how many rows it simulates for each one that it returns.
        probes_per_circuit: The most rows that it passes to `Search.noisy` for each one that it returns.
    """

    circuits: int | None = attrs.field(default=None, validator=whole_number(2, optional=True))
    kept: int | None = attrs.field(default=None, validator=whole_number(0, optional=True))
    simulations_per_circuit: int = attrs.field(default=1, validator=whole_number(1))
    probes_per_circuit: int = attrs.field(default=0, validator=whole_number(0))


@attrs.frozen(kw_only=True, eq=False)
class Search:
    """All that a generator may know and do.

    Attributes:
        template: The circuit, on the wires that matter.
        paulis: The T terms to be learnt.
        coefficients: Their coefficients, of shape (T,).
        offset: The part of the observable that is known exactly.
        circuits: How many rows to return.
        kept: How many non-Clifford rotations each row may keep.
        exact: From rows (R, M) to exact values (R, T).
        noisy: From rows (R, M) to measured values (R, T). It spends shots. Each call is one round on the
            device, after which `generate` starts again with the same random numbers and gets the answers
            so far. Ask in few, large calls.
        progress: Takes the work done and the total, for the progress bar.
        diagnostics: Numbers, text and lists put here appear in `Result.diagnostics`.
        warnings: Text put here appears in `Result.warnings`.
    """

    template: Template
    paulis: PauliList
    coefficients: FloatArray
    offset: float = 0.0
    circuits: int
    kept: int
    exact: Evaluator
    noisy: Callable[[FloatArray], FloatArray]
    progress: Callable[[int, int], None] = lambda done, total: None
    diagnostics: dict[str, Any] = attrs.field(factory=dict)
    warnings: list[str] = attrs.field(factory=list)


class TrainingSetGenerator(ABC):
    """Chooses near-Clifford rows of angles that resemble the target."""

    @abstractmethod
    def generate(self, search: Search, rng: np.random.Generator) -> FloatArray:
        """Angles of shape (`search.circuits`, M), with `rng` as the only source of randomness."""

    def needs(self, rotations: int) -> Needs:
        """What `generate` will ask for on a target with this many non-Clifford rotations."""
        return Needs()
