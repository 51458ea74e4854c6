from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator

from cdrplugins.executors.devices.swaps import MergeSwaps

GATES = {"swap": (), "cx": (), "cz": (), "ecr": (), "rzz": (0.4,), "cry": (0.7,), "barrier": (), "ry": (0.3,), "s": ()}


def entanglers(circuit):
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0).count_ops().get("cx", 0)


@given(st.lists(st.tuples(st.sampled_from([*GATES, "swap", "swap"]), st.permutations(range(3))), max_size=25))
def test_the_unitary_stays_and_the_entanglers_do_not_grow(steps):
    circuit = QuantumCircuit(3)
    for name, qubits in steps:
        getattr(circuit, name)(*GATES[name], *qubits[: 1 if name in ("ry", "s") else 2])
    merged = MergeSwaps([])(circuit)
    assert Operator(merged).equiv(Operator(circuit)) and entanglers(merged) <= entanglers(circuit)


def test_a_swap_beside_a_rotation_costs_one_entangler_unless_a_barrier_or_the_device_keeps_them_apart():
    circuit = QuantumCircuit(2)
    circuit.rzz(0.4, 0, 1)
    circuit.ry(0.3, 0)
    parted = circuit.copy()
    parted.barrier()
    for before in (circuit, parted):
        before.swap(0, 1)
    merged = (
        MergeSwaps([])(circuit),
        MergeSwaps([])(circuit.inverse()),
        MergeSwaps([])(parted),
        MergeSwaps(["rzz"])(circuit),
    )
    assert list(map(entanglers, merged)) == [3, 3, 5, 5]
