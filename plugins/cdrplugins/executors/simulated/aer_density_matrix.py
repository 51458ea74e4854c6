"""Exact simulation of noise by Qiskit Aer."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PTM, Kraus

from cdrframework import CDRError, Gate, NoisyExecutor, Template
from cdrframework.validators import whole_number
from cdrplugins.executors.noise.aer_models import MOST_DENSITY_MATRIX_QUBITS, aer_model
from cdrplugins.executors.noise.learnt import CARRIERS
from cdrplugins.executors.simulated.base import Batch, SimulatedExecutor
from cdrplugins.executors.simulated.memory import require_memory
from cdrplugins.executors.simulated.noisy_mps import stand_in_for
from cdrplugins.executors.simulated.pauli_states import DenseState, PauliState

# From the entries 00, 01, 10, 11 of one qubit's density matrix to <I>, <X>, <Y>, <Z>.
_TO_PAULIS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1j, -1j, 0], [1, 0, 0, -1]])
_ENTRIES_AT_ONCE = 4**11


@attrs.frozen
class AerDensityMatrix(SimulatedExecutor):
    """Aer's density matrix: exact, and practical to about ten qubits in use.

    Attributes:
        max_qubits: A circuit with gates on more qubits than this is refused.
    """

    max_qubits: int = attrs.field(default=MOST_DENSITY_MATRIX_QUBITS, kw_only=True, validator=whole_number(1))

    def check(self, template: Template) -> None:
        super().check(template)
        if (width := len(template.active_qubits)) > self.max_qubits:
            raise CDRError(
                f"The circuit is too big for aer-density-matrix: it uses {width} qubits, the limit is "
                f"{self.max_qubits}, and each one more takes four times the memory. Use noisy-mps, or raise max_qubits."
            )
        # Aer's matrix, and two more while it is brought into the Pauli basis.
        require_memory(3 * 16 * 4**width, f"The density matrix of {width} qubits", "Use noisy-mps or noisy-pauli.")

    def stand_in(self, template: Template) -> NoisyExecutor:
        return stand_in_for(self._noise, template)

    def _states(self, batch: Batch) -> Iterator[tuple[PauliState, tuple[str, ...]]]:
        from qiskit_aer import AerSimulator

        self.check(batch.template)
        # Aer has qubit 0 lowest, and our states have site 0 highest.
        wires = batch.qubits[::-1]
        model = aer_model(self._noise, batch.template.gates, {qubit: wire for wire, qubit in enumerate(wires)}, {})
        simulator = AerSimulator(method="density_matrix", noise_model=model, enable_truncation=False)
        circuit = self._circuit(batch.template, wires)
        rows = np.array([requests[0].angles for requests in batch.rows])
        at_once = max(1, _ENTRIES_AT_ONCE // 4 ** len(wires))
        for some in np.split(rows, range(at_once, len(rows), at_once)):
            bindings = [dict(zip(circuit.parameters, some.T.tolist(), strict=True))] if some.size else None
            result = simulator.run(circuit, shots=1, parameter_binds=bindings).result()
            if not result.success:
                raise CDRError(f"Aer could not simulate the circuit ({result.status}). Use noisy-mps.")
            for index in range(len(some)):
                yield _in_pauli_basis(np.asarray(result.data(index)["density_matrix"]), len(wires)), ()

    def _circuit(self, template: Template, wires: list[int]) -> QuantumCircuit:
        def is_only_noise(gate: Gate) -> bool:
            return gate.name == "delay" or gate.unit in CARRIERS

        compact, circuit = template.restricted(wires), QuantumCircuit(len(wires))
        plain = Template(len(wires), [gate for gate in compact.gates if not is_only_noise(gate)], compact.angles)
        instructions = iter(plain.parametrised().data)
        for gate in compact.gates:
            placed = gate._replace(qubits=tuple(wires[wire] for wire in gate.qubits))
            if not is_only_noise(gate):
                circuit.append(next(instructions))
            elif (error := self._noise.error_after(placed)) is not None:
                circuit.append(Kraus(PTM(error)), gate.qubits)
        circuit.save_density_matrix()
        return circuit


def _in_pauli_basis(matrix: Any, sites: int) -> DenseState:
    interleaved = [axis for site in range(sites) for axis in (site, sites + site)]
    values = matrix.reshape((2,) * (2 * sites)).transpose(interleaved)
    for site in range(sites):
        values = _TO_PAULIS @ values.reshape(4**site, 4, -1)
    return DenseState(np.ascontiguousarray(values.real).ravel(), sites)
