"""A user's circuit, checked and flattened, before any executor has seen it."""

import hashlib
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.circuits.expressions import misprinted
from cdrframework.circuits.flattening import HAS_PRODUCT_FORMULA, final_wires, flatten, require_bound
from cdrframework.circuits.shortening.short_circuit import ShortCircuit
from cdrframework.circuits.zz_rotations import in_rzz
from cdrframework.measuring.observables import Terms
from cdrframework.measuring.placement import wires_for


@attrs.frozen(eq=False)
class Source:
    """A checked circuit. `parameters` are the user's, of which `flat` may have lost some.

    `short` is what runs in place of `flat`, for the observables of one call.
    """

    flat: QuantumCircuit
    parameters: tuple[Any, ...]
    digest: str
    has_open_delays: bool = False
    short: ShortCircuit | None = None

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> Self:
        flat = flatten(circuit)
        wire_of = {qubit: wire for wire, qubit in enumerate(flat.qubits)}
        content = [
            (step.name, [wire_of[qubit] for qubit in step.qubits], [str(value) for value in step.params])
            for step in flat.data
        ]
        # A delay's unit is not among its parameters.
        units = [step.operation.unit for step in flat.data if step.name == "delay"]
        layout = final_wires(flat) if flat.layout else None
        names = [parameter.name for parameter in circuit.parameters]
        values = misprinted((angle for step in flat.data for angle in step.params), circuit.parameters)
        described = (flat.num_qubits, layout, names, content, *units, *values)
        digest = hashlib.sha256(repr(described).encode()).hexdigest()[:24]
        timed = _without_open_delays(flat) if units else flat
        return cls(timed, tuple(circuit.parameters), digest, len(timed.data) < len(flat.data))

    def shortened(self, qubits: Sequence[int], *, shares_ladders: bool = True) -> Self:
        """For observables on these qubits."""
        if not qubits or (short := ShortCircuit.of(self.flat, qubits, shares_ladders=shares_ladders)) is None:
            return self
        return attrs.evolve(self, short=short, digest=f"{self.digest} for {qubits}, {shares_ladders}")

    def for_the_preset(self) -> Self:
        """A device leaves it to Qiskit's preset alone. Some stored runs are known only by the gates that this gives."""
        flat = self.flat.copy()
        flat.metadata["preset_layout"] = True
        return attrs.evolve(self, flat=flat, digest=f"{self.digest} by the preset")

    @property
    def to_run(self) -> QuantumCircuit:
        return self.short.circuit if self.short else self.flat

    @property
    def couplings(self) -> frozenset[frozenset[int]]:
        """The wires that the gates which run join."""
        wire_of = {qubit: wire for wire, qubit in enumerate(self.flat.qubits)}
        joined = {step.qubits for step in self.to_run.data if len(step.qubits) > 1 and step.name != "barrier"}
        return frozenset(frozenset(map(wire_of.__getitem__, qubits)) for qubits in joined)

    def to_run_with_rzz(self) -> QuantumCircuit | None:
        """None if it has no rotation of two qubits."""
        return self.short.in_rzz() if self.short else in_rzz(self.flat)

    def binding(self, values: FloatArray) -> dict[Any, float]:
        """For every parameter of what runs."""
        given = dict(zip(self.parameters, values.tolist(), strict=True))
        return given | self.short.derived(given) if self.short else given

    @property
    def warnings(self) -> tuple[str, ...]:
        approximation = (
            "A PauliEvolutionGate's terms do not commute, so this is the value of its product formula and not of "
            "the exact evolution. Give the gate a synthesis with more steps to come closer."
        )
        dropped = "Delays whose length is a stretch or a parameter were left out. Give them numbers to keep them."
        return (approximation,) * (HAS_PRODUCT_FORMULA in self.flat.metadata) + (dropped,) * self.has_open_delays

    def checked_values(self, values: ArrayLike | None) -> FloatArray:
        if values is None:
            require_bound(self.flat)
            return np.zeros(len(self.parameters))
        return checked_floats(values, (len(self.parameters),), "The circuit's parameter values")

    def wires_of(self, terms: Terms) -> list[int]:
        """The wire of `flat` for each qubit of the observable."""
        return wires_for(self.flat, terms.num_qubits)


def _without_open_delays(flat: QuantumCircuit) -> QuantumCircuit:
    """A template's gates are the same for every row, and idle time changes no exact value."""
    timed = flat.copy_empty_like()
    for step in flat.data:
        length = step.params[0] if step.name == "delay" else 0
        if isinstance(length, Real) or (isinstance(length, ParameterExpression) and not length.parameters):
            timed._append(step)
    return timed
