"""Other simulators, each used as well as we know how. Each returns a function from one row to its values."""

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework import Gate, Template, is_clifford


def with_clifft(template, paulis):
    import clifft

    products = [
        "*".join(f"{letter}{qubit}" for qubit, letter in enumerate(label[::-1]) if letter != "I")
        for label in paulis.to_labels()
    ]
    probes = "\n".join(f"EXP_VAL {product}" for product in products)
    names, turns = {"sx": "SQRT_X", "x": "X", "cx": "CX"}, ["I", "S", "Z", "S_DAG"]
    lines = [
        f"{names.get(gate.name) or turns[round(gate.value / (np.pi / 2)) % 4]} {' '.join(map(str, gate.qubits))}"
        for gate in template.gates
    ]
    slots = [(position, gate.qubits[0]) for position, gate in enumerate(template.gates) if gate.slot >= 0]

    def write(row):
        for (position, qubit), angle, is_fixed in zip(slots, row, is_clifford(row), strict=True):
            gate = turns[round(angle / (np.pi / 2)) % 4] if is_fixed else f"R_Z({float(angle) / np.pi!r})"
            lines[position] = f"{gate} {qubit}"
        return "\n".join([*lines, probes])

    return write, lambda text: np.asarray(clifft.sample(clifft.compile(text), 1).exp_vals)[0]


def with_aer(method):
    def prepare(template, paulis):
        from qiskit.quantum_info import Pauli
        from qiskit_aer import AerSimulator

        simulator = AerSimulator(method=method, max_parallel_threads=1, enable_truncation=False)
        supports = [np.flatnonzero(pauli.x | pauli.z) for pauli in paulis]

        def write(row):
            circuit = template.bind(row)
            for index, (pauli, support) in enumerate(zip(paulis, supports, strict=True)):
                circuit.save_expectation_value(
                    Pauli((pauli.z[support], pauli.x[support])), support.tolist(), str(index)
                )
            return circuit

        def run(circuit):
            data = simulator.run(circuit, shots=1).result().data()
            return np.array([data[str(index)] for index in range(len(paulis))])

        return write, run

    return prepare


def with_pauli_prop(template, paulis):
    import pauli_prop
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp

    def write(row):
        circuit = QuantumCircuit(template.num_qubits)
        for gate in template.gates:
            angle = gate.value if gate.slot < 0 else row[gate.slot]
            if gate.name != "rz":
                getattr(circuit, gate.name)(*gate.qubits)
            elif is_clifford(angle):
                getattr(circuit, ["id", "s", "z", "sdg"][round(angle / (np.pi / 2)) % 4])(*gate.qubits)
            else:
                circuit.rz(angle, *gate.qubits)
        return circuit

    def run(circuit):
        clifford, rest = pauli_prop.evolve_through_cliffords(circuit)
        rotations = pauli_prop.circuit_to_rotation_gates(rest)
        values = []
        for pauli in paulis:
            term, _ = pauli_prop.propagate_through_rotation_gates(SparsePauliOp(pauli), rotations, 2**18, 1e-13, "h")
            moved = term.paulis.evolve(clifford, frame="h")
            values.append((term.coeffs * (-1j) ** moved.phase)[~moved.x.any(axis=1)].sum().real)
        return np.array(values)

    return write, run


def by_cone(peer):
    """Each term by itself, on only the gates and qubits of its light cone."""

    def prepare(template, paulis):
        cones = [light_cone(template, pauli) for pauli in paulis]
        writes, runs = zip(*(peer(own, term) for own, term, _ in cones), strict=True)
        return (
            lambda row: [write(row[slots]) for write, (_, _, slots) in zip(writes, cones, strict=True)],
            lambda given: np.concatenate([run(one) for run, one in zip(runs, given, strict=True)]),
        )

    return prepare


def light_cone(template, pauli):
    inside, kept = set(np.flatnonzero(pauli.x | pauli.z).tolist()), []
    for gate in reversed(template.gates):
        if inside.intersection(gate.qubits):
            inside.update(gate.qubits)
            kept.append(gate)
    qubits, slots, gates = sorted(inside), [], []
    for gate in reversed(kept):
        gates.append(
            Gate(gate.name, tuple(map(qubits.index, gate.qubits)), gate.value, len(slots) if gate.slot >= 0 else -1)
        )
        slots += [gate.slot] * (gate.slot >= 0)
    term = PauliList.from_symplectic(pauli.z[np.newaxis, qubits], pauli.x[np.newaxis, qubits])
    return Template(len(qubits), gates, template.angles[slots]), term, slots


PEERS = {
    "Clifft": with_clifft,
    "Clifft by cone": by_cone(with_clifft),
    "Aer statevector": with_aer("statevector"),
    "Aer MPS": with_aer("matrix_product_state"),
    "Aer by cone": by_cone(with_aer("matrix_product_state")),
    "pauli-prop": with_pauli_prop,
}
