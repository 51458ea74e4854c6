"""`noisy` is what the device gave, or NaN."""

import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import load_run, mitigate, mitigate_many
from cdrframework.plots import plot_series
from cdrframework.store.files import Document
from cdrframework.store.folder import writing
from tests.references import Depolarising, Sampling

# The parity ZZ is -1 at any angle, and XI is 0.
OBSERVABLES = {"return": "01", "parity": "ZZ", "site": SparsePauliOp(["IZ", "XI"]), "across": "XI"}
QUICK = {"shots": 8000, "twirls": 4, "noise_scales": (1,), "seed": 1}


def hopping(angle):
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.rxx(angle, 0, 1)
    return circuit


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def table(store):
    return mitigate_many({0.0: hopping(0), 0.6: hopping(0.6)}, OBSERVABLES, Sampling(0.1), store=store, **QUICK)


def test_a_conserved_term_is_read_from_the_bits(table):
    counts = table.data.counts(0.6)
    share = {key: count / sum(counts.values()) for key, count in counts.items()}
    site, parity = (sum(part * (-1) ** key[first:].count("1") for key, part in share.items()) for first in (1, 0))
    assert table.noisy[1, :3] == pytest.approx([share["01"], parity, site])
    assert table.values[1, 1] == -1 and parity == pytest.approx(-0.64, abs=0.05)
    assert "1 went in unmeasured, as 0" in str(table)


def test_what_no_shot_shows_has_no_raw_value_anywhere(table):
    is_missing = np.array([[True] * 4, [False, False, False, True]])
    assert (np.isnan(table.noisy) == is_missing).all()
    assert table.to_frame()["noisy"].isna().tolist() == is_missing.ravel().tolist()
    assert json.loads(json.dumps(table.to_dict(), allow_nan=False))["noisy"][0] == [None] * 4
    assert json.loads(json.dumps(table.results[0][1].to_dict(), allow_nan=False))["terms"][0]["noisy"] is None
    assert str(table).splitlines()[1].split()[4::4] == ["-"] * 4
    hollow = [line for line in plot_series(table["parity"]).lines if line.get_fillstyle() == "none"]
    np.testing.assert_array_equal(hollow[0].get_ydata(), [np.nan, table.noisy[1, 1]])


def test_a_derived_raw_value_is_missing_only_where_it_needs_a_missing_one(table):
    mixed = table["parity"].derive(lambda parity: np.array([[0, 2], [1, 1]]) @ parity)
    np.testing.assert_array_equal(mixed.noisy, [2 * table.noisy[1, 1], np.nan])


def test_a_store_that_has_exact_values_as_raw_ones_gives_the_measured_ones(table, store):
    with writing(store) as folder:
        content = folder.read(name := f"runs/{load_run(store).name}/result.json").content
        for result in (result for of_point in content["results"] for result in of_point):
            for term in (term for term in result["terms"] if term["fit"] is None):
                result["noisy"] = term["noisy"] = term["value"]
        folder.write(name, Document(content))
    np.testing.assert_array_equal(load_run(store).table.noisy, table.noisy)


def test_means_alone_do_not_show_a_conserved_term():
    result = mitigate(hopping(0.6), "01", Depolarising(), **QUICK)
    assert result.value == pytest.approx(np.cos(0.3) ** 2, abs=1e-3) and np.isnan(result.noisy)
    assert {term.label for term in result.terms if np.isnan(term.noisy)} == {"ZZ"}
