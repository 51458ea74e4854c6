"""Merges the router's swaps into the gates beside them. A cx and a swap on one pair are two cx, and not four."""

from collections.abc import Iterator, Sequence

from qiskit.circuit import CircuitInstruction, Gate, Qubit
from qiskit.circuit.library import CXGate
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import TransformationPass


class MergeSwaps(TransformationPass):  # type: ignore[misc]
    """Gates with the names that are `kept` are the device's own, and are not taken apart for this."""

    def __init__(self, kept: Sequence[str]) -> None:
        super().__init__()
        self.kept = kept

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        if "swap" not in dag.count_ops():
            return dag
        circuit = dag_to_circuit(dag, copy_operations=False)
        merged = circuit.copy_empty_like()
        # The rule also holds backwards in time, for a swap before a cx.
        backwards = self._merged(self._merged(list(circuit.data), 1)[::-1], -1)
        for step in reversed(backwards):
            merged._append(step)
        return circuit_to_dag(merged, copy_operations=False)

    def _merged(self, steps: Sequence[CircuitInstruction], direction: int) -> list[CircuitInstruction]:
        """Each swap moves back through gates on single qubits, which change sides, to a gate on its own pair."""
        places: list[list[CircuitInstruction]] = []
        last_pair: dict[Qubit, int] = {}
        since: dict[Qubit, list[int]] = {}
        for step in steps:
            place = last_pair.get(step.qubits[0], -1) if step.name == "swap" else -1
            is_beside = place >= 0 and last_pair.get(step.qubits[1]) == place
            if is_beside and (absorbed := self._absorbing(places[place], step, direction)):
                places[place] = absorbed
                for qubit, other in (step.qubits, step.qubits[::-1]):
                    for later in since[qubit]:
                        places[later] = [places[later][0].replace(qubits=(other,))]
                    del last_pair[qubit]
                continue
            if len(step.qubits) == 1 and isinstance(step.operation, Gate):
                since.setdefault(step.qubits[0], []).append(len(places))
            else:
                last_pair |= dict.fromkeys(step.qubits, len(places))
                since |= {qubit: [] for qubit in step.qubits}
            places.append([step])
        return [step for place in places for step in place]

    def _absorbing(
        self, place: Sequence[CircuitInstruction], swap: CircuitInstruction, direction: int
    ) -> list[CircuitInstruction] | None:
        """The gate at that place, and then the swap; or None where it has no cx to merge with."""
        (gate,) = place
        if gate.name in (*self.kept, "swap") or not isinstance(gate.operation, Gate) or gate.operation.num_qubits != 2:
            return None
        parts = list(_in_cx(gate))[::direction]
        if not (pairs := [at for at, part in enumerate(parts) if part.name == "cx"]):
            return None
        cx, other = parts[pairs[-1]], dict(zip(swap.qubits, swap.qubits[::-1], strict=True))
        after = [part.replace(qubits=(other[part.qubits[0]],)) for part in parts[pairs[-1] + 1 :]]
        return [*parts[: pairs[-1]], CircuitInstruction(CXGate(), cx.qubits[::-1]), cx, *after]


def _in_cx(step: CircuitInstruction) -> Iterator[CircuitInstruction]:
    """Up to a global phase."""
    if len(step.qubits) == 1 or step.name == "cx":
        yield step
        return
    definition = step.operation.definition
    for part in definition.data:
        qubits = tuple(step.qubits[definition.find_bit(qubit).index] for qubit in part.qubits)
        yield from _in_cx(part.replace(qubits=qubits))
