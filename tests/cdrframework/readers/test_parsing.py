import time

import openqasm3
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdrframework import CDRError, read_circuit
from cdrframework.readers.qasm.parsing import parsed
from tests.shared_data import DATA

STATEMENTS = [
    *(
        "h q[0];",
        "cx q[1],q[12] ;",
        "rz(0.25) q[1];",
        "rz( -1.5e-3 )$3;",
        "u(1., -2.0, 3.5) r[0];",
        "rx(-3*pi/8) q[0];",
    ),
    *("rx(1) q[0];", "p(sin(0.5)) q[0];", "barrier q[0], $1;", "reset q[0];", "measure q[1];", "qreg w[3];", "x q;"),
    *("gphase(0.5) q[0];", "ctrl @ x q[0], q[1];", "for int i in {0, 1} x q[0];", "if (c) x q[0]; else y q[1];"),
    *("gate g(t) a { rz(0.5) a; x q[0]; }", "box { h q[0]; h q[1]; }", "c[0] = measure q[0];", "x q[007];"),
    *("\npragma say; x q[0];\n", "\n@note this; x q[0];\nh q[1];", 'include "a;x q[0];b";', "return q[0];"),
    *("x gate[0];", "rz(0.5 q[0];", "while (0.5) q[0];", "x q[0] q[1];"),
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from(STATEMENTS), st.sampled_from(["", " ", "\n", "\n\n  "])), max_size=5))
def test_statements_and_their_places_are_the_reference_parsers(parts):
    code = 'OPENQASM 3; include "stdgates.inc";\n' + "".join(map("".join, parts)) + "z q[2];"
    try:
        expected = openqasm3.parse(code).statements
    except openqasm3.parser.QASM3ParsingError:
        with pytest.raises(ValueError, match=r"\d"):
            parsed(code)
        return
    assert parsed(code) == expected
    assert [one.span.start_line for one in parsed(code)] == [one.span.start_line for one in expected]


@pytest.mark.parametrize("call", ["rz(1/2) q[0];", "x r[0];", "rz(t) q[0];"])
def test_a_fault_in_a_plain_call_names_its_line(call):
    with pytest.raises(CDRError, match="line 4"):
        read_circuit(f'OPENQASM 3; include "stdgates.inc";\nqubit[2] q;\nh q[0];\n{call}\n{call}')


@pytest.mark.skipif(not (DATA / "frontier").is_dir(), reason="needs the public data")
def test_the_floquet_file_loads_in_seconds():
    start = time.process_time()
    circuit = read_circuit(DATA / "frontier" / "floquet_51q_16c.qasm")
    assert time.process_time() - start < 6
    assert circuit.count_ops() == {"rx": 2448, "rz": 2448, "rzz": 896, "barrier": 48}
