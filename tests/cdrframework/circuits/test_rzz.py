"""Rotations as a device's own rzz, against Qiskit's matrices and state vectors."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Operator, Pauli, Statevector

from cdrframework import Template
from cdrframework.circuits.folding import fold
from cdrframework.circuits.lowering import lower
from cdrframework.circuits.twirling import Twirler, gates_for_readout, steerable
from cdrframework.circuits.zz_rotations import in_rzz

ROTATIONS = ("rzz", "rxx", "ryy", "rzx", "cp", "crx", "cry", "crz")
SEEDS = st.integers(0, 2**32)
quick = settings(max_examples=15, deadline=None, derandomize=True)


def drawn_circuit(rng, width=3):
    circuit = QuantumCircuit(width)
    circuit.rzz(0.3, 0, 1)
    for _ in range(7):
        first, second = map(int, rng.permutation(width)[:2])
        kind, angle = rng.integers(4), rng.uniform(-7, 7)
        if kind < 2:
            getattr(circuit, rng.choice(ROTATIONS))(angle, first, second)
            continue
        entangler = getattr(circuit, rng.choice(["cx", "cz"]))
        entangler(first, second)
        for _ in range(kind - 1):
            getattr(circuit, rng.choice(["rx", "ry", "rz", "p"]))(angle, int(rng.choice([first, second])))
        entangler(*((first, second) if rng.random() < 0.8 else (second, first)))
    return circuit


def native_template(circuit):
    gates, slots = lower(in_rzz(circuit), for_device=True, keeps_rzz=True)
    return Template(circuit.num_qubits, steerable(gates), [float(slot) for slot in slots])


@quick
@given(SEEDS)
def test_fusing_folding_and_expanding_keep_the_unitary(seed):
    circuit = drawn_circuit(np.random.default_rng(seed))
    template = native_template(circuit)
    for one in (template, fold(template, 2), template.expanded(), fold(template, 3).expanded()):
        assert Operator(one.bind(one.angles)).equiv(Operator(circuit))
    assert template.expanded().rzz_slots == template.rzz_slots
    assert {gate.name for gate in fold(template, 3).expanded().gates} <= {"rz", "sx", "x", "cx", "cz"}


@pytest.mark.parametrize("name", ROTATIONS)
def test_each_rotation_takes_one_gate(name):
    circuit = QuantumCircuit(2)
    getattr(circuit, name)(Parameter("t"), 1, 0)
    assert [one.name for one in in_rzz(circuit).data if len(one.qubits) == 2] == ["rzz"]


def test_a_circuit_without_a_free_rotation_has_no_use_for_rzz():
    circuit = QuantumCircuit(2)
    circuit.rzz(math.pi / 2, 0, 1)
    circuit.cx(0, 1)
    circuit.rz(0.3, 0)
    circuit.cx(0, 1)
    assert in_rzz(circuit) is None


@quick
@given(SEEDS, st.sampled_from([1, 2, 3]))
def test_every_twirl_of_every_row_is_in_range_and_gives_the_rows_state(seed, scale):
    rng = np.random.default_rng(seed)
    template = native_template(drawn_circuit(rng))
    size = (2, len(template.angles))
    rows = np.vstack([template.angles, rng.integers(-4, 5, size) * math.pi / 2, rng.uniform(-9, 9, size)])
    twirler = Twirler.of(fold(template, scale, for_twirling=True))
    half_turns = twirler.steered(rows, rng.random((len(rows), len(twirler.template.angles))) < 0.5)
    twirled = twirler.twirl(rows, half_turns)
    assert twirled[:, twirler.template.rzz_slots].min() >= 0
    assert twirled[:, twirler.template.rzz_slots].max() <= math.pi / 2
    for row, running, x, z in zip(rows, twirled, *twirler.frames(half_turns), strict=True):
        expected = Statevector(template.bind(row)).evolve(Pauli((z, x)))
        assert Statevector(twirler.template.bind(running)).equiv(expected)


def frames_after(template, count, angle):
    """Of 300 twirls, after the first `count` gates that are no rz."""
    end = [place for place, gate in enumerate(template.gates, 1) if gate.name != "rz"][count - 1]
    twirler = Twirler.of(
        Template(3, template.gates[:end], [0.0] * sum(gate.slot >= 0 for gate in template.gates[:end]))
    )
    half_turns = np.random.default_rng(0).random((300, len(twirler.template.angles))) < 0.5
    return twirler.frames(twirler.steered(np.full((300, len(twirler.original_slots)), angle), half_turns))


def two_in_a_row():
    circuit = QuantumCircuit(3)
    circuit.sx([0, 1, 2])
    circuit.rzz(0.4, [0, 1], [1, 2])
    return native_template(circuit)


@pytest.mark.parametrize(("angle", "frames"), [(0.4, 8), (-0.4, 8), (math.pi / 2, 16)])
def test_the_frames_at_an_rzz_are_all_that_its_angle_allows(angle, frames):
    x, z = frames_after(two_in_a_row(), 4, angle)
    assert len(np.unique(np.hstack([x[:, :2], z[:, :2]]), axis=0)) == frames


def test_a_pairs_frames_are_free_again_during_the_next_gate_and_in_readout():
    during, _ = frames_after(template := two_in_a_row(), 7, 0.4)
    assert {tuple(frame) for frame in during.astype(int).tolist()} == {(0, 0, 0), (0, 1, 1), (1, 0, 0), (1, 1, 1)}
    assert len(np.unique(frames_after(template, 9, 0.4)[0], axis=0)) == 8
    assert gates_for_readout(template, [0, 1, 2]) == ()
