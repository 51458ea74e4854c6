"""Counts in every form give the same bits, and those that do not fit are refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm2, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BitArray, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import Pauli, Statevector
from qiskit.transpiler import CouplingMap
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from cdrframework import CDRError, Dataset
from tests.own_counts import device, folded, measured, native, random_circuit, twirled
from tests.references import chain


def scrambled():
    """Qubits 0, 2 and 3 are 1. They go to the bits of two registers, out of order, and one bit stays unwritten."""
    first, second = ClassicalRegister(2, "a"), ClassicalRegister(3, "b")
    circuit = QuantumCircuit(QuantumRegister(4), first, second)
    circuit.x([0, 2, 3])
    circuit.measure([1, 3, 0, 2], [first[1], first[0], second[2], second[0]])
    return circuit


def sampled(circuit, shots=50):
    return StatevectorSampler(seed=1).run([circuit], shots=shots).result()


FORMS = {
    "a dict by registers": lambda circuit: device(0).run(circuit, shots=50).result().get_counts(),
    "a dict of one string": lambda circuit: sampled(circuit)[0].join_data().get_counts(),
    "a dict of integers": lambda circuit: sampled(circuit)[0].join_data().get_int_counts(),
    "a dict of hex": lambda circuit: device(0).run(circuit, shots=50).result().data()["counts"],
    "a backend's result": lambda circuit: device(0).run(circuit, shots=50).result(),
    "a BitArray": lambda circuit: sampled(circuit)[0].join_data(),
    "a Sampler's result": sampled,
    "its pub": lambda circuit: sampled(circuit)[0],
    "its data": lambda circuit: sampled(circuit)[0].data,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_counts_is_read_through_the_measurement_map(form):
    data = Dataset.from_counts({"x": (scrambled(), FORMS[form](scrambled()))})
    assert (data.counts("x"), data.bases("x"), data.shots) == ({"1101": 50}, ("ZZZZ",), 50)


def test_the_counts_of_the_one_register_that_is_written_will_do():
    circuit = QuantumCircuit(3, 3)
    circuit.x(0)
    circuit.measure_all()
    data = Dataset.from_counts({0: (qasm2.dumps(circuit), sampled(circuit)[0].data.meas)})
    assert data.counts(0) == {"001": 50}


def test_a_routed_circuit_gives_counts_on_the_original_qubits():
    circuit = QuantumCircuit(4)
    circuit.x(1)
    circuit.cx(1, [3, 0])
    circuit.cx(3, [0, 2])
    line = GenericBackendV2(6, coupling_map=CouplingMap.from_line(6), seed=1)
    routed = transpile(measured(circuit), line, initial_layout=[5, 1, 3, 0], optimization_level=0, seed_transpiler=1)
    assert routed.layout.final_index_layout() != [5, 1, 3, 0]
    assert Dataset.from_counts({0: (routed, sampled(routed))}).counts(0) == {"1110": 50}


@given(st.integers(0, 10**6), st.sampled_from(["plain", "gates", "whole"]), st.booleans())
def test_twirls_folds_and_bases_are_undone(seed, folding, is_merged):
    """Each variant gives the chances that the first circuit has in its basis."""
    rng = np.random.default_rng(seed)
    circuit, basis = native(random_circuit(3, 14, rng)), "".join(rng.choice(list("XYZ"), 3))
    circuit.cx(0, 1)
    longer = {
        "plain": circuit,
        "gates": folded(circuit, 3),
        "whole": circuit.compose(circuit.inverse()).compose(circuit),
    }
    pairs = [(measured(circuit), {"000": 1})]
    for variant in (circuit, longer[folding]):
        ran = measured(twirled(variant, rng), basis, np.flatnonzero(rng.integers(2, size=3)).tolist())
        if is_merged:
            ran = Optimize1qGatesDecomposition(["rz", "sx", "x"])(ran)
        chances = Statevector(ran.remove_final_measurements(inplace=False)).probabilities()
        pairs.append((ran, dict(enumerate(np.round(2000 * chances).astype(int).tolist()))))
    counts = Dataset.from_counts({0: pairs}).counts(0, basis)
    for mask in range(1, 8):
        term = Pauli("".join(letter if mask >> (2 - place) & 1 else "I" for place, letter in enumerate(basis)))
        mean = sum(number * (-1) ** (int(key, 2) & mask).bit_count() for key, number in counts.items())
        assert mean / sum(counts.values()) == pytest.approx(
            Statevector(circuit).expectation_value(term).real, abs=0.005
        )


@given(st.integers(0, 10**6))
def test_any_other_change_of_a_gate_is_refused(seed):
    rng = np.random.default_rng(seed)
    circuit = native(random_circuit(3, 14, rng))
    other = circuit.copy_empty_like()
    for place, step in enumerate(circuit.data):
        other.append(step)
        if place == seed % len(circuit.data):
            other.ry(rng.uniform(0.01, 1), int(rng.integers(3)))
    for both in (circuit, other):
        both.cx([0, 1], [1, 2])
    with pytest.raises(CDRError, match=r"Circuit 'a': Pair 1: .* more than Pauli twirls"):
        Dataset.from_counts({"a": [(measured(circuit), {"000": 1}), (measured(other), {"000": 1})]})


def with_parameter():
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    return measured(circuit)


def tilted():
    circuit = chain(1)
    circuit.ry(0.2, 0)
    return measured(circuit)


THREE, ZEROS = measured(chain(1)), {"000": 5}


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ((THREE, {"00": 5}), "have 2 bits, but it has 3"),
        ((THREE, {"000": 5, "0000": 1}), "keys of 3 and of 4"),
        ((THREE, {"0 00": 5}), r"registers of \[2, 1\] bits"),
        ((THREE, {"000": 0.5, "001": 0.5}), "whole numbers"),
        ((THREE, {"000": -1}), "whole numbers"),
        ((THREE, {"000": float("inf")}), "whole numbers"),
        ((THREE, {"000": 10**15}), "too many"),
        ((THREE, {"0x9": 1}), "too large"),
        ((THREE, {"012": 1}), "bit strings"),
        ((THREE, {}), "no shots"),
        ((THREE, np.zeros((5, 3))), "from_bool_array"),
        ((THREE, BitArray(np.zeros((2, 5, 1), np.uint8), 3)), "from a sweep"),
        ((THREE, sampled(scrambled())), "no register of that name"),
        ((THREE, StatevectorSampler().run([THREE, THREE], shots=2).result()), "that of 2 circuits"),
        ((scrambled(), {"111 01": 5}), "classical bit 3, which it never writes"),
        ((chain(1), ZEROS), "measures no qubit"),
        ((with_parameter(), {"0": 5}), "unbound parameters"),
        ((ZEROS, THREE), "must be a Qiskit QuantumCircuit"),
        (THREE, r"Give \(circuit, counts\)"),
        ([(THREE, ZEROS), (measured(chain(2)), ZEROS)], "Pair 1: .* more than Pauli twirls"),
        ([(THREE, ZEROS), (tilted(), ZEROS)], "Pair 1: .* more than Pauli twirls"),
        ([(THREE, ZEROS), (THREE, {"0": 1})], "Pair 1: Its counts have 1 bits"),
        ([(measured(folded(native(chain(1)), 3)), ZEROS), (THREE, ZEROS)], "not folded first"),
        ([(THREE, ZEROS), (measured(folded(native(chain(1)), 3), "XXX"), ZEROS)], "only with folds"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(pairs, message):
    with pytest.raises(CDRError, match=f"Circuit 'bad': .*{message}"):
        Dataset.from_counts({"good": (THREE, ZEROS), "bad": pairs})
