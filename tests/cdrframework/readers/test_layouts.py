"""Whatever the layout, the outcome is the operator that was written or a refusal, and never another operator."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, parse_observable, read_observable

EXPECTED = SparsePauliOp(["ZI", "XX"], [0.25, -0.5])
WIDTH = 3


def factors(label, form="{}{}"):
    return [form.format(letter, qubit) for qubit, letter in enumerate(label[::-1]) if letter != "I"]


LABELS = [
    str,
    str.lower,
    json.dumps,
    lambda label: " ".join(factors(label)) or "I",
    lambda label: "*".join(factors(label)) or "I",
    lambda label: " ".join(factors(label, "{}({})")) or "I",
    lambda label: f"[{' '.join(factors(label))}]",
]
NUMBERS = [
    repr,
    "{:+}".format,
    "{:.8e}".format,
    lambda weight: repr(complex(weight)),
    lambda weight: repr(weight).replace(".", ","),
    *(form.format for form in ("{}+0j", "{} + 0j", "({} + 0.0j)", "{}+0i", "{} 0.0", "{} -0.0", "{} +0.0", "({},0)")),
]
WITHIN = [" ", "\t", "\n", "\n\n", ",", ";", ": ", " | ", " * "]
BETWEEN = ["\n", "\n\n", " ", " + ", " +\n", "\n+ ", ", "]
WEIGHTS = st.integers(-999, 999).filter(bool).map(lambda hundredths: hundredths / 100)
TERMS = st.dictionaries(st.text("IXYZ", min_size=WIDTH, max_size=WIDTH), WEIGHTS, min_size=1, max_size=4)


def assert_right_or_refused(text, terms):
    try:
        read = parse_observable(text, num_qubits=WIDTH)
    except CDRError:
        return
    assert read.equiv(SparsePauliOp.from_list(terms.items())), text


@pytest.mark.differential
@settings(max_examples=settings().max_examples * 15)
@given(TERMS, *map(st.sampled_from, (LABELS, NUMBERS, WITHIN, BETWEEN, (1, -1))))
def test_labels_and_coefficients_in_any_order_with_any_separators(terms, label, number, within, between, order):
    text = between.join(within.join([label(one), number(weight)][::order]) for one, weight in terms.items())
    assert_right_or_refused(text + "\n", terms)


@pytest.mark.differential
@settings(max_examples=settings().max_examples * 5)
@given(TERMS, *map(st.sampled_from, (LABELS, NUMBERS, " \t,;", (1, -1))))
def test_a_line_of_labels_and_a_line_of_coefficients(terms, label, number, between, order):
    lines = [between.join(map(label, terms)), between.join(map(number, terms.values()))]
    assert_right_or_refused("\n".join(lines[::order]), terms)


@pytest.mark.differential
@settings(max_examples=settings().max_examples * 5)
@given(TERMS.filter(lambda terms: len(terms) > 1), st.sampled_from(LABELS), st.data())
def test_a_sum_with_a_line_break_anywhere(terms, label, data):
    words = " + ".join(f"{weight} {label(one)}" for one, weight in terms.items()).split()
    cut = data.draw(st.integers(1, len(words) - 1))
    assert_right_or_refused(f"{' '.join(words[:cut])}\n{' '.join(words[cut:])}", terms)


@pytest.mark.filterwarnings("ignore:Only .* was read")
@pytest.mark.parametrize(
    "text",
    [
        "ZI\n(0.25+0j)\nXX\n(-0.5+0j)\n",
        "My molecule\n\n0,25\nZ1\n\n-0,5\nX0 X1\n",
        '{"name": "H2", "atoms": [{"x": 0, "z": 0.7}], "hamiltonian": {"ZI": [0.25, 0], "XX": [-0.5, 0]}}',
        '{"data": {"qubits": 2, "jw": [["ZI", [0.25, 0]], ["XX", [-0.5, 0]]]}, "offset": 0.0}',
        '{"terms": [{"pauli": "ZI", "re": 0.25, "im": 0}, {"pauli": "XX", "re": -0.5, "im": 0}]}',
        '{"paulis": ["ZI", "XX"], "coeffs": [[0.25, 0], [-0.5, 0]], "basis": "sto-3g"}',
        "{'op': [(0.25, 'ZI'), (-0.5, 'XX')], 'note': None}",
        '[["ZI", 0.25, 0], ["XX", -0.5, 0]]',
    ],
)
def test_alternate_lines_and_operators_beside_other_data(text):
    assert parse_observable(text).equiv(EXPECTED)


def test_other_data_are_named_as_left_out():
    text = '{"hamiltonian": {"ZI": 0.25, "XX": -0.5}, "nuclear_repulsion": 0.7, "qubit_order": "left", "by": "me"}'
    with pytest.warns(UserWarning, match=r"Left out: 'nuclear_repulsion', 'qubit_order'\.$"):
        assert parse_observable(text).equiv(EXPECTED)


def test_a_column_of_other_numbers_is_named_as_left_out():
    with pytest.warns(UserWarning, match="column 'distance' was left out") as caught:
        assert parse_observable("id,distance,label,coeff\n0,0.7,ZI,0.25\n1,0.7,XX,-0.5").equiv(EXPECTED)
    assert len(caught) == 1


@pytest.mark.parametrize("text", ["1.0 ZI\n2.0 IZ\n3.0 XX", "weight,term\n1,ZI\n2,IZ\n3,XX", "ZI 1\nIZ 2\nXX 3"])
def test_coefficients_may_count_up(text):
    assert parse_observable(text).equiv(SparsePauliOp(["ZI", "IZ", "XX"], [1, 2, 3]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ZZ\n(0.5+0j)", r"'ZZ \+ \(0.5\+0j\)' or '\(0.5\+0j\) \* ZZ'"),
        ("ZZ -0.5 XX -0.3", r"'ZZ \+ -0.5 \+ XX \+ -0.3' or '-0.5 ZZ \+ -0.3 XX'"),
        ("0.5 Z0 + 0.3\nZ1 Z2", r"'0.5 Z0 \+ 0.3 \+ Z1 Z2' or '0.5 Z0 \+ 0.3 Z1 Z2'"),
        ("-iXZ", "'IXZ' or '1j XZ'"),
        ("0.5 Z0\n    Z1", r"'0.5 Z0 \+ Z1' or '0.5 Z0 Z1'"),
        (",label\n0,ZZ\n1,XX", "'1.0 XX' or 'XX'"),
        ("1. ZZ\n2. XX\n3. YY", "'3.0 YY' or 'YY'"),
        ("index,pauli\n4,ZZ\n7,XX", "only numbers are under 'index'"),
        ('pauli,qubits,coeff\nZX,"[0,1]",0.5', "'qubits' may change the terms"),
        ("label;coeff;sign\nZZ;0,5;-1\nXX;0,3;+1", "'sign' may change the terms"),
        ('{"paulis": ["ZZ"], "coeffs": [0.5], "signs": ["-"]}', "'signs' may change the terms"),
        ("Z0 + 2i", "'2 I' or '2j'"),
        ("Z1 -1", "'Z1 - 1 I' or '-1 Z1'"),
        ("1 -0.5 ZZ\n2 -0.3 XX", "line 2: 1 and 2 are ambiguous"),
        ("Hamiltonian: 0.5 ZZ\n0.3 XX", "line 1"),
        ("[[1, 0], [0, -1]]", "no Pauli label"),
        ('{"jw": {"ZZ": 1}, "parity": {"ZI": 1}}', "under 'jw' or under 'parity'"),
        ('{"hamiltonian": {"ZQ": 1}, "spin": {"ZI": 1}}', "under 'hamiltonian' or under 'spin'"),
        ('{"h": {"ZZ": 1, "XQ": 1}}', "under 'h', entry 2"),
        ('{"labels": ["ZZ", "XX"], "coeffs": [1]}', "2 labels and 1 coefficients"),
    ],
)
def test_two_readings_are_both_shown(text, message):
    with pytest.raises(CDRError, match=message):
        parse_observable(text)


@pytest.mark.parametrize("text", ["ZI + 1 + 2", "ZI\n+ 3", "3 +\nZI", "3\t II\nZI", "1.5 II -1 ZI + 2 ZI +1.5"])
def test_plain_sums_with_constants_are_still_read(text):
    assert parse_observable(text).equiv(SparsePauliOp(["ZI", "II"], [1, 3]))


def test_a_public_hamiltonian_on_alternate_lines(data):
    operator = read_observable(data / "hamiltonians" / "h2_4q_jw_openfermion.data")
    assert parse_observable("".join(f"{label}\n{weight}\n" for label, weight in operator.to_list())) == operator
