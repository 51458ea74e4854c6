"""The value, its file and its pictures."""

import copy
import json
import os
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from qiskit import QuantumCircuit

from cdrframework import USUAL_ERRORS, CDRError, PauliNoise, Template, plots
from cdrframework.noise.files import write_noise
from cdrframework.noise.keys import LETTERS

PAIR, READOUT = ("pair", (0, 1), "XZ"), ("readout", (1,), "X")
NOISE = PauliNoise({PAIR: 0.004, READOUT: 0.01}, {PAIR: 0.001}, sum_weights=[[300, 40]], sum_values=[1.6])


@st.composite
def keys(draw):
    letters = draw(st.sampled_from(LETTERS[kind := draw(st.sampled_from(sorted(LETTERS)))]))
    qubits = draw(st.lists(st.integers(0, 200), min_size=len(letters), max_size=len(letters), unique=True))
    return kind, tuple(qubits if len(LETTERS[kind]) > 1 else sorted(qubits)), letters


@st.composite
def noises(draw):
    rates = draw(st.dictionaries(keys(), st.floats(0, 1), min_size=1, max_size=6))
    values = draw(st.lists(st.floats(-1e6, 1e6), max_size=3))
    return PauliNoise(
        rates,
        {key: draw(st.floats(0, 1)) for key in list(rates)[::2]},
        sum_weights=np.reshape([draw(st.floats(-1e6, 1e6)) for _ in values for _ in rates], (len(values), len(rates))),
        sum_values=values,
        entangler=draw(st.sampled_from([None, "cx", "cz", "ecr"])),
        idle_seconds=draw(st.floats(0, 1)),
        misfit=draw(st.none() | st.floats(0, 2)),
        sources=draw(st.lists(st.text(max_size=4), max_size=2)),
    )


@settings(max_examples=50, deadline=None, derandomize=True)
@given(noises())
def test_any_noise_comes_back_from_its_file(tmp_path_factory, noise):
    noise.save(path := tmp_path_factory.getbasetemp() / "noise.json")
    for same in (PauliNoise.load(path), pickle.loads(pickle.dumps(noise)), copy.deepcopy(noise)):
        assert same == noise
        assert hash(same) == hash(noise)
        assert (same.rates, same.stds, same.sources) == (noise.rates, noise.stds, noise.sources)
        assert np.array_equal(same.sum_weights, noise.sum_weights)
        assert str(same) == str(noise)


@pytest.mark.parametrize(
    "change", [{"sources": ["a"]}, {"misfit": 0.1}, {"entangler": "cz"}, {"idle_seconds": 1e-7}, {"sum_values": [1.0]}]
)
def test_every_part_tells_two_noises_apart(change):
    assert PauliNoise.from_dict(NOISE.to_dict() | change) != NOISE


def test_it_cannot_be_changed():
    rates = {PAIR: 0.1}
    noise, rates[PAIR] = PauliNoise(rates), 0.2
    assert noise.rates[PAIR] == 0.1
    for mapping in (noise.rates, noise.stds, USUAL_ERRORS):
        with pytest.raises(TypeError):
            mapping[PAIR] = 0.3
    with pytest.raises(AttributeError):
        noise.sources = ("a",)
    with pytest.raises(ValueError, match="read-only"):
        NOISE.sum_weights[0, 0] = 1


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({}, "at least one rate"),
        ([0.1], "in a dict"),
        ({"XZ": 0.1}, "a kind, qubits and letters"),
        ({("pairs", (0, 1), "XZ"): 0.1}, "Did you mean 'pair'"),
        ({("pair", (0, 1), "II"): 0.1}, "has the letters"),
        ({("pair", (1, 1), "XZ"): 0.1}, "2 different qubits"),
        ({("readout", (-1,), "X"): 0.1}, "1 different qubits"),
        ({("static", (0, 1), "ZZ"): 0.1, ("static", (1, 0), "ZZ"): 0.1}, "given twice"),
        *(({PAIR: rate}, "a number from 0") for rate in (-1e-9, np.nan, np.inf, "0.1", True, 1j, 10**400)),
    ],
)
def test_bad_rates_are_refused(rates, message):
    with pytest.raises(CDRError, match=message):
        PauliNoise(rates)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "Upgrade cdrframework"),
        ({"format": "1"}, 'no "format" number'),
        ({"rates": [["pair", [0, 1], "XZ", float("nan"), 0], ["readout", [1], "X", 0, 0]]}, "not nan"),
        ({"rates": [["pair", [0, 1], "XZ", 0, -1], ["readout", [1], "X", 0, 0]]}, "standard deviation of"),
        ({"rates": [["readout", [1], "X", 0, 0]] * 2}, "twice"),
        ({"rates": [["readout", [[1]], "X", 0, 0]]}, "list of rows"),
        ({"sum_values": [1, 2]}, "not 2 by 2 packed numbers"),
        ({"sum_values": [float("inf")]}, "finite"),
        ({"sum_weights": "not packed"}, "packed numbers"),
        ({"sources": "abc"}, "list of texts"),
        ({"entangler": ["cx"]}, "cx, cz, ecr or None"),
        ({"surprise": 1}, "unknown entry"),
    ],
)
def test_bad_content_is_refused_with_the_name_of_its_file(tmp_path, change, message):
    write_noise(path := tmp_path / "bad.json", NOISE.to_dict() | change)
    with pytest.raises(CDRError, match=rf"bad\.json.*{message}"):
        PauliNoise.load(path)


def test_a_damaged_or_missing_file_is_named(tmp_path):
    NOISE.save(path := tmp_path / "noise.json")
    text = path.read_text()
    for damaged, message in (
        (text[:-40], "not whole JSON"),
        ("", "not whole JSON"),
        (text.replace("0.004", "0.005"), "checksum"),
        ('{"cx": []}', "holds no PauliNoise"),
    ):
        path.write_text(damaged)
        with pytest.raises(CDRError, match=rf"noise\.json.*{message}"):
            PauliNoise.load(path)
    for call, place, message in (
        (PauliNoise.load, tmp_path / "absent.json", "Cannot read"),
        (PauliNoise.load, None, "Give the path"),
        (NOISE.save, tmp_path, "is a folder"),
    ):
        with pytest.raises(CDRError, match=message):
            call(place)


def test_a_file_that_another_program_has_laid_out_anew_is_read(tmp_path):
    """Some write 0.0 as 0, and others 1 as 1.0."""
    NOISE.save(path := tmp_path / "noise.json")
    content = json.loads(path.read_text(), parse_int=float, parse_float=lambda text: float(text) or 0)
    path.write_bytes(json.dumps(content, indent=2, sort_keys=True).replace("\n", "\r\n").encode("utf-16"))
    assert PauliNoise.load(path) == NOISE


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    NOISE.save(path := tmp_path / "noise.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(CDRError, match="No space left"):
        PauliNoise({PAIR: 0.5}).save(path)
    assert PauliNoise.load(path) == NOISE
    assert list(tmp_path.iterdir()) == [path]


def test_it_is_for_a_circuit_that_shares_some_of_its_qubits():
    circuit = QuantumCircuit(5)
    circuit.cx([2, 3], [3, 4])
    with pytest.raises(CDRError, match="rates for 0-1, and the circuit runs on 2-4"):
        NOISE.require_for(Template.from_circuit(circuit))
    circuit.x(1)
    NOISE.require_for(Template.from_circuit(circuit))


def test_it_prints_each_kind_with_its_worst_place():
    noise = PauliNoise({PAIR: 0.004, ("pair", (0, 1), "ZZ"): 0.001, ("pair", (7, 1), "ZZ"): 0.009}, sources=["<b>"])
    assert repr(noise) == "<PauliNoise: 3 rates on qubits 0-1, 7>"
    assert str(noise).splitlines()[-1].split() == ["pair", "2", "7.00e-03", "9.00e-03", "7,", "1"]
    assert "<td>9.00e-03</td>" in noise._repr_html_()
    assert "<b>" not in noise._repr_html_()


def test_its_picture_has_the_chances_of_errors():
    for ax in (NOISE.plot(Figure().subplots()), plots.plot_noise(NOISE, Figure().subplots())):
        pairs, _, readout = ax.collections
        assert pairs.get_array().tolist() == pytest.approx([0.4], rel=0.01)
        assert readout.get_array().tolist() == pytest.approx([1.0], rel=0.02)
    for key in (PAIR, READOUT):
        assert len(PauliNoise({key: 0.01}).plot(Figure().subplots()).texts) == len(key[1])
    with pytest.raises(CDRError, match="no rates for entangling gates or readout"):
        PauliNoise({("gate", (0,), "X"): 0.1}).plot(Figure().subplots())
