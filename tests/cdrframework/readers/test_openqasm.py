"""The OpenQASM that we accept, against matrices that no importer has touched."""

import io

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import ParameterVector
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator, Pauli
from scipy.linalg import block_diag, expm, fractional_matrix_power, schur

from cdrframework import CDRError, Template, read_circuit
from cdrframework.engine.prepare.source import Source

HEADER = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
X, Y, Z = (Pauli(letter).to_matrix() for letter in "XYZ")
SWAP = np.eye(4)[[0, 2, 1, 3]]


def turn(axis, angle):
    return expm(-0.5j * angle * axis)


def phase(angle):
    return np.diag([1, np.exp(1j * angle)])


def controlled(matrix):
    return block_diag(np.eye(len(matrix)), matrix)


def euler(theta, phi, lam):
    return phase(phi) @ turn(Y, theta) @ phase(lam)


def equator(angle):
    return np.cos(angle) * X + np.sin(angle) * Y


ROOT_X = np.array([[1 + 1j, 1 - 1j], [1 - 1j, 1 + 1j]]) / 2
# The first qubit is the most significant.
GATES = {
    "h": lambda: (X + Z) / np.sqrt(2),
    "y": lambda: Y,
    "t": lambda: phase(np.pi / 4),
    "sx": lambda: ROOT_X,
    "p": phase,
    "rx": lambda a: turn(X, a),
    "ry": lambda a: turn(Y, a),
    "rz": lambda a: turn(Z, a),
    "U": euler,
    "cx": lambda: controlled(X),
    "swap": lambda: SWAP,
    "crz": lambda a: controlled(turn(Z, a)),
    "cu": lambda a, b, c, d: controlled(np.exp(1j * d) * euler(a, b, c)),
}
UNDECLARED = {
    "sxdg": lambda: ROOT_X.conj().T,
    "i": lambda: np.eye(2),
    "si": lambda: phase(-np.pi / 2),
    "ti": lambda: phase(-np.pi / 4),
    "v": lambda: ROOT_X,
    "vi": lambda: ROOT_X.conj().T,
    "phaseshift": phase,
    "prx": lambda a, b: turn(equator(b), a),
    "gpi": equator,
    "gpi2": lambda a: turn(equator(a), np.pi / 2),
    "cnot": lambda: controlled(X),
    "ccnot": lambda: controlled(controlled(X)),
    "cv": lambda: controlled(ROOT_X),
    "ecr": lambda: (np.kron(X, np.eye(2)) - np.kron(Y, X)) / np.sqrt(2),
    "iswap": lambda: SWAP @ np.diag([1, 1j, 1j, 1]),
    "pswap": lambda a: SWAP @ np.diag(np.exp([0, 1j * a, 1j * a, 0])),
    "cphaseshift": lambda a: controlled(phase(a)),
    "cphaseshift00": lambda a: np.diag(np.exp([1j * a, 0, 0, 0])),
    "cphaseshift01": lambda a: np.diag(np.exp([0, 1j * a, 0, 0])),
    "cphaseshift10": lambda a: np.diag(np.exp([0, 0, 1j * a, 0])),
    "xx": lambda a: turn(np.kron(X, X), a),
    "yy": lambda a: turn(np.kron(Y, Y), a),
    "zz": lambda a: turn(np.kron(Z, Z), a),
    "xy": lambda a: turn(np.kron(X, X) + np.kron(Y, Y), -a / 2),
    "ms": lambda a, b, c: turn(np.kron(equator(a), equator(b)), c),
}


def shape_of(matrix_of):
    angles = matrix_of.__code__.co_argcount
    return angles, len(matrix_of(*[0.0] * angles)).bit_length() - 1


def unitary(text):
    """As it will run, and with the first qubit the most significant."""
    template = Template.from_circuit(read_circuit(text))
    return Operator(template.bind(template.angles)).reverse_qargs()


def product(steps, width):
    total = Operator(np.eye(2**width))
    for matrix, qubits in steps:
        total = total.compose(Operator(matrix), [width - 1 - qubit for qubit in reversed(qubits)])
    return total.data


@st.composite
def calls(draw, gates, qubits, names):
    """The text of a gate with modifiers, and its matrix and qubits as a function of the parameters."""
    name = draw(st.sampled_from([name for name, (_, _, width) in gates.items() if width <= len(qubits)]))
    matrix_of, count, width = gates[name]
    modifiers = draw(st.lists(st.sampled_from(["inv", "ctrl", "negctrl"]), max_size=min(2, len(qubits) - width)))
    modifiers += draw(st.sampled_from([[], ["inv"]]))
    places = draw(st.permutations(range(len(qubits))))[: width + sum(one != "inv" for one in modifiers)]
    forms = [draw(st.tuples(st.sampled_from(names), st.sampled_from(list(FORMS)))) for _ in range(count)]
    angles = ", ".join(form.format(argument) for argument, form in forms)
    text = "".join(f"{one} @ " for one in modifiers) + name + f"({angles})" * bool(count)

    def step(values):
        matrix = matrix_of(*(FORMS[form](values[argument]) for argument, form in forms))
        for modifier in reversed(modifiers):
            blocks = [np.eye(len(matrix)), matrix][:: 1 if modifier == "ctrl" else -1]
            matrix = matrix.conj().T if modifier == "inv" else block_diag(*blocks)
        return matrix, places

    return f"{text} {', '.join(qubits[place] for place in places)};", step


FORMS = {
    "{}": lambda a: a,
    "-{} / 2": lambda a: -a / 2,
    "1 - 3 * {}": lambda a: 1 - 3 * a,
    "{} + pi / 4": lambda a: a + np.pi / 4,
}
CONSTANTS = {"0.4": 0.4, "1.1": 1.1, "k": 2.5, "sqrt(0.09)": 0.3}


@st.composite
def programs(draw):
    gates = {name: (matrix_of, *shape_of(matrix_of)) for name, matrix_of in GATES.items()}
    lines = [HEADER, "const float k = 5.0 / 2;"]
    for width, name in enumerate(("inner", "outer"), 1):
        names = draw(st.permutations(["theta", "phi", "a10", "a2"]))[:3]
        qubits = ["u", "w"][:width]
        known = gates if name == "inner" or draw(st.booleans()) else {"inner": gates["inner"]}
        body = draw(st.lists(calls(known, qubits, names), min_size=1, max_size=3))
        statements = " ".join(text for text, _ in body)
        lines.append(f"gate {name}({', '.join(names)}) {', '.join(qubits)} {{ {statements} gphase({names[0]}); }}")

        def matrix_of(*angles, names=names, body=body, width=width):
            values = dict(zip(names, angles, strict=True))
            return np.exp(1j * angles[0]) * product([step(values) for _, step in body], width)

        gates[name] = (matrix_of, 3, width)
    wires, own = [f"q[{wire}]" for wire in range(3)], {name: gates[name] for name in ("inner", "outer")}
    body = [draw(calls(known, wires, list(CONSTANTS))) for known in (gates, own, own)]
    return "\n".join([*lines, "qubit[3] q;", *(text for text, _ in body)]), product(
        [step(CONSTANTS) for _, step in body], 3
    )


@pytest.mark.differential
@settings(phases=[Phase.generate])
@given(programs())
def test_definitions_modifiers_and_expressions(program):
    text, matrix = program
    assert unitary(text).equiv(matrix)


SHADOWED = {"x": 0, "z": 0, "h": 0, "rx": 1, "rz": 1, "p": 1, "u": 3}


@pytest.mark.differential
@settings(max_examples=settings().max_examples // 2, phases=[Phase.generate])
@given(st.sampled_from(list(SHADOWED)), st.sampled_from([2, 3]), st.data())
def test_a_files_gate_under_a_standard_name_keeps_its_meaning(name, version, data):
    count = SHADOWED[name]
    names = ["c", "b", "a"][:count]
    angles = [*names, "0.9", "0.2", "-0.6"][:3]
    brackets = f"({', '.join(names)})" * bool(count)
    text = f"gate {name}{brackets} w {{ U({', '.join(angles)}) w; }} gate outer{brackets} w {{ {name}{brackets} w; }}"

    def matrix_of(*values):
        return euler(*[*values, 0.9, 0.2, -0.6][:3])

    gates = dict.fromkeys((name, "outer"), (matrix_of, count, 1))
    if version == 3:
        call, step = data.draw(calls(gates, ["q[0]", "q[1]", "q[2]"], ["0.4", "1.1"]))
        steps = [step(CONSTANTS)]
    else:
        values = data.draw(
            st.lists(st.floats(-7, 7).map(lambda angle: round(angle, 4)), min_size=count, max_size=count)
        )
        call = f"{data.draw(st.sampled_from(list(gates)))}({', '.join(map(str, values))}) q[1]; CX q[1], q[0];"
        steps = [(matrix_of(*values), [1]), (controlled(X), [1, 0])]
    assert unitary(f"OPENQASM {version}.0; {text} qreg q[3]; {call}").equiv(product(steps, 3), atol=1e-5)


def principal_power(matrix, power):
    triangle, basis = schur(matrix.astype(complex), output="complex")
    angles = np.angle(np.diag(triangle))
    return basis @ np.diag(np.exp(1j * power * np.where(angles < 1e-9 - np.pi, np.pi, angles))) @ basis.conj().T


@pytest.mark.differential
@settings(phases=[Phase.generate])
@given(st.integers(0, 2**32).map(np.random.default_rng))
def test_modifiers_in_any_order_with_powers(rng):
    name = rng.choice(list(GATES))
    count, width = shape_of(GATES[name])
    angles = rng.uniform(-7, 7, count).round(3)
    text, matrix = name + f"({', '.join(map(str, angles))})" * bool(count), GATES[name](*angles)
    for modifier in rng.choice(["inv", "ctrl", "negctrl", "0.5", "2", "-0.3"], 3):
        if modifier.endswith("ctrl"):
            matrix, width = block_diag(*[np.eye(len(matrix)), matrix][:: 1 if modifier == "ctrl" else -1]), width + 1
        elif modifier == "inv":
            matrix = matrix.conj().T
        else:
            matrix, modifier = principal_power(matrix, float(modifier)), f"pow({modifier})"
        text = f"{modifier} @ {text}"
    try:
        read = unitary(f"{HEADER} qubit[{width}] q; {text} {', '.join(f'q[{n}]' for n in range(width))};")
    except CDRError as error:
        assert "different roots" in str(error)
    else:
        assert read.equiv(matrix, atol=1e-4)


def test_a_gate_named_delay_is_no_delay_unless_it_is_opaque():
    text = "OPENQASM 2.0; {} qreg q[1]; delay(1) q[0];"
    assert unitary(text.format("gate delay(t) a { U(t, 0, 0) a; }")).equiv(turn(Y, 1))
    assert read_circuit(text.format("opaque delay(t) a;")).data[0].operation.duration == 1


def test_arguments_bind_in_their_own_order():
    text = HEADER + "gate tilt(theta, phi) a { ry(theta) a; rz(phi) a; } qubit[1] q; tilt(0.4, 1.1) q[0];"
    assert unitary(text).equiv(turn(Z, 1.1) @ turn(Y, 0.4))


def test_qiskits_export_of_a_block_with_twelve_angles():
    block, angles = QuantumCircuit(1), ParameterVector("a", 12)
    for index, angle in enumerate(angles):
        (block.rx, block.ry)[index % 2](angle, 0)
    circuit = QuantumCircuit(1)
    circuit.append(block.to_gate(), [0])
    values = np.linspace(0.1, 2, 12)
    text = qasm3.dumps(circuit)
    read = read_circuit(text)
    bound = read.assign_parameters({one: values[int(one.name.strip("_a"))] for one in read.parameters})
    assert Operator(bound).equiv(Operator(circuit.assign_parameters(values)))


@pytest.mark.parametrize("name", UNDECLARED)
def test_brakets_and_cirqs_gates_with_their_phases(name):
    count, width = shape_of(UNDECLARED[name])
    angles = [0.4, 1.1, 0.7][:count]
    call = name + f"({', '.join(map(str, angles))})" * bool(count)
    text = f"OPENQASM 3.0; qubit[{width + 1}] q; ctrl @ {call} {', '.join(f'q[{n}]' for n in range(width + 1))};"
    assert unitary(text).equiv(controlled(UNDECLARED[name](*angles)))


@pytest.mark.parametrize(
    ("program", "steps"),
    [
        ("for int n in [0:1] { cx q[n], q[n + 1]; }", [(controlled(X), [0, 1]), (controlled(X), [1, 2])]),
        ("for uint n in [2:-2:0] ry(0.1 * n + 0.3) q[n];", [(turn(Y, 0.5), [2]), (turn(Y, 0.3), [0])]),
        ("for int n in [0:1] { for int m in [n:0] { rx(0.3) q[m]; } }", [(turn(X, 0.3), [0])]),
        ("for float a in {0.1, 0.3} { rx(a) q[0]; }", [(turn(X, 0.4), [0])]),
        ("const int n = 3; float a = pi / n; rx(a * 2 ** -1) q[n / 2];", [(turn(X, np.pi / 6), [1])]),
        ("gate g(b, a) u { pow(2) @ rx(sin(b) * a) u; } g(0.3, 2) q[0];", [(turn(X, 4 * np.sin(0.3)), [0])]),
        (
            "gate g(a) u { p(a) u; } gate f(a) u, w { ctrl @ g(a) u, w; } inv @ f(0.3) q[0], q[1];",
            [(controlled(phase(-0.3)), [0, 1])],
        ),
        ("x q[1:-1];", [(X, [1]), (X, [2])]),
        ("let r = q[2:-1:0]; y r[0];", [(Y, [2])]),
        ("cx q[{2, 1}], q[0];", [(controlled(X), [2, 0]), (controlled(X), [1, 0])]),
        ("pow(1.0 / 2) @ x q[0];", [(ROOT_X, [0])]),
        ("pow(0.3) @ cry(2.2) q[1], q[0];", [(fractional_matrix_power(controlled(turn(Y, 2.2)), 0.3), [1, 0])]),
        (
            "inv @ negctrl @ cu(0.3, 0.5, 0.7, 1.1) q[0], q[1], q[2];",
            [(block_diag(GATES["cu"](0.3, 0.5, 0.7, 1.1).conj().T, np.eye(4)), [0, 1, 2])],
        ),
        (
            "gate g(a) u, v, w { inv @ ctrl @ cu(0.3, 0.5, 0.7, a) u, v, w; } g(1.1) q[0], q[1], q[2];",
            [(controlled(GATES["cu"](0.3, 0.5, 0.7, 1.1).conj().T), [0, 1, 2])],
        ),
        ("pow(-3) @ t q[0];", [(phase(-3 * np.pi / 4), [0])]),
        ("negctrl @ gphase(0.3) q[1]; gphase(1);", [(phase(-0.3), [1])]),
        ("gate v a { y a; } v q[0]; vi q[1];", [(Y, [0]), (ROOT_X.conj().T, [1])]),
        (
            "\n#pragma braket verbatim\nbox { cnot q[0], q[2]; }\n#pragma braket result expectation x(q[0])\n",
            [(controlled(X), [0, 2])],
        ),
    ],
)
def test_loops_constants_slices_and_powers(program, steps):
    assert unitary(f"{HEADER} qubit[3] q; {program}").equiv(product(steps, 3))


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("rx(1 / 2) q[0];", "line 4: 1/2 is ambiguous"),
        ("const uint[2] n = 5; rx(n) q[0];", "5 does not fit the type of 'n'"),
        ("for int[2] n in [-2:2] { rx(n) q[0]; }", "line 4: 2 does not fit"),
        ("rx(1e400 * 0) q[0];", "finite"),
        ("pow(1 / 2) @ z q[0];", "1/2 is ambiguous"),
        ("pow(0.5) @ p(4.0) q[0];", "different roots"),
        ("gate g(a) u { pow(0.5) @ p(a) u; } g(4.0) q[0];", "different roots"),
        ("pow(0.5) @ pow(3) @ s q[0];", "different roots"),
        ("rx(1.0 / 0) q[0];", "no finite"),
        ("rx(9 ** 9 ** 9) q[0];", "no finite"),
        ("float a = 0.1; a = 0.2; rx(a) q[0];", "line 4"),
        ("#pragma braket noise bit_flip(0.1) q[0]\n", "pragma"),
        ("for int n in [0:2] { x q[0]; break; }", "control flow"),
        ("input float a; for int n in [0:a] { x q[0]; }", "no fixed steps"),
        ("for int n in [0:10 ** 15] { }", "Loops unroll"),
        ("for int n in [0:999] { for int m in [0:999] { } }", "Loops unroll"),
        ("const int n = 10 ** 9; qubit[n] r;", "more than 10000 qubits"),
        ("ctrl(100000) @ h q[0], q[1];", "more controls"),
        ("nothing q[0];", "line 4.*'nothing' is not defined"),
        ("gate g u { g u; } g q[0];", "line 4"),
        ("gate g(a) u { rx(a) u; } g(1, 2) q[0];", "takes 1 angles"),
        ("x q[0]; /* never closed", "line 4"),
        ("rx(" + "(" * 5000 + "1" + ")" * 5000 + ") q[0];", "Brackets nest"),
    ],
    ids=lambda value: value[:24],
)
def test_what_is_ambiguous_or_too_big_is_refused(program, message):
    with pytest.raises(CDRError, match=message):
        read_circuit(f"{HEADER}qubit[3] q;\n{program}")


def test_what_the_importer_read_rightly_keeps_its_digest():
    text = HEADER + (
        "input float a; gate g(b, c) u { rx(b / 3 + c) u; U(pi / 2, -c, 2 * b * 0.1) u; } qubit[2] q; bit[2] m;"
        "g(0.4, -pi / 7) q[0]; ctrl @ g(1, 2) q[0], q[1]; rz(2 * a + 1) q; rx(4 / 2) q[1]; pow(0.5) @ s q[0];"
        "delay[20ns] q[0]; m = measure q;"
    )
    assert Source.of(read_circuit(text)).digest == Source.of(qasm3.loads(text)).digest


def as_qpy(circuit):
    qpy.dump(circuit, file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "write",
    [lambda one: qasm2.dumps(one).encode(), lambda one: qasm3.dumps(one).encode(), as_qpy],
    ids=["2", "3", "qpy"],
)
@pytest.mark.differential
@settings(max_examples=settings().max_examples // 4)
@given(seed=st.integers(0, 10**6))
def test_what_qiskit_writes_is_read_back(tmp_path_factory, write, seed):
    circuit, path = random_circuit(3, 4, seed=seed), tmp_path_factory.getbasetemp() / "round trip"
    path.write_bytes(write(circuit))
    assert unitary(path).equiv(Operator(circuit).reverse_qargs())


@pytest.mark.parametrize("version", ["2.0", "3.0"])
@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_what_cirq_writes(version, seed):
    import cirq

    qubits = cirq.LineQubit.range(3)
    circuit = cirq.testing.random_circuit(qubits, 4, 0.9, random_state=seed)
    circuit.append([cirq.X(qubits[0]) ** -0.5, cirq.CZ(*qubits[1:]) ** 0.3])
    assert unitary(circuit.to_qasm(version=version)).equiv(cirq.unitary(circuit), atol=1e-7)


@settings(max_examples=10)
@given(st.lists(st.floats(-4, 4), min_size=3, max_size=3))
def test_what_pennylane_writes(angles):
    import pennylane as qml

    gates = [qml.Rot(*angles, 0), qml.GlobalPhase(angles[0]), qml.IsingXY(angles[1], [0, 1]), qml.SX(1)]
    tape = qml.tape.QuantumScript(gates, [qml.expval(qml.X(0))])
    text = qml.to_openqasm(tape, rotations=False)
    assert "gphase" in text
    assert unitary(text).equiv(qml.matrix(tape, wire_order=[0, 1]))


@pytest.mark.parametrize("header", ["qelib1", "hqslib1"])
@settings(max_examples=10)
@given(st.lists(st.floats(-2, 2).map(lambda turns: round(turns, 6)), min_size=3, max_size=3))
def test_what_pytket_writes(header, turns):
    from pytket import Circuit
    from pytket.qasm import circuit_to_qasm_str

    a, b, c = turns
    circuit = Circuit(2).Rx(a, 0).Rz(c, 1).H(1).ZZPhase(b, 0, 1).ZZMax(0, 1).TK2(a, b, c, 1, 0)
    circuit.CS(0, 1).H(0).CSdg(1, 0).CU3(a, b, c, 0, 1).V(0).ISWAP(a, 0, 1).CV(1, 0)
    if header == "hqslib1":
        circuit.PhasedX(a, b, 0)
    assert unitary(circuit_to_qasm_str(circuit, header=header)).equiv(circuit.get_unitary())
