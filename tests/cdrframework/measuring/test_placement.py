"""Which qubits an observable means, in the library and in the command."""

import json
import shlex

import pytest
from click.testing import CliRunner
from qiskit import QuantumCircuit, generate_preset_pass_manager, qasm2, qasm3, qpy
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from cdrframework import CDRError, Task, mitigate, noisy_values, parse_observable, read_circuit
from cdrframework.cli import main
from cdrframework.engine.options import Options
from cdrframework.engine.point import points_of
from tests.references import Depolarising, exact, never, small_circuit


def ladder(width):
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(0.3 + 0.4 * qubit, qubit)
    circuit.cx(0, 1)
    return circuit


def compiled(circuit, layout):
    return generate_preset_pass_manager(1, FakeManilaV2(), initial_layout=layout, seed_transpiler=1).run(circuit)


def warnings_of(circuit, text):
    observable = parse_observable(text, num_qubits=circuit.num_qubits)
    return " ".join(points_of([Task(circuit, observable)], Options())[0].warnings)


@pytest.mark.parametrize(
    ("layout", "text", "label"),
    [
        ([1, 2, 3, 4, 0], "IIIZI", "IIIZI"),
        ([1, 2, 3, 4, 0], "Z1", "IIIZI"),
        ([3, 4, 0], "IZIII", "IZIII"),
        ([3, 4, 0], "IIZ", "IIZ"),
        ([3, 4, 0], "Z0", "IIZ"),
    ],
)
def test_the_command_and_the_library_place_an_observable_alike(tmp_path, layout, text, label):
    original = ladder(len(layout))
    circuit, truth = compiled(original, layout), exact(original, "Z".rjust(len(layout), "I"))
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump(circuit, file)
    options = shlex.split("--json --seed 1 --ansatz calibration --twirls 0 --set executor.infinite_shots=true")
    outcome = CliRunner().invoke(main, ["mitigate", str(tmp_path / "c.qpy"), text, *options])
    assert json.loads(outcome.stdout)["value"] == pytest.approx(truth, abs=0.01)
    assert f"end on {layout}" in outcome.stderr
    assert noisy_values([Task(circuit, label)], Depolarising(1), shots=10)[0] == pytest.approx(truth)


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
def test_a_layout_lost_in_openqasm_is_pointed_out(dumps):
    text = dumps(compiled(ladder(2).measure_all(inplace=False), [4, 3]))
    result = mitigate(text, "IIIIZ", never)
    assert "qubit 0, which has no gate" in result.warnings[0]
    assert "measures qubits 4, 3, in the order of its bits" in result.warnings[0]
    assert not warnings_of(read_circuit(text), "Z4 + Z3")


def test_a_lost_layout_is_pointed_out_where_every_qubit_is_busy():
    circuit = read_circuit(qasm2.dumps(compiled(ladder(5).measure_all(inplace=False), [1, 2, 3, 4, 0])))
    assert "measures qubits 1, 2, 3, 4, 0," in warnings_of(circuit, "Z0")
    in_order = read_circuit(qasm2.dumps(compiled(ladder(5).measure_all(inplace=False), [0, 1, 2, 3, 4])))
    assert not warnings_of(in_order, "Z0")


def test_a_padded_observable_is_told_of_the_layout():
    assert "end on 4, 3: use the observable's apply_layout" in warnings_of(compiled(ladder(2), [4, 3]), "Z0")


def value_of(observable):
    return noisy_values([Task(small_circuit(), observable)], Depolarising(1), shots=10)[0]


@pytest.mark.parametrize("label", ["0I+", "1II", "-Ir", "l10"])
def test_a_label_may_have_projectors(label):
    pairs = [{"I": "01"}.get(letter, letter) for letter in label]
    kets = [a + b + c for a in pairs[0] for b in pairs[1] for c in pairs[2]]
    chance = sum(abs(Statevector.from_label(ket).inner(Statevector(small_circuit()))) ** 2 for ket in kets)
    assert value_of(label) == pytest.approx(chance)


def test_labels_that_mean_something_else_are_no_projectors():
    assert value_of("-IIZ") == pytest.approx(-exact(small_circuit(), "IIZ"))
    with pytest.raises(CDRError, match="ambiguous"):
        mitigate(ladder(4), "Z0Z1", never)
    with pytest.raises(CDRError, match="Project fewer"):
        mitigate(ladder(40), "0" * 40, never)


def test_rounding_dust_in_a_coefficient_is_dropped_but_no_more():
    assert value_of(SparsePauliOp("IIZ", 0.3 + 1e-9j)) == pytest.approx(0.3 * exact(small_circuit(), "IIZ"))
    with pytest.raises(CDRError, match="not Hermitian"):
        value_of(SparsePauliOp("IIZ", 0.3 + 1e-5j))
