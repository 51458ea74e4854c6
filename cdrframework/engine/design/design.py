"""All that is decided about one circuit before any training circuit is chosen."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.rzz_trains import ROWS, Trains
from cdrframework.circuits.template import Template
from cdrframework.engine.design.budget import Budget
from cdrframework.engine.options import DEFAULT_CLASSICAL_SECONDS
from cdrframework.engine.plugins import PLAIN_ANSATZ
from cdrframework.extension.returns import returned
from cdrframework.extension.simulator import ClassicalSimulator, Evaluator
from cdrframework.measuring.observables import Terms, labels_of, paulis_of
from cdrframework.measuring.setting import Setting
from cdrframework.store.files import Document

NOTHING_SPENT = "so the value is exact and no shots were spent"


@attrs.frozen(eq=False, kw_only=True)
class Design:
    """`paulis` are `terms` on the template's wires. `fixed` has their exact values, or NaN for those to learn.

    `groups` index the terms to learn. Where there are none, there is no `budget`.
    `default_ansatz` fits this run's data where the caller names none, whatever the default has become since.
    The `neglected` terms are too small to measure, and are fixed at 0. `reported_errors` are on the `wires`.
    `native_rzz` is None where there was no choice. `tuning_shots` are for each request that tunes or checks its angles.
    `teaches` is the ansatz's figure, and `deviation` what it expects of the observables with one shot in all.
    """

    template: Template
    terms: Terms
    paulis: PauliList
    fixed: FloatArray
    groups: tuple[tuple[int, ...], ...] = ()
    budget: Budget | None = None
    kept: int = 0
    warnings: tuple[str, ...] = ()
    default_ansatz: str = PLAIN_ANSATZ
    classical_seconds: float = DEFAULT_CLASSICAL_SECONDS
    neglected: tuple[int, ...] = ()
    shares_training: bool = False
    reported_errors: Mapping[Gate, float] = attrs.field(factory=dict)
    native_rzz: bool | None = None
    tuning_shots: tuple[int, int] = (0, 0)
    teaches: float = 0.0
    deviation: float = 1.0
    gains_from_references: bool = False

    @cached_property
    def learnt(self) -> IntArray:
        return np.flatnonzero(np.isnan(self.fixed))

    @cached_property
    def learnt_paulis(self) -> PauliList:
        return self.paulis[self.learnt]

    @cached_property
    def settings(self) -> tuple[Setting, ...]:
        return tuple(Setting(self.learnt_paulis[list(group)]) for group in self.groups)

    @cached_property
    def leading_coefficients(self) -> FloatArray:
        """For each term, its largest coefficient in any of the observables."""
        coefficients = self.terms.coefficients
        return np.asarray(coefficients[np.abs(coefficients).argmax(axis=0), np.arange(len(self.fixed))])

    @property
    def rotations(self) -> int:
        return int((~is_clifford(self.template.angles)).sum())

    @cached_property
    def wires(self) -> tuple[int, ...]:
        """Those that a gate or a term to learn acts on."""
        paulis = self.learnt_paulis
        return tuple(
            sorted({*self.template.active_qubits, *np.flatnonzero((paulis.x | paulis.z).any(axis=0)).tolist()})
        )

    @cached_property
    def compact(self) -> tuple[Template, PauliList]:
        """The template and the terms to learn without idle wires, as plugins see them."""
        return self.template.restricted(self.wires).expanded(), self.on_wires(self.learnt_paulis)

    @cached_property
    def trains(self) -> Trains:
        return Trains(self.template)

    @property
    def tuning_bill(self) -> int:
        return sum(self.tuning_shots) and ROWS * len(self.trains.layers) * sum(self.tuning_shots)

    def prepared_by(self, simulator: ClassicalSimulator) -> Evaluator:
        return returned(simulator, "simulator.prepare", simulator.prepare(*self.compact))

    def on_wires(self, paulis: PauliList) -> PauliList:
        return PauliList.from_symplectic(paulis.z[:, self.wires], paulis.x[:, self.wires])

    def to_document(self) -> Document:
        content = {
            "num_qubits": self.template.num_qubits,
            "gates": self.template.gates,
            "labels": self.terms.labels,
            "placed_labels": labels_of(self.paulis),
            "groups": self.groups,
            "budget": attrs.asdict(self.budget) if self.budget else None,
            "kept": self.kept,
            "warnings": self.warnings,
            "default_ansatz": self.default_ansatz,
            "classical_seconds": self.classical_seconds,
            "neglected": self.neglected,
            "shares_training": self.shares_training,
            "reported_errors": [[gate.name, gate.qubits, error] for gate, error in self.reported_errors.items()],
            "native_rzz": self.native_rzz,
            "tuning_shots": self.tuning_shots,
            "teaches": self.teaches,
        }
        arrays = {
            "angles": self.template.angles,
            "coefficients": self.terms.coefficients,
            "fixed": self.fixed,
        }
        return Document(content, arrays)

    @classmethod
    def from_document(cls, document: Document) -> Self:
        content, arrays = document
        gates = [Gate(name, tuple(qubits), *rest) for name, qubits, *rest in content["gates"]]
        return cls(
            template=Template(content["num_qubits"], gates, arrays["angles"]),
            terms=Terms(tuple(content["labels"]), arrays["coefficients"]),
            paulis=paulis_of(content["placed_labels"], content["num_qubits"]),
            fixed=arrays["fixed"],
            groups=tuple(map(tuple, content["groups"])),
            budget=Budget(**content["budget"]) if content["budget"] else None,
            kept=content["kept"],
            warnings=tuple(content["warnings"]),
            neglected=tuple(content.get("neglected", ())),
            reported_errors={
                Gate(name, tuple(wires)): error for name, wires, error in content.get("reported_errors", ())
            },
            tuning_shots=tuple(content.get("tuning_shots", (0, 0))),
            **{
                name: content[name]
                for name in ("default_ansatz", "classical_seconds", "shares_training", "native_rzz", "teaches")
                if name in content
            },
        )
