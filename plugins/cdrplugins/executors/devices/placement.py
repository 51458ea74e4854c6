"""Chooses a circuit's qubits on a device, by the calibration of the gates that it will run."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target

from cdrframework import FloatArray
from cdrplugins.executors.devices.dialect import ENTANGLERS
from cdrplugins.executors.devices.embedding import Embedding

_ON_ONE_QUBIT = ("sx", "x", "measure")
# Stands for a pair whose gates cancel. The router may still ask for its coupler.
_NO_GATES = 1e-9


def best_layout(circuit: QuantumCircuit, target: Target) -> list[int] | None:
    """The least summed error without swaps, if all qubits are measured. `target` is in the template's gates.

    None where the circuit needs swaps, or the target has no couplers with errors to choose between.
    """
    of_gates = _of_entanglers(target, ENTANGLERS)
    if not circuit.num_qubits or not of_gates[np.isfinite(of_gates)].any():
        return None
    basis = [name for name in target.operation_names if name != "measure"]
    gates = _counted(transpile(circuit, basis_gates=basis, optimization_level=1, seed_transpiler=0))
    singles, pairs = np.zeros((circuit.num_qubits, len(_ON_ONE_QUBIT))), np.zeros((2, *[circuit.num_qubits] * 2))
    singles[:, -1] = 1
    for (name, qubits), count in gates.items():
        if len(qubits) == 2:
            pairs[int(name == "rzz"), *qubits] += count
        elif name in _ON_ONE_QUBIT:
            singles[*qubits, _ON_ONE_QUBIT.index(name)] += count
    for _, qubits in _counted(circuit):
        if len(qubits) == 2:
            pairs[0, *qubits] += _NO_GATES
    # A pair whose rzz is poor runs two fixed gates for it.
    of_rzz = _of_entanglers(target, ["rzz"])
    of_rzz = np.where(np.isfinite(of_rzz), np.minimum(of_rzz, 2 * of_gates), np.inf)
    of_qubits = singles @ [costs_on_qubits(target, name) for name in _ON_ONE_QUBIT]
    return Embedding(of_qubits, pairs, np.array([of_gates, of_rzz])).best()


def _counted(circuit: QuantumCircuit) -> Counter[tuple[str, tuple[int, ...]]]:
    wire_of = {qubit: wire for wire, qubit in enumerate(circuit.qubits)}
    steps = (step for step in circuit.data if step.name != "barrier")
    return Counter((step.name, tuple(map(wire_of.__getitem__, step.qubits))) for step in steps)


def costs_of(target: Target, name: str) -> dict[tuple[int, ...], float]:
    """Minus the logarithm of each fidelity, so that they add up."""
    listed = target[name].items() if name in target else ()
    errors = {qubits: getattr(properties, "error", None) or 0.0 for qubits, properties in listed if qubits}
    return {qubits: -math.log(max(1 - error, 1e-3)) for qubits, error in errors.items()}


def costs_on_qubits(target: Target, name: str) -> FloatArray:
    costs = costs_of(target, name)
    return np.array([costs.get((qubit,), 0.0) for qubit in range(target.num_qubits)])


def _of_entanglers(target: Target, names: Iterable[str]) -> FloatArray:
    """Of each pair's best gate in either direction. Infinite where it has none."""
    costs = np.full([target.num_qubits or 0] * 2, np.inf)
    for name in names:
        for pair, cost in costs_of(target, name).items():
            costs[pair] = min(costs[pair], cost)
    return np.where(costs < costs.T, costs, costs.T)
