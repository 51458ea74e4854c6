import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import AnnotatedOperation, ControlModifier, InverseModifier, Parameter, PowerModifier
from qiskit.circuit.library import HamiltonianGate, PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp, random_hermitian
from qiskit.synthesis import QDrift
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from scipy.linalg import expm

from cdrframework import CDRError, Task, mitigate, noisy_values
from cdrframework.circuits.flattening import flatten
from cdrframework.engine.prepare.source import Source
from tests.references import never


def alone(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


WRAPPERS = {
    "control": lambda gate: AnnotatedOperation(gate, ControlModifier(1)),
    "inverse": lambda gate: AnnotatedOperation(gate, InverseModifier()),
    "power": lambda gate: AnnotatedOperation(gate, PowerModifier(2)),
    "own control": lambda gate: gate.control(1),
    "controlled block": lambda gate: alone(gate).to_gate().control(1, annotated=False),
    "inverse of a controlled block": lambda gate: alone(gate).to_gate().control(1, annotated=True).inverse(),
}


@pytest.mark.parametrize("wrapper", WRAPPERS)
@pytest.mark.parametrize(("labels", "warns"), [(["XI", "ZZ"], True), (["XX", "ZZ"], False)])
def test_a_product_formula_is_noticed_under_any_wrapper(wrapper, labels, warns):
    hamiltonian = SparsePauliOp(labels, [0.7, 0.4])
    source = Source.of(alone(WRAPPERS[wrapper](PauliEvolutionGate(hamiltonian, 0.9))))
    assert any("product formula" in warning for warning in source.warnings) == warns
    if not warns:
        exact = alone(WRAPPERS[wrapper](HamiltonianGate(hamiltonian.to_matrix(), 0.9)))
        assert Operator(source.flat).equiv(Operator(exact))


def test_a_random_formula_is_approximate_even_where_terms_commute():
    gate = PauliEvolutionGate(SparsePauliOp(["XX", "ZZ"], [0.7, 0.4]), 0.9, synthesis=QDrift(seed=1))
    assert Source.of(alone(gate)).warnings


def test_a_hamiltonian_gate_with_a_free_time_is_exact():
    hamiltonian, time = random_hermitian(4, seed=1).data, Parameter("t")
    circuit = alone(HamiltonianGate(hamiltonian, 2 * time))
    source = Source.of(circuit)
    assert Operator(source.flat.assign_parameters([0.4])).equiv(expm(-0.8j * hamiltonian))
    assert not source.warnings
    with pytest.raises(CDRError, match=r"unbound parameters \(t\)"):
        mitigate(circuit, "ZZ", never)


def test_loops_with_fixed_bounds_are_unrolled():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(1, 4)) as outer:
        with circuit.for_loop((2, 5)) as inner:
            circuit.rx(0.01 * outer * inner, 0)
        with circuit.for_loop(range(2)):
            circuit.rx(0.1, 0)
    source = Source.of(circuit)
    source.checked_values(None)
    assert Operator(source.flat).equiv(expm(-0.5j * 1.02 * np.array([[0, 1], [1, 0]])))


def test_loops_that_are_too_long_or_may_end_early_are_refused():
    endless, broken = QuantumCircuit(1), QuantumCircuit(1)
    with endless.for_loop(range(10**5)), endless.for_loop(range(10**5)):
        pass
    with broken.for_loop(range(3)):
        broken.break_loop()
    for circuit, message in ((endless, "expands to more"), (broken, "control flow")):
        with pytest.raises(CDRError, match=message):
            flatten(circuit)


@pytest.mark.parametrize("is_stretch", [True, False])
def test_a_delay_of_open_length_is_left_out_with_a_warning(is_stretch):
    circuit = QuantumCircuit(1)
    circuit.ry(0.9, 0)
    circuit.delay(circuit.add_stretch("s") if is_stretch else Parameter("d"), 0)
    circuit.delay(160, 0)
    source = Source.of(circuit)
    assert (source.flat.count_ops()["delay"], len(source.warnings)) == (1, 1)
    task = Task(circuit, "Z", None if is_stretch else [320])
    assert noisy_values([task], FakeManilaV2(), shots=4000, seed=1)[0] == pytest.approx(np.cos(0.9), abs=0.08)
