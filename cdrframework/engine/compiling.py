"""Takes a user's circuit through the executor's compiler, once."""

import hashlib
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterExpression
from qiskit.quantum_info import PauliList

from cdrframework.angles import snapped
from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.errors import CDRError
from cdrframework.executor import NoisyExecutor
from cdrframework.flattening import HAS_PRODUCT_FORMULA, final_wires, flatten, require_bound
from cdrframework.lowering import Gate, lower
from cdrframework.observables import Terms, paulis_of
from cdrframework.template import Template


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


@attrs.frozen(eq=False)
class Compiled:
    source: Source
    num_qubits: int
    gates: tuple[Gate, ...]
    slots: list[Any]
    final_wires: Sequence[int]

    @classmethod
    def of(cls, source: Source, executor: NoisyExecutor) -> Self:
        given = source.flat.copy()
        compiled = flatten(executor.compile(given))
        is_laid_out_anew = compiled.layout is not None and compiled.layout != given.layout
        wires = final_wires(compiled) if is_laid_out_anew else range(compiled.num_qubits)
        if len(wires) < given.num_qubits or not set(compiled.parameters) <= set(source.parameters):
            raise CDRError(f"{type(executor).__name__}.compile must not drop qubits or add parameters.")
        return cls(source, compiled.num_qubits, *lower(compiled, for_device=True), wires)

    def template(self, values: FloatArray) -> Template:
        binding = dict(zip(self.source.parameters, values.tolist(), strict=True))
        try:
            angles = [slot.bind_all(binding) if isinstance(slot, ParameterExpression) else slot for slot in self.slots]
        except ArithmeticError as error:
            raise CDRError(f"These parameter values give an angle that is not finite ({error}).") from None
        checked = checked_floats(angles, (len(angles),), "The circuit's angles")
        return Template(self.num_qubits, self.gates, snapped(checked))

    def placed(self, terms: Terms) -> PauliList:
        """The terms on the wires where their qubits end up."""
        paulis = paulis_of(terms.labels, terms.num_qubits)
        wires = [self.final_wires[wire] for wire in self.source.wires_of(terms)]
        z, x = np.zeros((2, len(paulis), self.num_qubits), dtype=bool)
        z[:, wires], x[:, wires] = paulis.z, paulis.x
        return PauliList.from_symplectic(z, x)
