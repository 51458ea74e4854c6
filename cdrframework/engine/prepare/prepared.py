"""One circuit with its observables, compiled and sorted into settings."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.rzz_trains import Trains
from cdrframework.circuits.template import Template
from cdrframework.data.qubit_map import QubitMap
from cdrframework.engine.prepare.question import Question
from cdrframework.measuring.observables import on_wires, wires_in_use
from cdrframework.measuring.setting import Setting


class Written(NamedTuple):
    """The user's circuit: its `gates` by name, and the `entanglers` that they come to in cx."""

    gates: Mapping[str, int]
    entanglers: int
    is_shortened: bool


@attrs.frozen(eq=False, kw_only=True)
class Prepared:
    """`groups` index the terms to learn, one for each setting, and `weights` say how much each setting matters.

    `reported_errors` are on the `wires`. `native_rzz` is None where there was no choice, and `written` where
    a store does not have it.
    """

    template: Template
    qubits: QubitMap
    question: Question
    groups: tuple[tuple[int, ...], ...] = ()
    weights: FloatArray = attrs.field(factory=lambda: np.zeros(0))
    reported_errors: Mapping[Gate, float] = attrs.field(factory=dict)
    native_rzz: bool | None = None
    written: Written | None = None

    @cached_property
    def paulis(self) -> PauliList:
        """The terms to learn, on the template's wires."""
        return self.qubits.placed(self.question.terms)[self.question.learnt]

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        return tuple(Setting(self.paulis[list(group)]) for group in self.groups)

    @property
    def rotations(self) -> int:
        return int((~is_clifford(self.template.angles)).sum())

    @cached_property
    def wires(self) -> tuple[int, ...]:
        """Those that a gate or a term to learn acts on."""
        return wires_in_use(self.template.active_qubits, self.paulis)

    @cached_property
    def compact(self) -> tuple[Template, PauliList]:
        """The template and the terms to learn without idle wires, as plugins see them."""
        return self.template.restricted(self.wires).expanded(), on_wires(self.paulis, self.wires)

    @cached_property
    def trains(self) -> Trains:
        return Trains(self.template)
