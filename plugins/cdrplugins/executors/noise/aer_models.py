"""A `Noise` as an Aer noise model, on only the gates that are used."""

from collections.abc import Iterable, Mapping
from typing import Any

from qiskit.quantum_info import PTM, Kraus

from cdrframework import Gate
from cdrplugins.executors.noise.model import Noise

MOST_DENSITY_MATRIX_QUBITS = 12


def aer_model(noise: Noise, gates: Iterable[Gate], wire_of: Mapping[int, int], names: Mapping[str, str]) -> Any:
    """Errors on `gates`, under `names` where they have another. Delays differ by length, and are left out."""
    from qiskit_aer.noise import NoiseModel, QuantumError

    model = NoiseModel()
    for name, qubits in sorted({(gate.name, gate.qubits) for gate in gates if gate.name not in ("barrier", "delay")}):
        if qubits[0] in wire_of and (error := noise.error_after(Gate(name, qubits))) is not None:
            wires = [wire_of[qubit] for qubit in qubits]
            model.add_quantum_error(QuantumError(Kraus(PTM(error))), names.get(name, name), wires, warnings=False)
    return model
