"""A user's circuit, checked and flattened, before any executor has seen it."""

import hashlib
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.circuits.flattening import HAS_PRODUCT_FORMULA, final_wires, flatten, require_bound
from cdrframework.errors import CDRError
from cdrframework.measuring.observables import Terms


@attrs.frozen(eq=False)
class Source:
    """A checked circuit. `parameters` are the user's, of which `flat` may have lost some."""

    flat: QuantumCircuit
    parameters: tuple[Any, ...]
    digest: str

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> Self:
        flat = flatten(circuit)
        wire_of = {qubit: wire for wire, qubit in enumerate(flat.qubits)}
        content = [
            (one.name, [wire_of[qubit] for qubit in one.qubits], [str(value) for value in one.params])
            for one in flat.data
        ]
        # A delay's unit is not among its parameters.
        units = [one.operation.unit for one in flat.data if one.name == "delay"]
        layout = final_wires(flat) if flat.layout else None
        names = [parameter.name for parameter in circuit.parameters]
        digest = hashlib.sha256(repr((flat.num_qubits, layout, names, content, *units)).encode()).hexdigest()[:24]
        return cls(flat, tuple(circuit.parameters), digest)

    @property
    def warnings(self) -> tuple[str, ...]:
        approximation = (
            "A PauliEvolutionGate's terms do not commute, so this is the value of its product formula and not of "
            "the exact evolution. Give the gate a synthesis with more steps to come closer."
        )
        return (approximation,) if HAS_PRODUCT_FORMULA in self.flat.metadata else ()

    def checked_values(self, values: ArrayLike | None) -> FloatArray:
        if values is None:
            require_bound(self.flat)
            return np.zeros(len(self.parameters))
        return checked_floats(values, (len(self.parameters),), "The circuit's parameter values")

    def wires_of(self, terms: Terms) -> list[int]:
        """The wire of `flat` for each qubit of the observable."""
        if terms.num_qubits == self.flat.num_qubits:
            return list(range(terms.num_qubits))
        if len(wires := final_wires(self.flat)) == terms.num_qubits:
            return wires
        raise CDRError(
            f"The observable has {terms.num_qubits} qubits, but the circuit has {self.flat.num_qubits}. "
            "Pad it with identities, or use its apply_layout."
        )
