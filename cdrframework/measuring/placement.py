"""The rule for which wires of a circuit, perhaps a compiled one, an observable means."""

from qiskit import QuantumCircuit

from cdrframework.circuits.flattening import MEASURED, final_wires
from cdrframework.errors import CDRError
from cdrframework.measuring.observables import Terms, paulis_of

_CLASSICAL_GATES = {"x", "id", "delay", "barrier"}
_DEVICE_GATES = {"rz", "sx", "cx", "cz", "ecr", *_CLASSICAL_GATES}
# People write rx and rzz too, so those speak for a compiler only beside one of these.
_COMPILERS_GATES = {"sx", "r", "u", "u1", "u2", "u3"}


def widths_for(circuit: QuantumCircuit) -> tuple[int, int]:
    """The widths that an observable may have: the circuit's before it was compiled, and now."""
    return len(final_wires(circuit)), circuit.num_qubits


def wires_for(circuit: QuantumCircuit, width: int) -> list[int]:
    """The wire for each qubit of an observable. One as wide as the circuit is laid out already, as in Qiskit."""
    if width == circuit.num_qubits:
        return list(range(width))
    if len(wires := final_wires(circuit)) == width:
        return wires
    if width > circuit.num_qubits:
        cure = "Give it on the circuit's qubits alone, or widen the circuit."
    elif len(wires) < circuit.num_qubits:
        cure = f"Give it on the {len(wires)} qubits that the circuit had before it was compiled."
    else:
        cure = "Pad it with identities, or use its apply_layout."
    raise CDRError(f"The observable has {width} qubits, but the circuit has {circuit.num_qubits}. {cure}")


def placement_warnings(flat: QuantumCircuit, terms: Terms) -> tuple[str, ...]:
    """Signs that the observable numbers the qubits as they were before compiling, and the circuit does not."""
    if terms.num_qubits != flat.num_qubits or not flat.data:
        return ()
    paulis = paulis_of(terms.labels, terms.num_qubits)
    observed = set((paulis.x | paulis.z).any(axis=0).nonzero()[0].tolist())
    used = {qubit for step in flat.data if step.name not in ("barrier", "delay") for qubit in step.qubits}
    busy = [wire for wire, qubit in enumerate(flat.qubits) if qubit in used]
    bit_of = {qubit: bit for bit, qubit in flat.metadata.get(MEASURED, ())}
    has_layout = final_wires(flat) != list(range(flat.num_qubits))
    idle = sorted(observed.difference(busy, final_wires(flat) if has_layout else ()))
    if idle and has_layout:
        ends = final_wires(flat)
        cure = f"The original's qubits end on {_listed(ends)}: give the observable on those {len(ends)}, unpadded."
        return (f"The observable acts on qubit {_listed(idle)}, which has no gate. {cure}",)
    if idle:
        cause, gates = (
            f"The observable acts on qubit {_listed(idle)}, which has no gate and stays at 0.",
            flat.count_ops(),
        )
        if all(bit == qubit for qubit, bit in bit_of.items()):
            # A basis state leaves its zeros without a gate, and an observable on all that is used has missed nothing.
            if gates.keys() <= _CLASSICAL_GATES or observed.issuperset(busy):
                return ()
            if not _looks_compiled(set(gates)):
                return (f"{cause} This circuit uses {_listed(busy)}.",) if observed.isdisjoint(busy) else ()
    elif not has_layout and _is_shuffled(flat, observed, bit_of):
        cause = "The circuit looks compiled, and measures the observable's qubits into bits of other numbers."
    else:
        return ()
    hint = f"measures qubits {_listed(list(bit_of))}, in the order of its bits" if bit_of else f"uses {_listed(busy)}"
    return (
        f"{cause} A compiled circuit loses its layout in OpenQASM, and the observable must then name the device's "
        f"qubits. This circuit {hint}.",
    )


def _looks_compiled(gates: set[str]) -> bool:
    return gates <= _DEVICE_GATES or not gates.isdisjoint(_COMPILERS_GATES)


def _is_shuffled(flat: QuantumCircuit, observed: set[int], bit_of: dict[int, int]) -> bool:
    """Whether the observable's numbers could all be those of bits, and would then mean other qubits."""
    are_bits = observed <= set(bit_of.values())
    return are_bits and any(bit_of.get(qubit) != qubit for qubit in observed) and set(flat.count_ops()) <= _DEVICE_GATES


def _listed(qubits: list[int]) -> str:
    return (", ".join(map(str, qubits[:20])) or "none") + ", ..." * (len(qubits) > 20)
