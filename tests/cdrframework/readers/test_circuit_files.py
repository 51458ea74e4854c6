import io
import struct

import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import Operator

from cdrframework import CDRError, read_circuit, read_observable
from cdrframework.readers import text as text_files

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'


def example():
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.rzz(0.3, 0, 1)
    circuit.u(0.1, 0.2, 0.3, 1)
    circuit.p(0.4, 0)
    circuit.swap(0, 1)
    return circuit


def read(tmp_path, content):
    (tmp_path / "in.qasm").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_circuit(tmp_path / "in.qasm")


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_openqasm_in_any_encoding(tmp_path, dumps, encoding):
    content = ("// café\n" + dumps(example())).replace("\n", "\r\n").encode(encoding)
    assert Operator(read(tmp_path, content)).equiv(Operator(example()))


def test_qpy_holds_one_circuit(tmp_path):
    for count in (2, 1):
        with (tmp_path / "c.qpy").open("wb") as file:
            qpy.dump([example()] * count, file)
        if count == 2:
            with pytest.raises(CDRError, match="holds 2 circuits"):
                read_circuit(tmp_path / "c.qpy")
    assert read_circuit(tmp_path / "c.qpy") == example()
    with pytest.raises(CDRError, match="damaged"):
        read(tmp_path, (tmp_path / "c.qpy").read_bytes()[:-40])


def test_qpy_of_another_age_is_not_called_damaged(tmp_path):
    qpy.dump(example(), file := io.BytesIO())
    with pytest.raises(CDRError, match=r"too new\. It is QPY 99"):
        read(tmp_path, b"QISKIT" + bytes([99]) + file.getvalue()[7:])
    # Qiskit 0.45 could save pulse schedules, which Qiskit 2 cannot load.
    header = struct.pack("!6sBBBBQc", b"QISKIT", 10, 0, 45, 1, 1, b"p")
    with pytest.raises(CDRError, match=r"too old.*QPY 10, written by Qiskit 0\.45\.1.*version=13"):
        read(tmp_path, header + b"s")


@pytest.mark.parametrize("name", ["rz", "p"])
def test_a_files_own_definition_wins_over_a_standard_name(tmp_path, name):
    circuit = read(tmp_path, f"OPENQASM 2.0;\ngate {name}(a) q {{ U(a,0,0) q; }}\nqreg q[1];\n{name}(0.3) q[0];")
    expected = QuantumCircuit(1)
    expected.ry(0.3, 0)
    assert Operator(circuit).equiv(Operator(expected))


def doubling(levels):
    return "gate g0 a { x a; }\n" + "".join(f"gate g{n + 1} a {{ g{n} a; g{n} a; }}\n" for n in range(levels))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (HEADER + "qreg q[1];\nfoo q[0];", "line 4.*foo"),
        (HEADER, "0 qubits"),
        ("OPENQASM 3;\nqubit q; bit c;\nc = measure_2 q;", "line 3: 'measure_2' is a device's own kind of measurement"),
        (HEADER + "qreg q[1]; opaque measure_2 a;\nmeasure_2 q[0];", "line 4: 'measure_2' is a device's own"),
        (HEADER + "qreg q[1]; creg c[1];\nif (c==1) x q[0];", "line 4.*control flow"),
        ("OPENQASM 3;\nqubit q;\nU(0, 0 q;", "line 3"),
        ("OPENQASM 3;\nqubit q;\nU(0, 0, 0) q; `", "line 3"),
        (HEADER + "qreg q[2000000000];", "at most 10000"),
        (HEADER + "qreg q[9000]; qreg r[9000];", "limit"),
        ("OPENQASM 3;\nqubit[9999 * 9999] q;", "limit"),
        (HEADER + doubling(60) + "qreg q[1];\ng60 q[0];", "expands to more than"),
        (HEADER + doubling(12) + "qreg q[9000];\ng12 q;", "expands to more than"),
        ('OPENQASM 3;\ninclude "stdgates.inc";\n' + doubling(60) + "qubit q;\ng60 q;", "expands to more than"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_errors_name_the_file_the_line_and_the_cause(tmp_path, capfd, content, message):
    with pytest.raises(CDRError, match=f"in.qasm: .*{message}"):
        read(tmp_path, content)
    assert capfd.readouterr() == ("", "")


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    with pytest.raises(CDRError, match="cannot be read"):
        read_circuit(tmp_path)
    monkeypatch.setattr(text_files, "MAX_BYTES", 10)
    with pytest.raises(CDRError, match="larger than"):
        read(tmp_path, HEADER)


def test_every_public_file_is_read_or_named_in_an_error(data):
    read_by = {read_circuit: set(), read_observable: set()}
    for path in (path for path in data.rglob("*") if path.is_file()):
        for reader, names in read_by.items():
            try:
                reader(path)
                names.add(path.name)
            except CDRError as error:
                assert str(error).startswith(f"{path}: ")
    not_unitary = {"qasmbench_shor_n5.qasm", "qasmbench_vqe_uccsd_n4.qasm", "spec3_teleport.qasm"}
    assert read_by[read_circuit] == {path.name for path in data.rglob("*.qasm")} - not_unitary
    assert read_by[read_observable] == {path.name for path in (data / "hamiltonians").iterdir()}


def test_an_included_definition_wins_too_and_counts_towards_the_limit(tmp_path):
    (tmp_path / "mine.inc").write_text("gate swap a,b { CX a,b; }\ngate x a { }\n" + doubling(60))
    start = 'OPENQASM 2.0;\ninclude "mine.inc";\nqreg q[2];\n'
    assert Operator(read(tmp_path, start + "swap q[0], q[1];")).equiv(Operator(CXGate()))
    with pytest.raises(CDRError, match="expands to more than"):
        read(tmp_path, start + "g60 q[0];")
