"""Exact values of circuits that ran without being chosen for their simulation."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.template import Template
from cdrframework.engine.choose.simulations import EXACT_WITHIN
from cdrframework.engine.plugins import cost_of, simulators_on_offer
from cdrframework.errors import CDRError
from cdrframework.extension import registry
from cdrframework.extension.returns import returned
from cdrframework.extension.simulator import ClassicalSimulator, Evaluator

# It tells its cost only by running, so it is tried with ever more Paulis, first on a few terms.
_PROPAGATION, _CAPS, _TRIAL_TERMS = "pauli-propagation", (256, 2048, 16384, 131072), 6
# Nominal, for one Pauli of one term at one rotation.
_SECONDS_OF_A_STEP = 1e-9
_FEW_ROTATIONS = 24


@attrs.frozen(eq=False)
class ExactValues:
    """Of the `paulis` after rows of the `template`, with about so many `seconds` for each row."""

    template: Template
    paulis: PauliList
    seconds: float
    _costs: dict[int, list[float]] = attrs.field(factory=dict, init=False)
    _evaluators: dict[int, Evaluator] = attrs.field(factory=dict, init=False)

    def of_training(self, rows: FloatArray) -> FloatArray:
        """For rows that a run chose, and has simulated once already."""
        found = [values for row in rows if (values := self.of(row, is_required=True)) is not None]
        if len(found) < len(rows):
            raise CDRError(
                "No simulator finds the training circuits' exact values of the new terms. Ask for terms on fewer "
                "qubits, or raise classical_seconds."
            )
        return np.reshape(found, (len(rows), len(self.paulis)))

    def of(self, row: FloatArray, *, is_required: bool = False) -> FloatArray | None:
        """None where no simulator finds them in time."""
        rotations = int((~is_clifford(row)).sum())
        if rotations > _FEW_ROTATIONS and not is_required and (values := self._propagated(row, rotations)) is not None:
            return values
        if rotations not in self._costs:
            self._costs[rotations] = [self._cost(simulator, rotations, is_required) for simulator in self._all]
        cheapest = int(np.argmin(costs := self._costs[rotations]))
        if costs[cheapest] <= self.seconds or (is_required and np.isfinite(costs[cheapest])):
            if cheapest not in self._evaluators:
                self._evaluators[cheapest] = self._prepared(self._all[cheapest], self.paulis)
            with suppress(CDRError):
                return self._checked(self._evaluators[cheapest], row, self.paulis)
        return self._propagated(row, rotations) if is_required or rotations <= _FEW_ROTATIONS else None

    @cached_property
    def _all(self) -> Sequence[ClassicalSimulator]:
        return simulators_on_offer(registry.installed())

    def _cost(self, simulator: ClassicalSimulator, rotations: int, is_required: bool) -> float:
        """A count that is far too high can take a simulator long to turn down, so lower ones are asked first."""
        kept = rotations if is_required else min(rotations, _FEW_ROTATIONS)
        while (seconds := cost_of(simulator, self.template, self.paulis, kept, is_only=False)) <= self.seconds:
            if kept == rotations:
                break
            kept = min(2 * kept, rotations)
        return seconds if kept == rotations else math.inf

    def _propagated(self, row: FloatArray, rotations: int) -> FloatArray | None:
        trial = self.paulis[np.unique(np.linspace(0, len(self.paulis) - 1, _TRIAL_TERMS).astype(int))]
        for cap in (cap for cap in _CAPS if cap * rotations * len(self.paulis) * _SECONDS_OF_A_STEP <= self.seconds):
            simulator = registry.installed().create("simulator", _PROPAGATION, {"max_paulis": cap})
            is_promising = self._checked(self._prepared(simulator, trial), row, trial) is not None
            if (
                is_promising
                and (values := self._checked(self._prepared(simulator, self.paulis), row, self.paulis)) is not None
            ):
                return values
        return None

    def _prepared(self, simulator: ClassicalSimulator, paulis: PauliList) -> Evaluator:
        return returned(simulator, "simulator.prepare", simulator.prepare(self.template, paulis))

    @staticmethod
    def _checked(evaluator: Evaluator, row: FloatArray, paulis: PauliList) -> FloatArray | None:
        (values,) = checked_floats(evaluator(row[np.newaxis]), (1, len(paulis)), "A simulator's values")
        return values if getattr(evaluator, "truncation", 0.0) <= EXACT_WITHIN else None
