"""One set of unknowns for the noise of several circuits: all their places, on the executor's qubits."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cdrframework import Experiment, Gate, TrainingSet, is_clifford
from cdrplugins.ansatzes.twin.learning import heating
from cdrplugins.kernels.noise_learning.error_model import KINDS, ErrorModel, Places

Key: TypeAlias = tuple[str, tuple[int, ...], str]
OF_READOUT = ("preparation", "readout", "joint", "constant")
# In the order of the kernels, where X is 1, Z is 2, and a second qubit counts four times.
_ON_TWO = [first + second for second in "IXZY" for first in "IXZY"][1:]
LETTERS = {kind: _ON_TWO if errors == 15 else ["X", "Z", "Y"][:errors] for kind, errors in KINDS.items()}
LETTERS |= {"driven": ["ZZ"], "static": ["ZZ"], "joint": ["XX"], "constant": [""]}


class TrainedCircuit(NamedTuple):
    """One kind of circuit, with its training circuits if it has any."""

    training: TrainingSet
    experiment: Experiment
    model: ErrorModel

    def is_like(self, other: Experiment) -> bool:
        digests = [[template.digest for template in side.templates] for side in (self.experiment, other)]
        return self.experiment.qubits == other.qubits and digests[0] == digests[1]

    def closeness_to(self, other: Experiment) -> tuple[bool, ...]:
        """Training circuits that were chosen for the same terms and angles have the most alike paths."""
        has_same_angles = np.array_equal(self.experiment.templates[0].angles, other.templates[0].angles)
        has_same_terms = len(self.experiment.paulis) == len(other.paulis) and self.experiment.paulis == other.paulis
        return len(self.training.angles) > 0, has_same_terms, has_same_angles

    def places(self, kind: str) -> list[tuple[int, ...]]:
        return [tuple(self.experiment.qubits[wire] for wire in place) for place in self.model.places[kind]]


class JointModel(Places):
    """`scales` are the noise levels that any of the circuits has."""

    def __init__(self, circuits: Sequence[TrainedCircuit]) -> None:
        self.circuits, self.models = circuits, [circuit.model for circuit in circuits]
        self.scales = sorted({scale for circuit in circuits for scale in circuit.training.noise_scales})
        self.levels = [np.searchsorted(self.scales, circuit.training.noise_scales) for circuit in circuits]

    @cached_property
    def places(self) -> dict[str, list[tuple[int, ...]]]:
        return {kind: sorted(set().union(*(circuit.places(kind) for circuit in self.circuits))) for kind in KINDS}

    @cached_property
    def keys(self) -> list[Key]:
        """Those of the rates, as a `PauliNoise` has them."""
        return [
            (kind, tuple(sorted(place)) if KINDS[kind] == 1 else place, letters)
            for kind, places in self.places.items()
            for place in places
            for letters in LETTERS[kind]
        ]

    @property
    def longest(self) -> int:
        """The most entangling gates of an unfolded circuit."""
        return max(model.entanglers for model in self.models)

    @property
    def shows_heating(self) -> bool:
        """Only twirled Clifford circuits do. In others, coherent errors and cancelling paths would pass for it."""
        twirled = (circuit.training for circuit in self.circuits if circuit.experiment.is_twirled)
        return any(is_clifford(training.angles).all(axis=1).any() for training in twirled)

    @property
    def idle_seconds(self) -> float:
        return max(model.usual_wait for model in self.models)

    @property
    def entangler(self) -> str | None:
        """The fixed entangling gate, if there is just one."""
        gates = set().union(*(model.templates[0].gates for model in self.models))
        names = {gate.name for gate in gates if gate.is_entangling and not gate.unit}
        return names.pop() if len(names) == 1 else None

    @property
    def reported_errors(self) -> dict[Gate, float]:
        return {
            Gate(gate.name, tuple(experiment.qubits[wire] for wire in gate.qubits)): error
            for _, experiment, _ in self.circuits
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
    def to_circuit(self) -> list[Any]:
        """For each circuit, the sparse matrix from these exponents to its own."""
        from scipy import sparse

        numbers = {kind: {place: at for at, place in enumerate(places)} for kind, places in self.places.items()}
        matrices = []
        for circuit, model in zip(self.circuits, self.models, strict=True):
            columns = [
                self.spans[kind].start + errors * numbers[kind][place] + letter
                for kind, errors in KINDS.items()
                for place in circuit.places(kind)
                for letter in range(errors)
            ]
            # A circuit with delays counts idle errors by its own usual one.
            entries = np.ones(model.size)
            entries[model.spans["idle"]] = model.usual_wait / self.idle_seconds if self.idle_seconds else 1
            matrices.append(sparse.csr_array((entries, (np.arange(model.size), columns)), (model.size, self.size)))
        return matrices

    def to_circuit_theta(self, circuit: int, unknowns: int) -> Any:
        """The same from all `unknowns`, with the conditions: its levels' fold factors, heating and the two changes."""
        from scipy import sparse

        shared = len(self.scales) - 1 + np.arange(heating.FACTORS + 2)
        chosen = np.eye(shared[-1] + 1, unknowns - self.size)[[*self.levels[circuit][1:] - 1, *shared]]
        return sparse.block_diag([self.to_circuit[circuit], sparse.csr_array(chosen)], "csr")
