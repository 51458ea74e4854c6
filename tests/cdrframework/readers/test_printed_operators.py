"""Operators as other packages print them, and lines that must not go missing."""

import json
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, parse_observable

EXPECTED = SparsePauliOp(["IZZ", "XII", "III"], [0.5, -1.25, 2])


def factors(label):
    return [(qubit, letter) for qubit, letter in enumerate(label[::-1]) if letter != "I"]


def in_pennylane(terms):
    import pennylane as qml

    words = [qml.pauli.PauliWord(dict(factors(label))).operation(wire_order=[0]) for label, _ in terms]
    return qml.dot([weight for _, weight in terms], words)


def in_cirq(terms):
    import cirq

    def string(label, weight):
        return cirq.PauliString({cirq.LineQubit(qubit): letter for qubit, letter in factors(label)}) * weight

    return cirq.PauliSum.from_pauli_strings([string(*term) for term in terms])


def in_qulacs(label, weight):
    return " ".join([repr(weight), *(f"{letter} {qubit}" for qubit, letter in factors(label))])


def record(label, weight):
    return {"label": label, "coeff": {"real": weight, "imag": 0.0}}


WRITERS = {
    "SparsePauliOp": lambda terms: str(SparsePauliOp.from_list(terms)),
    "to_list": lambda terms: str(SparsePauliOp.from_list(terms).to_list()),
    "to_sparse_list": lambda terms: str(SparsePauliOp.from_list(terms).to_sparse_list()),
    "dict": lambda terms: str({label: np.float64(weight) for label, weight in terms}),
    "OpenFermion's terms": lambda terms: str({tuple(factors(label)): complex(weight) for label, weight in terms}),
    "JSON dict": lambda terms: json.dumps(dict(terms)),
    "JSON pairs": lambda terms: json.dumps(terms, indent=1),
    "JSON records": lambda terms: json.dumps({"paulis": [record(*term) for term in terms]}, indent=1),
    "PennyLane str": lambda terms: str(in_pennylane(terms)),
    "PennyLane repr": lambda terms: repr(in_pennylane(terms)),
    "PennyLane sentence": lambda terms: str(in_pennylane(terms).pauli_rep),
    "Cirq": lambda terms: f"{in_cirq(terms):.17g}",
    "Qulacs": lambda terms: " + ".join(in_qulacs(*term) for term in terms),
    "Qulacs lines": lambda terms: "\n".join(in_qulacs(*term) for term in terms),
}
WEIGHTS = st.floats(1e-6, 1e6) | st.floats(-1e6, -1e-6)


@pytest.mark.filterwarnings("ignore:Cirq prints")
@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.differential
@settings(max_examples=settings().max_examples * 3 // 4)
@given(st.dictionaries(st.text("IXYZ", min_size=4, max_size=4), WEIGHTS, min_size=1, max_size=5))
def test_what_is_printed_is_read_back(form, terms):
    read = parse_observable(WRITERS[form](list(terms.items())), num_qubits=4)
    # NumPy prints eight decimals.
    assert dict(read.to_list()) == pytest.approx(terms, rel=1e-8, abs=1e-8 * (form == "SparsePauliOp"))


@pytest.mark.parametrize(
    "text",
    [
        "0.5 * (Z(0) @ Z(1)) + -1.25 * X(2) + 2 * I([0, 1])",
        "H = 0.25 * (Z(0) @ (2 * Z(1)) - 5 * X(2)) + 2 * I()",
        "0.5 * qml.PauliZ(wires=[0]) @ qml.Z(1) - 1.25 * PauliX(wires=2) + 2 * Identity(wires=[0])",
        "0.5 Z(0) Z(1)\n-1.25*X(2)\n+ 2",
        "0.500*Z(q(0))*Z(q(1))-1.250*X(q(2))+2.000*I",
        "0.5 Z 0 Z 1 + -1.25 X 2 + 2 ",
        "My model\n\n(0.5+1e-9j) Z 0 Z 1\n-1.25 X 2\n2 I 0",
        "0.5+1e-9j Z0 Z1 - 1.25 X2 + 2",
        "H = SparsePauliOp.from_list([('IZZ', .5), ('XII', -1.25), ('III', 2)])",
        "My model\nSparsePauliOp(['IZZ', 'XII', 'III'],\n      coeffs=[ 0.5 +0.j, -1.25+0.j,  2.  +0.j])",
        '{"IZZ": (0.5+1e-9j), "XII": -1, "III": 2, "XII": -0.25,}',
        '// from run 7\n{"IZZ": 0.5, # a bond\n "XII": -1.25, /* "ZZZ": 1, */ "III": 2}',
        '{"I0": 2, "Z0 Z1": 0.5, "X2": -1.25}',
        "offset = 2.0\n0.5 Z0 Z1\n-1.25 X2",
    ],
)
def test_forms_that_people_paste(text):
    with warnings.catch_warnings(action="error"):
        assert parse_observable(text).equiv(EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Identity term = -1.05\n0.5 Z0 Z1", "line 1: .*constant term"),
        ("My model\nNuclear repulsion: 0.71 Ha\n{'ZZ': 1}", "line 2: .*constant term"),
        ('{"paulis": [["ZZ", 1]], "offset": -1.05}', "constant term"),
        ("R = 0.74\n-0.5 Z0 Z1", "line 1: R = 0.74 is ambiguous"),
        ("label,coefficient\nZZ,1\nZQ,0.5", "line 3: 'ZQ' is not a Pauli label"),
        ("ZQ;0,5", "'ZQ' is not a Pauli label"),
        ("ZZ,0,5", "decimal commas"),
        ("ZZ,0.5,0.25", r"has 1 and 2\.$"),
        ('# a note\n{"ZZ": 1\n "XX": 2}', "line 3: This is not valid JSON"),
        ("{'ZZ': 1 // 2,\n}", "nothing is evaluated"),
        ("{'ZZ': print('run')}", "nothing is evaluated"),
        ("[('ZZ', 1 - 2)]", "nothing is evaluated"),
        ("{'ZZ': True}", "entry 1"),
        ("{'-ZZ': 1}", "entry 1"),
        ("[('ZZ', 1)], [('XX', 1)]", "one list"),
        ("[('ZZ', 1), ('XX'", "not a complete"),
        (str(SparsePauliOp(["ZZ"] * 1001)), "left out in printing"),
        ("SparsePauliOp(['ZZ', 'XX'], coeffs=[1])", "as many"),
        ('{"paulis": [{"label": "ZZ", "coeff": 1, "scale": 2}]}', "entry 1"),
        ("0.5 * (Z('a') @ Z(1))", "has no number"),
        ("0.500*Z(q(0, 1))", "has no number"),
        ("0.5 * (Z(0) @ X(0))", "two factors"),
        ("0.5 * (Z(0) @ Z(1)) +", "cut short"),
        ("(\n 0.5 * Z(0)\n + Hadamard(1)\n)", "line 3"),
        ("(" * 5000 + "Z(0)" + ")" * 5000, "nest"),
        (" @ ".join(f"(X({qubit}) + Z({qubit}))" for qubit in range(40)), "too many terms"),
        ("1e200 * (1e200 * Z(0))", "finite"),
        ("(0.3+1e-4j) * (Z(0) @ Z(1))", "not Hermitian"),
        ('{"0Z": 1, "Z0": 1}', "ambiguous"),
        ("0" * 40, "Project fewer"),
    ],
    ids=lambda value: value[:20],
)
def test_the_message_names_the_cause(text, message, capsys):
    with pytest.raises(CDRError, match=message):
        parse_observable(text)
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Bond length 0.74 A\nZZ,1", "Line 1 .*0.74"),
        ("Coupling constant J = 1.5\nZZ,1", "Line 1 .*1.5"),
        ("A model\nwith 2 sites\n[('ZZ', 1)]", "Line 2 .*2 sites"),
        ('{"paulis": [["ZZ", 1]], "energy": -1.1}', "energy"),
    ],
)
def test_no_number_is_skipped_without_a_word(text, shown):
    with pytest.warns(UserWarning, match=shown):
        assert parse_observable(text).equiv(SparsePauliOp("ZZ"))


def test_cirqs_rounding_is_pointed_out():
    with pytest.warns(UserWarning, match="three decimals"):
        assert parse_observable(str(in_cirq([("ZZ", 0.12345)]))).to_list() == [("ZZ", 0.123)]


@pytest.mark.parametrize("text", ["0I+", '{"0I+": 1}', "[('0I+', 0.5), ('0I+', 0.5)]"])
def test_projector_labels(text):
    zero, plus = np.diag([1, 0]), np.full((2, 2), 0.5)
    assert parse_observable(text).to_matrix() == pytest.approx(np.kron(np.kron(zero, np.eye(2)), plus))
    turned = parse_observable(text, qubit_zero="left").to_matrix()
    assert turned == pytest.approx(np.kron(np.kron(plus, np.eye(2)), zero))


def test_sums_in_the_letters_of_projectors_stay_sums():
    assert parse_observable("ZZ-1").equiv(SparsePauliOp(["ZZ", "II"], [1, -1]))
    assert parse_observable("Z0+X1").equiv(SparsePauliOp(["IZ", "XI"]))
    assert parse_observable("XX+10ZZ").equiv(SparsePauliOp(["XX", "ZZ"], [1, 10]))


PIECES = ["Z(0)", "X(q(1))", "Z 1", "'ZZ'", '"paulis"', "SparsePauliOp(", "0.5", "1j", "...", *"()[]{},:+-*@ \n#"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.differential
@settings(max_examples=settings().max_examples * 12)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_pieces_give_a_finite_observable_or_our_error(text):
    try:
        assert np.isfinite(parse_observable(text).coeffs).all()
    except CDRError as error:
        assert str(error)
