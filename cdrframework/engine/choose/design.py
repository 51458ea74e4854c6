"""A prepared circuit that has terms to measure, with all that is chosen for it before its training circuits."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import attrs

from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.rzz_trains import ROWS
from cdrframework.circuits.template import Template
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.prepare.prepared import Prepared

Moves: TypeAlias = tuple[tuple[int, int], ...]
"""Each wire of the first copy, in rising order, with the device's qubit that stands for it in another."""


class Copy(NamedTuple):
    """The `moves` are the same for all circuits that may learn the noise together. The first copy's `worth` is 1."""

    moves: Moves
    worth: float
    reported_errors: Mapping[Gate, float] = {}


@attrs.frozen(eq=False, kw_only=True)
class Design(Prepared):
    """`default_ansatz` fits this run's data where the caller names none, whatever the default has become since.

    `kept` are the rotations of a training circuit. `tuning_shots` are for each request that tunes or checks the
    angles of rzz. `teaches` is the ansatz's figure, and `deviation` what it expects of the observables with one shot.
    """

    budget: Budget
    kept: int
    default_ansatz: str
    classical_seconds: float
    shares_training: bool
    tuning_shots: tuple[int, int]
    teaches: float
    deviation: float = 1.0
    gains_from_references: bool = False
    other_copies: tuple[Copy, ...] = ()

    @property
    def tuning_bill(self) -> int:
        return tuning_bill_of(self, self.tuning_shots)

    @property
    def moves(self) -> tuple[Moves, ...]:
        return tuple(copy.moves for copy in self.other_copies)

    @property
    def kind(self) -> Hashable:
        """Equal for designs that differ only in their angles and shots."""
        terms = self.paulis.x.tobytes(), self.paulis.z.tobytes(), self.groups
        return self.template.digest, terms, self.budget.noise_scales, self.budget.is_twirled, self.moves


def moved(template: Template, moves: Moves) -> Template:
    """On a copy's qubits. Barriers and delays lose the wires that nothing else acts on."""
    qubit_of, in_use = dict(moves), {gate.qubits for gate in template.gates}
    places = {wires: tuple(qubit_of[wire] for wire in wires if wire in qubit_of) for wires in in_use}
    gates = [gate._replace(qubits=places[gate.qubits]) for gate in template.gates if places[gate.qubits]]
    return Template(template.num_qubits, gates, template.angles)


def tuning_bill_of(prepared: Prepared, tuning_shots: tuple[int, int]) -> int:
    return sum(tuning_shots) and ROWS * len(prepared.trains.layers) * sum(tuning_shots)


def designs_among(circuits: Sequence[Prepared]) -> Mapping[int, Design]:
    """By point. The others have only terms that are known exactly."""
    return {point: circuit for point, circuit in enumerate(circuits) if isinstance(circuit, Design)}
