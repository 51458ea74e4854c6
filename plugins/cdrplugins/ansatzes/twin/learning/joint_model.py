"""One set of unknowns for the noise of several circuits: all their places, on the executor's qubits."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cdrframework import Gate, TrainingSet
from cdrplugins.kernels.noise_learning.error_model import KINDS, ErrorModel, Places


class JointModel(Places):
    """`scales` are the noise levels that any of the circuits has."""

    def __init__(self, models: Sequence[ErrorModel], sets: Sequence[TrainingSet]) -> None:
        self.models = models
        self._experiments = [one.experiment for one in sets if one.experiment is not None]
        self.scales = sorted({scale for one in sets for scale in one.noise_scales})
        self.levels = [np.searchsorted(self.scales, one.noise_scales) for one in sets]

    @cached_property
    def places(self) -> dict[str, list[tuple[int, ...]]]:
        circuits = range(len(self.models))
        return {kind: sorted({place for one in circuits for place in self._placed(one, kind)}) for kind in KINDS}

    @property
    def reported_errors(self) -> dict[Gate, float]:
        return {
            Gate(gate.name, tuple(experiment.qubits[wire] for wire in gate.qubits)): error
            for experiment in self._experiments
            for gate, error in experiment.reported_errors.items()
        }

    @property
    def is_folded_alike(self) -> Any:
        """By level: whether the circuits have rzz, and every gate of theirs is folded as often as any other."""
        is_alike = np.ones(len(self.scales), dtype=bool)
        for model, levels in zip(self.models, self.levels, strict=True):
            is_alike[levels] &= (np.array(model.scales) % 2 == 1) & bool(model.templates[0].rzz_slots)
        return is_alike

    @cached_property
    def to_own(self) -> list[Any]:
        """For each circuit, the sparse matrix from these exponents to its own."""
        from scipy import sparse

        numbers = {kind: {place: number for number, place in enumerate(own)} for kind, own in self.places.items()}
        longest, matrices = max(model.usual_wait for model in self.models), []
        for circuit, model in enumerate(self.models):
            columns = [
                self.spans[kind].start + errors * numbers[kind][place] + letter
                for kind, errors in KINDS.items()
                for place in self._placed(circuit, kind)
                for letter in range(errors)
            ]
            # A circuit with delays counts idle errors by its own usual one.
            entries = np.ones(model.size)
            entries[model.spans["idle"]] = model.usual_wait / longest if longest else 1
            matrices.append(sparse.csr_array((entries, (np.arange(model.size), columns)), (model.size, self.size)))
        return matrices

    def to_own_theta(self, circuit: int) -> Any:
        """The same with the conditions: the fold factors of its levels, and the two changes."""
        from scipy import sparse

        conditions = [*self.levels[circuit][1:] - 1, len(self.scales) - 1, len(self.scales)]
        return sparse.block_diag(
            [self.to_own[circuit], sparse.csr_array(np.eye(len(self.scales) + 1)[conditions])], "csr"
        )

    def _placed(self, circuit: int, kind: str) -> list[tuple[int, ...]]:
        qubits = self._experiments[circuit].qubits
        return [tuple(qubits[wire] for wire in place) for place in self.models[circuit].places[kind]]
