from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, get_standard_gate_name_mapping
from qiskit.quantum_info import Pauli, Statevector, partial_trace, random_unitary
from qiskit.synthesis import LieTrotter

from cdrframework import Template
from cdrframework.circuits.flattening import flatten
from cdrframework.circuits.shortening.short_circuit import ShortCircuit
from tests.benchmarks.entanglers import of_level_3
from tests.benchmarks.written_circuits import WRITTEN, by_hand, drawn_angles

GATES = get_standard_gate_name_mapping()
NAMES = ["h", "s", "x", "y", "sx", "t", "rx", "ry", "rz", "u", "r", "barrier", "delay", "ccx"]
NAMES += ["cx", "cz", "swap", "iswap", "ecr", "rxx", "ryy", "rzz", "rzx", "cp", "crx", "xx_plus_yy"]
DIAGONAL = ["rz", "s", "rzz", "cz", "cp", "cx", "x"]


def entanglers(circuit):
    bound = circuit.assign_parameters(np.linspace(0.1, 0.7, circuit.num_parameters))
    return sum(gate.is_entangling for gate in Template.from_circuit(bound).gates)


def shortened(circuit, qubits=None):
    return ShortCircuit.of(flatten(circuit), range(circuit.num_qubits) if qubits is None else qubits)


def state_on(circuit, wires):
    """The density matrix of these wires, in this order."""
    others = [wire for wire in range(circuit.num_qubits) if wire not in wires]
    ordered = QuantumCircuit(circuit.num_qubits).compose(circuit, np.argsort([*wires, *others]).tolist())
    return partial_trace(Statevector(ordered), range(len(wires), circuit.num_qubits)).data


def assert_same_state(circuit, short, binding):
    valid = [qubit for qubit, wire in enumerate(short.wires) if wire is not None]
    expected = state_on(circuit.assign_parameters(binding, strict=False), valid)
    for written in filter(None, (short.circuit, short.in_rzz())):
        bound = written.assign_parameters(binding | short.derived(binding), strict=False)
        assert state_on(bound, [short.wires[qubit] for qubit in valid]) == pytest.approx(expected, abs=1e-7)


def excited(width):
    """No gate acts trivially after it."""
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.u(0.3 + qubit / 7, 0.5, 0.2, qubit)
    return circuit


def drawn_circuit(rng):
    """Angles repeat, are opposite or Clifford, and pairs come back, so that gates do meet."""
    circuit, free = QuantumCircuit(width := rng.integers(2, 6)), [Parameter("a"), Parameter("b")]
    angles = [0.3, -0.3, 0.0, np.pi / 2, np.pi / 4, *rng.normal(size=3), *[*free, -free[0]] * rng.integers(2)]
    names, qubits = rng.choice(DIAGONAL if rng.random() < 0.3 else NAMES, rng.integers(2, 9)), rng.permutation(width)
    circuit.h(qubits[: rng.integers(width + 1)].tolist() or [0])
    for name in rng.choice(names, rng.integers(3, 30)):
        qubits = rng.permutation(width) if rng.random() < 0.4 else qubits
        if name == "barrier":
            circuit.barrier(*qubits[:2])
        elif name == "delay":
            circuit.delay(16, qubits[0])
        elif (gate := GATES[name]).num_qubits <= width:
            chosen = [angles[rng.integers(len(angles))] for _ in gate.params]
            circuit.append(gate.base_class(*chosen), qubits[: gate.num_qubits].tolist())
    if rng.random() < 0.2:
        way_back = circuit.inverse()
        circuit.rx(0.4, 0)
        circuit.compose(way_back, inplace=True)
    return circuit, dict(zip(free, rng.choice([0.0, np.pi / 2, *rng.normal(size=3)], 2).tolist(), strict=True))


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_any_circuit_keeps_the_state_of_its_observed_qubits_in_fewer_entanglers(seed):
    circuit, binding = drawn_circuit(rng := np.random.default_rng(seed))
    observed = rng.permutation(circuit.num_qubits)[: rng.integers(1, 2 * circuit.num_qubits)].tolist()
    if short := shortened(circuit, observed):
        assert None not in [short.wires[qubit] for qubit in observed]
        assert_same_state(circuit, short, binding)
        assert entanglers(short.circuit) <= short.entanglers <= entanglers(circuit)


@pytest.mark.parametrize("is_free", [False, True])
@pytest.mark.parametrize(
    ("gates", "fewest", "rotations"),
    [
        ("rxx ryy rzz", 3, 3),
        ("rxx ryy", 2, 2),
        ("rzz rzz", 2, 1),
        ("rzz swap", 3, 1),
        ("swap cz rxx ryy", 2, 2),
        ("cp swap cz rxx ryy", 3, 5),
        ("cx cz", 1, 0),
        ("rxx ryy rzz rzz ryy rxx", 3, 3),
        ("rxx rz rxx", 2, 3),
        ("rxx rz rz' rxx", 2, 14),
        ("rxx ryy rzz rz rzz ryy rxx", 3, 15),
    ],
)
def test_a_block_takes_the_entanglers_that_its_form_needs(gates, fewest, rotations, is_free):
    circuit, values = excited(3), {}
    for number, name in enumerate(gates.split()):
        gate, parameter = GATES[name.rstrip("'")], Parameter(f"angle {number}")
        values[parameter] = 0.2 + number / 9
        angles = [parameter if is_free else values[parameter]] * len(gate.params)
        circuit.append(gate.base_class(*angles), [1] if name.endswith("'") else range(gate.num_qubits))
    circuit.cx(1, 2)
    short = shortened(circuit)
    assert entanglers(short.circuit) == fewest + 1
    assert_same_state(circuit, short, values)
    bound = short.circuit.assign_parameters(values | short.derived(values), strict=False)
    # Nine are those of the first state.
    assert len(Template.from_circuit(bound).angles) <= rotations + 9


@pytest.mark.parametrize(
    "name", ["XXZ in a field, second order", "Ising, second order", "Hubbard by swaps", "UCCSD, 4 qubits", "Fourier"]
)
def test_a_circuit_as_people_write_it_is_as_short_as_by_level_3(name):
    names = count()
    bound, free = WRITTEN[name](drawn_angles(0)), WRITTEN[name](lambda: Parameter(f"angle {next(names)}"))
    theirs = of_level_3(bound, None, is_for_a_line=name.endswith("swaps"), seeds=1)
    for circuit in (bound, free):
        short = shortened(circuit)
        assert entanglers(short.circuit) <= theirs
    assert_same_state(flatten(free), short, dict.fromkeys(free.parameters, 0.37))


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_ladders_around_any_paulis_keep_the_state(seed):
    circuit, alphabets = excited(5), (rng := np.random.default_rng(seed)).choice(["XY", "YZ", "Z", "X", "XYZ", "I"], 5)
    for _ in range(rng.integers(2, 9)):
        label = "".join(rng.choice(list(alphabet)) for alphabet in alphabets)
        synthesis = LieTrotter(cx_structure=rng.choice(["chain", "fountain"]))
        circuit.append(PauliEvolutionGate(Pauli(label), rng.choice([0.3, -0.3, 0.8]), synthesis=synthesis), range(5))
    if short := shortened(circuit):
        assert_same_state(flatten(circuit), short, {})
        assert entanglers(short.circuit) < entanglers(circuit)


def test_any_unitary_twice_takes_three():
    circuit = excited(2)
    for seed in (1, 2):
        circuit.unitary(random_unitary(4, seed=seed), [0, 1])
    short = shortened(circuit)
    assert entanglers(short.circuit) == 3
    assert_same_state(circuit, short, {})


@pytest.mark.parametrize("fence", [lambda circuit: circuit.barrier(1), lambda circuit: circuit.delay(16, 0)])
def test_nothing_merges_across_a_barrier_or_a_delay(fence):
    circuit = excited(2)
    circuit.rxx(0.3, 0, 1)
    fence(circuit)
    circuit.ryy(0.4, 0, 1)
    assert shortened(circuit) is None


def test_pulses_stay_on_their_side_of_a_delay():
    circuit = by_hand(drawn_angles(0), "xy", width=2, steps=1)
    for _ in range(2):
        circuit.delay(16, 0)
        circuit.x(0)
    names = [step.name for step in shortened(circuit).circuit.data if circuit.qubits[0] in step.qubits]
    assert names[-4:] == ["delay", "x", "delay", "x"]


@pytest.mark.parametrize(("letters", "field"), [("xyz", None), ("xyz", "z"), ("xy", "x")])
def test_an_echo_keeps_both_its_halves_even_through_an_optimiser(letters, field):
    forward = by_hand(drawn_angles(0), letters, width=6, field=field)
    echo = excited(6).compose(forward).compose(forward.inverse())
    half = entanglers(shortened(excited(6).compose(forward)).circuit)
    compiled = transpile(shortened(echo).circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=1)
    assert compiled.count_ops()["cx"] == 2 * half


def test_a_circuit_that_is_compiled_stays_as_it_is():
    circuit = by_hand(drawn_angles(0), "xyz", width=3)
    options = {"basis_gates": ["rz", "sx", "x", "cx"], "optimization_level": 0}
    assert shortened(circuit)
    assert shortened(transpile(circuit, **options)) is None
    assert shortened(transpile(circuit, initial_layout=[0, 1, 2], optimization_level=0)) is None


def test_gates_outside_the_light_cone_are_left_out_and_their_qubits_are_marked():
    circuit = excited(5)
    circuit.cx([0, 1, 2, 3], [1, 2, 3, 4])
    short = shortened(circuit, [1])
    assert entanglers(short.circuit) == 2
    assert short.wires == [0, 1, None, None, None]


def test_gates_that_do_nothing_to_the_first_state_are_left_out():
    circuit = QuantumCircuit(4)
    circuit.x(1)
    circuit.h([2, 3])
    circuit.rzz(0.4, 0, 1)
    circuit.crx(0.3, 1, 0)
    circuit.cx(2, 3)
    circuit.cx(0, 1)
    short = shortened(circuit)
    assert entanglers(short.circuit) == 1
    assert_same_state(circuit, short, {})


@pytest.mark.parametrize(("letters", "rzz", "for_each"), [("xyz", 9, 1), ("xy", 6, 1), ("x", 3, 2)])
def test_an_rzz_saves_nothing_where_merging_has_saved_as_much(letters, rzz, for_each):
    step = by_hand(drawn_angles(0), letters, width=4, steps=1, field=None)
    circuit = excited(4).compose(step)
    circuit.rxx(0.2, 1, 2)
    short = shortened(circuit)
    assert (short.in_rzz().count_ops()["rzz"], short.entanglers_for_an_rzz) == (rzz, for_each)
