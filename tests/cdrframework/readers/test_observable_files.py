import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp
from scipy.sparse.linalg import eigsh

from cdrframework import CDRError, parse_observable, read_observable

EXPECTED = SparsePauliOp(["IZZ", "XII", "III"], [0.5, -1.25, 2])
FORMS = [
    "0.5 Z0 Z1 - 1.25 X2 + 2",
    "0.5*z0*z1 + -1.25e0 * x2 + 2 I",
    ".5 Z0Z1 \N{MINUS SIGN} 1.25 X_2 + 2 []",
    "H = 0.5 * IZZ\n - 1.25 XII\n + 2",
    "0.5 IZZ - 1.25 XII + 2 III",
    "0,5 Z0 Z1 - 1,25 X2 + 2",
    "QubitOperator:\n(0.5+0j) [Z0 Z1] +\n-1.25 [X2] +\n2.0 []\n",
    '{"IZZ": 0.5, "xii": -1, "III": 2, "XII": -0.25}',
    '[[{"0": "Z", "1": "Z"}, 0.5], [{"2": "X"}, -1.25], [{}, 2]]',
    '[["IZZ", [0.5, 0]], ["XII", "-1.25"], ["III", 2]]',
    "label,coefficient\nIZZ,0.5\nXII,-1.25\nIII,2\n",
    "My Hamiltonian, 3 qubits\n\ncoeff;Pauli\n0,5;izz\n;\n-1,25;xii\n2;iii\n",
    '"IZZ","0,5"\n"XII","-1,25"\n"III","2"\n',
    "# a comment\nIZZ   0.5\n\nXII  -1.25 # another\nIII 2\n",
    "IZZ 0,5\nXII -1,25\nIII 2\n",
    "0.5\tZ0 Z1\t\n-1.25\tX2\t\n2\tI\t\n",
    "label,coefficient,note\nIZZ,0.5,a bond\nXII,-1.25,7\nIII,2,\n",
    "0.5,IZZ\n-1.25,XII\n2,III\n",
    "Z0 Z1,0.5\nX2,-1.25\nI,2\n",
    ",label,real,imag\n0,IZZ,0.5,0\n1,XII,-1.25,0\n2,III,2,0\n",
]


@pytest.mark.filterwarnings("ignore:.*3 qubits.*title")
@pytest.mark.parametrize("text", FORMS)
def test_every_form_gives_the_same_observable(text):
    assert parse_observable(text).equiv(EXPECTED)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    text = "Modèle d'Ising\nIZZ;0,5\nXII;-1,25\nIII;2\n".replace("\n", newline)
    (tmp_path / "h.csv").write_bytes(text.encode(encoding))
    assert read_observable(tmp_path / "h.csv").equiv(EXPECTED)


def test_qubit_order_applies_to_dense_labels_alone():
    assert parse_observable("ZZI + 2 X0", qubit_zero="left").equiv(SparsePauliOp(["IZZ", "IIX"], [1, 2]))
    assert parse_observable("Z0", num_qubits=3).equiv(SparsePauliOp("IIZ"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("ZZ;1,234", "line 1: '1,234' is ambiguous"),
        ("ZZ,0,5", "line 1"),
        *((f"{first}\n0.3 IZ", "line 1") for first in ("-J*ZZ", "pi ZZ", "sqrt(2) ZZ", "ZZ + XQ", "4", "0.5 *")),
        ("some words\n + 0.3 IZ", "line 1"),
        *((text, "must come before") for text in ("2*-Z0", "Z0 * -1", "0.5 * -1 * Z0")),
        *((text, "ambiguous") for text in ("Z1 -1", "ZZ 0.5\nXX - 0.3", "ZZ;1.000\nXX;0,5")),
        ("ZZ\n0.5", "line 2"),
        ("term,weight,value\nZZ,2,0.5", "line 2"),
        ("label,coefficient\nZZ,n/a\nXX,1", "line 2"),
        ("label,coefficient\nsome words,0.5\nXX,1", "line 2"),
        ("ZZ about 0.5\nXX 1", "line 1"),
        ("ZZ,(1.25)", "ambiguous"),
        ("0.5\n-1.25", "no label"),
        ("label,real,imag\nZZ,,1", "line 2"),
        ("ZZ 1\nZQ 2\nXX 1", "line 2"),
        ("ZQ 2\nXX 1", "line 1"),
        ("ZQQ,2\nXXX,1", "line 1"),
        ("0.5 [Q0 Z1] +\n1 [Z0]", "line 1"),
        ("0.5 Z0 + oops and more words\n1 Z1", "line 1"),
        ("ZZ nan\nXX 1", "line 1"),
        ("ZZ,\nXX,1", "line 1"),
        ("ZZ 1\nXXX 1", "line 2: The label XXX has 3 letters"),
        ("1 [Z0] +\n", "cut short"),
        ("Z0 Z0", "two factors"),
        ("1 2 Z0", "Expected"),
        ("0.5\nZ0\n0.3", "line 1"),
        ("1e999 Z0", "finite"),
        ("0.5j Z0", "not Hermitian"),
        ("Z123456789", "limit"),
        ("FermionOperator:\n1 [0^ 1]", "qubit operator"),
        ('{"ZZ": 1,\n "XX": }', "line 2"),
        ('{"ZZ": NaN}', "entry 1"),
        ('{"ZZ": true}', "entry 1"),
        ("[[" * 50_000, "nests too deeply"),
        ("only words", "no Pauli term"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_wrong_or_ambiguous_gets_a_message(text, message):
    with pytest.raises(CDRError, match=message):
        parse_observable(text)


def sparse(label):
    return " ".join(f"{letter}{qubit}" for qubit, letter in enumerate(label[::-1]) if letter != "I")


WRITERS = [
    lambda terms: " + ".join(f"{weight!r} {sparse(label) or 'I'}" for label, weight in terms),
    lambda terms: " +\n".join(f"{complex(weight)!r} [{sparse(label)}]" for label, weight in terms),
    lambda terms: "term,weight\n" + "\n".join(f"{label},{weight!r}" for label, weight in terms),
    lambda terms: "\n".join(f"{weight:.17e};{label.lower()}".replace(".", ",") for label, weight in terms),
    lambda terms: "".join(f"{label} {weight!r}\n" for label, weight in terms),
    lambda terms: json.dumps([[dict(enumerate(label[::-1])), weight] for label, weight in terms]),
]


@pytest.mark.differential
@settings(max_examples=settings().max_examples * 7)
@given(
    st.lists(st.tuples(st.text("IXYZ", min_size=4, max_size=4), st.floats(-1e6, 1e6)), min_size=1, max_size=5),
    st.sampled_from(WRITERS),
)
def test_what_is_written_is_read_back(terms, write):
    assert parse_observable(write(terms), num_qubits=4).to_list() == terms


@pytest.mark.differential
@settings(max_examples=settings().max_examples * 12)
@given(st.one_of(st.text(max_size=30), st.text('IXZ019.,;+-e j[](){}":\n\t*', max_size=25)))
def test_any_text_gives_a_finite_observable_or_our_error(text):
    with contextlib.suppress(CDRError):
        assert np.isfinite(parse_observable(text).coeffs).all()


@pytest.mark.parametrize(
    ("name", "lowest"),
    [
        ("h2_4q_bk_openfermion.txt", -1.851045678),
        ("h2_4q_jw_openfermion.data", -1.137270175),
        ("lih_12q_jw_openfermion.data", -7.880982315),
        ("nah_6q_labels.txt", -0.805611905),
        ("bosehubbard_6q_hamlib.json", -1.693839839),
    ],
)
def test_public_hamiltonians_have_their_published_energies(data, name, lowest):
    matrix = read_observable(data / "hamiltonians" / name).to_matrix(sparse=True)
    assert eigsh(matrix, 1, which="SA")[0][0] == pytest.approx(lowest, abs=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        '{"edge list": [{"nodes": [0, 1], "weight": 0.5}]}',
        '{"shots": 100, "backend": "torino"}',
        '{"x": [0.1, 0.2, 0.3], "y": [1, 2, 3]}',
        '[{"nodes": [0, 1], "weight": 0.5}]',
        "[[0, 1, 0.5], [1, 2, -1]]",
        "{'depth': None}",
    ],
)
def test_a_document_with_no_operator_says_so(text):
    with pytest.raises(CDRError, match="There is no operator"):
        parse_observable(text)
