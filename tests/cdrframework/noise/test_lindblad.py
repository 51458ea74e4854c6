"""To and from Qiskit's maps, by the fidelities that Qiskit itself gives them."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap, QubitSparsePauli, pauli_basis

from cdrframework import CDRError, CDRWarning, PauliNoise

TWO_LETTERS = pauli_basis(2).to_labels()[1:]


def layer_of(gate, pairs, width):
    layer = QuantumCircuit(width)
    for pair in pairs:
        getattr(layer, gate)(*pair)
    return layer


def map_of(terms, width):
    return PauliLindbladMap.from_sparse_list(terms, width)


def fidelities(lindblad, paulis):
    return np.array(
        [lindblad.pauli_fidelity(QubitSparsePauli.from_label(pauli.to_label()[-len(pauli) :])) for pauli in paulis]
    )


def drawn_map(pairs, idle, width, rng):
    places = [(letters, pair) for pair in pairs for letters in TWO_LETTERS] + [(letter, [idle]) for letter in "XYZ"]
    return map_of([(*place, rng.uniform(0, 0.01)) for place in places], width)


@pytest.mark.parametrize("gate", ["cx", "cz", "ecr"])
def test_a_map_before_the_gates_damps_a_pauli_as_the_noise_after_them_damps_its_image(gate):
    layer, paulis = layer_of(gate, [(2, 0)], 3), pauli_basis(3)
    given = drawn_map([(0, 2)], 1, 3, np.random.default_rng(0))
    noise = PauliNoise.from_lindblad(given, layer, site="before")
    after = noise.to_lindblad(layer, site="after")
    assert noise.entangler == gate
    assert np.allclose(fidelities(after, paulis.evolve(layer, frame="s")), fidelities(given, paulis))
    assert not np.allclose(fidelities(after, paulis), fidelities(given, paulis))
    assert np.allclose(fidelities(noise.to_lindblad(layer, site="before"), paulis), fidelities(given, paulis))


def test_letters_stay_on_their_qubits_of_the_device_however_the_layer_is_given():
    given, small, whole = map_of([("XZ", [0, 1], 0.02)], 2), layer_of("cz", [(1, 0)], 2), QuantumCircuit(9)
    with whole.box():
        whole.h(4)
        whole.cz(7, 4)
    for layer, qubits in ((small, [4, 7]), (whole, None), (whole, np.array([4, 7]))):
        noise = PauliNoise.from_lindblad(given, layer, site="after", qubits=qubits, stds=[0.003])
        assert {key: rate for key, rate in noise.rates.items() if rate} == {("pair", (7, 4), "ZX"): 0.02}
        assert noise.stds["pair", (7, 4), "ZX"] == pytest.approx(0.003)
    back = noise.to_lindblad(layer_of("cz", [(0, 1)], 2), site="after", qubits=[4, 7])
    assert np.allclose(fidelities(back, pauli_basis(2)), fidelities(given, pauli_basis(2)))


def test_several_layers_with_crosstalk_and_readout_come_back():
    rng, readout = np.random.default_rng(1), QuantumCircuit(3)
    readout.measure_all()
    layers = [layer_of("cz", [(0, 1)], 3), layer_of("cz", [(1, 2)], 3), readout]
    maps = [
        drawn_map([(0, 1)], 2, 3, rng).compose(map_of([("ZZ", [1, 2], 0.03)], 3)),
        drawn_map([(1, 2)], 0, 3, rng).compose(map_of([("ZZ", [0, 1], 0.01)], 3)),
        map_of([("X", [0], 0.02), ("X", [2], 0.05), ("XX", [1, 2], 0.004)], 3),
    ]
    noise = PauliNoise.from_lindblad(maps, layers, site="before")
    assert noise.rates["static", (1, 2), "ZZ"] == 0.03
    for given, layer in zip(maps, layers, strict=True):
        back = noise.to_lindblad(layer, site="before")
        assert np.allclose(fidelities(back, pauli_basis(3)), fidelities(given, pauli_basis(3)))


def test_a_place_in_two_layers_gets_their_mean_and_their_scatter():
    maps = [map_of([("Z", [2], rate)], 3) for rate in (0.01, 0.03)]
    noise = PauliNoise.from_lindblad(maps, [layer_of("cx", [(0, 1)], 3)] * 2, site="after")
    assert (noise.rates["idle", (2,), "Z"], noise.stds["idle", (2,), "Z"]) == pytest.approx((0.02, 0.01))


def test_a_generator_without_a_place_is_split_with_a_warning():
    layer, given = layer_of("cx", [(0, 1), (2, 3)], 4), map_of([("XY", [1, 2], 0.01), ("Z", [0], 0.03)], 4)
    with pytest.warns(CDRWarning, match=r"1 generators, with 25\.0% of the total rate"):
        back = PauliNoise.from_lindblad(given, layer, site="after").to_lindblad(layer, site="after")
    on_one_gate = pauli_basis(4)[:16] + pauli_basis(4)[::16]
    assert np.allclose(fidelities(back, on_one_gate), fidelities(given, on_one_gate))


def test_crosstalk_counts_the_gates_beside_it():
    rates = {("pair", pair, "XX"): 0.0 for pair in ((0, 1), (1, 2), (2, 3))}
    noise = PauliNoise(rates | {("static", (1, 2), "ZZ"): 0.01, ("driven", (1, 2), "ZZ"): 0.1})
    for pairs, rate in (([(0, 1), (2, 3)], 0.21), ([(0, 1)], 0.11), ([(2, 1)], 0)):
        assert noise.to_lindblad(layer_of("cx", pairs, 4), site="after").rates.sum() == pytest.approx(rate)


GOOD = {"maps": map_of([("X", [0], 0.1)], 2), "layers": layer_of("cx", [(0, 1)], 2), "site": "after"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"maps": GOOD["maps"].inverse()}, "not its inverse"),
        ({"maps": map_of([("X", [0], np.nan)], 2)}, "finite"),
        ({"maps": "map"}, "to_pauli_lindblad_map"),
        ({"maps": [GOOD["maps"]]}, "layers must be a list"),
        ({"site": "inside"}, '"before" or "after"'),
        ({"layers": [(0, 1)]}, "must be a QuantumCircuit"),
        ({"layers": layer_of("swap", [(0, 1)], 2)}, "not swap"),
        ({"layers": layer_of("cx", [(0, 1), (1, 0)], 2)}, "at most one"),
        ({"layers": QuantumCircuit(2)}, "must have entangling gates or measurements"),
        ({"layers": layer_of("cx", [(0, 1), (2, 3)], 5)}, "map is on 2 qubits, and its layer on 4"),
        ({"layers": layer_of("cx", [(0, 1)], 5), "qubits": [0, 2]}, "acts on qubit 1"),
        ({"qubits": [3, 3]}, "different qubits"),
        ({"stds": [0.1, 0.1]}, "shape"),
        ({"stds": [-0.1]}, "not be negative"),
    ],
)
def test_what_does_not_fit_is_refused(change, message):
    with pytest.raises(CDRError, match=message):
        PauliNoise.from_lindblad(**GOOD | change)


def test_a_layer_that_the_noise_does_not_know_is_refused():
    noise, readout = PauliNoise.from_lindblad(**GOOD), QuantumCircuit(2)
    readout.measure_all()
    for layer, message in (
        (layer_of("cx", [(1, 2)], 3), r"gate on qubits \(1, 2\)"),
        (layer_of("cz", [(0, 1)], 2), "that of cx"),
        (readout, "readout of qubit 0"),
    ):
        with pytest.raises(CDRError, match=message):
            noise.to_lindblad(layer, site="after")
