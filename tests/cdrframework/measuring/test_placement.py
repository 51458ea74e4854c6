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
    circuit = compiled(ladder(2), [4, 3])
    assert "end on 4, 3: give the observable on those 2" in warnings_of(circuit, "Z0")
    for label, cure in ("IIZ", "on the 2 qubits that"), ("IIIIIZ", "on the circuit's qubits alone"):
        with pytest.raises(CDRError, match=cure):
            mitigate(circuit, label, never)
    assert noisy_values([Task(circuit, "IZ")], Depolarising(1), shots=10)[0] == pytest.approx(exact(ladder(2), "IZ"))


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


def with_gates(width, *gates):
    circuit = QuantumCircuit(width)
    for name, *arguments in gates:
        getattr(circuit, name)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("circuit", "text"),
    [
        (with_gates(4, ("x", [1, 3])), "Z0"),
        (with_gates(4, ("x", [0, 1])), "X0 Y1 X2 X3"),
        (with_gates(4, ("x", 0), ("sx", 1), ("cx", 1, 2)), "Z0 Z1 + Z2 Z3"),
        (with_gates(5, ("x", [0, 1]), ("rxx", 0.3, 1, 2)), "X2 X3"),
    ],
    ids=["Neel", "Hartree-Fock", "all qubits", "one excitation"],
)
def test_qubits_that_a_state_leaves_at_zero_are_no_sign_of_a_lost_layout(circuit, text):
    assert not warnings_of(circuit, text)


def test_an_observable_that_misses_the_circuit_is_told_of_openqasm_only_if_that_looks_compiled():
    plain = warnings_of(with_gates(4, ("ry", 0.3, [0, 1]), ("cx", 0, 1)), "Z3")
    assert "qubit 3, which has no gate" in plain and "OpenQASM" not in plain
    for circuit in ladder(2), with_gates(2, ("x", 0)).measure_all(inplace=False):
        assert "OpenQASM" in warnings_of(read_circuit(qasm2.dumps(compiled(circuit, [4, 3]))), "Z0")


def test_the_table_command_says_how_it_reads_each_layout(tmp_path):
    circuits = {"a": compiled(ladder(3), [0, 1, 2]), "b": compiled(ladder(3), [4, 3, 2]), "c": ladder(3)}
    circuits["d"] = compiled(ladder(3).compose(ladder(3)), [4, 3, 2])
    for name, circuit in circuits.items():
        with (tmp_path / name).open("wb") as file:
            qpy.dump(circuit, file)
    options = shlex.split("--json --seed 1 --ansatz calibration --twirls 0 --set executor.infinite_shots=true")
    outcome = CliRunner().invoke(main, ["mitigate", *(str(tmp_path / name) for name in circuits), "Z0", *options])
    (notice,) = [line for line in outcome.stderr.splitlines() if "original" in line]
    assert notice.startswith("b, d: ") and "end on [4, 3, 2]" in notice and notice.endswith("the original's.")
    assert [row[0] for row in json.loads(outcome.stdout)["values"][:3]] == pytest.approx([0.9553] * 3, abs=0.01)
