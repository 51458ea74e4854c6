import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from pytket import Circuit, OpType, Qubit
from pytket.circuit import CircBox, PauliExpBox, QControlBox, Unitary2qBox
from pytket.pauli import Pauli, QubitPauliString, QubitPauliTensor
from pytket.utils import QubitPauliOperator
from scipy.stats import unitary_group

from cdrframework import CDRError, Task, mitigate, noisy_values
from tests.references import Depolarising, never

A, B, C = Qubit("zed", 0), Qubit("data", 10), Qubit("data", 2)
STRING = QubitPauliString([A, B], [Pauli.Z, Pauli.X])
OBSERVABLE = QubitPauliOperator({STRING: 1, QubitPauliString(C, Pauli.Y): -0.7, QubitPauliString(): 2})
# The number of angles, and of qubits.
KINDS = {
    (0, 1): "X Y Z H S Sdg T Tdg SX SXdg V",
    (1, 1): "Rx Ry Rz U1 GPI",
    (2, 1): "PhasedX",
    (3, 1): "U3 TK1",
    (0, 2): "CX CY CZ ECR SWAP ZZMax CV",
    (1, 2): "XXPhase YYPhase ZZPhase ISWAP CRy",
    (3, 2): "TK2",
    (0, 3): "CCX CnZ",
}


def start():
    circuit = Circuit()
    for qubit in (A, B, C):
        circuit.add_qubit(qubit)
    return circuit.Ry(0.2, A).Ry(0.35, B).Rx(0.4, C).CX(A, B).Rz(0.1, B)


def by_pytket(circuit, observable=OBSERVABLE):
    return observable.state_expectation(circuit.get_statevector(), circuit.qubits).real


def by_us(circuit, observable=OBSERVABLE):
    return noisy_values([Task(circuit, observable)], Depolarising(1), shots=10)[0]


@settings(max_examples=12)
@given(st.lists(st.floats(-2, 2), min_size=3, max_size=3), st.randoms(use_true_random=False))
def test_every_kind_of_gate_gives_pytkets_value(turns, random):
    circuit = start()
    for (angles, width), names in KINDS.items():
        for name in names.split():
            circuit.add_gate(getattr(OpType, name), turns[:angles], random.sample([A, B, C], width))
    circuit.add_gate(Unitary2qBox(unitary_group.rvs(4, random_state=1)), [A, C])
    circuit.add_gate(PauliExpBox([Pauli.X, Pauli.Y], turns[0]), [C, B])
    circuit.add_gate(QControlBox(CircBox(Circuit(1).Ry(turns[1], 0).add_phase(0.3))), [B, A])
    before = circuit.copy()
    assert by_us(circuit) == pytest.approx(by_pytket(circuit), abs=1e-7)
    assert circuit == before


def test_swaps_that_a_compiler_left_implicit():
    circuit = start().SWAP(A, B).SWAP(B, C).Rx(0.2, A)
    truth = by_pytket(circuit)
    circuit.replace_SWAPs()
    assert circuit.n_gates_of_type(OpType.SWAP) == 0
    assert by_us(circuit) == pytest.approx(truth)
    boxed = Circuit(3).SWAP(0, 1).SWAP(1, 2).Rx(0.2, 0)
    boxed.replace_SWAPs()
    assert by_us(start().add_gate(CircBox(boxed), [A, B, C])) == pytest.approx(truth)


def test_one_string_with_final_measurements():
    truth = by_pytket(start(), STRING)
    result = mitigate(start().measure_all(), STRING, Depolarising(), ansatz="calibration", twirls=0, seed=1)
    assert (result.value, result.noisy) == pytest.approx((truth, 0.8 * truth), abs=1e-3)
    assert by_us(start(), QubitPauliTensor(STRING, -2)) == pytest.approx(-2 * truth)


@pytest.mark.parametrize(
    ("circuit", "observable", "message"),
    [
        (start().Rx(sympy.Symbol("t"), A), STRING, r"unbound symbols \(t\)"),
        (start().measure_all().X(A), STRING, r"zed\[0\] has a mid-circuit"),
        (start().Reset(A), STRING, "a reset"),
        (Circuit(1, 1).X(0, condition_bits=[0], condition_value=1), QubitPauliString(), "conditions"),
        (start(), QubitPauliString(Qubit(0), Pauli.Z), "same names"),
        (start(), QubitPauliOperator({STRING: sympy.Symbol("j")}), "coefficient j"),
        (start(), "ZZI", "QubitPauliOperator"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_come_before_any_shot(circuit, observable, message):
    with pytest.raises(CDRError, match=message):
        mitigate(circuit, observable, never)
