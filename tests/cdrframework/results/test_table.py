import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import CDRError, CDRWarning, mitigate_many
from cdrframework.plots import plot_series
from cdrframework.results.error_budget import ErrorBudget
from cdrplugins.executors import NoisyMPS
from tests.references import chain, exact

OBSERVABLES = {"<b>$z_0": "IIZ", "z1": "IZI", "zz": "IZZ", "sum": SparsePauliOp(["IIZ", "IZI"])}


@pytest.fixture(scope="module")
def table():
    circuits = {0.1 * depth: chain(depth) for depth in (3, 1, 2)}
    return mitigate_many(circuits, OBSERVABLES, NoisyMPS("fake_manila"), shots=60_000, seed=1)


def test_the_covariance_is_one_and_has_the_stds(table):
    np.testing.assert_allclose(np.diag(table.covariance), table.stds.ravel() ** 2, rtol=1e-5)
    np.testing.assert_allclose(table.covariance, table.covariance.T, atol=1e-15)
    assert np.linalg.eigvalsh(table.covariance).min() > -1e-12


def test_a_sum_of_columns_has_the_error_of_the_observable_that_is_their_sum(table):
    added = table.derive(lambda values: values[:, 0] + values[:, 1])
    np.testing.assert_allclose(added.values, table.values[:, 3])
    # The twin judges the bias of each observable by itself, so they need not agree everywhere.
    gaps = np.abs(added.stds / table.stds[:, 3] - 1)
    assert np.median(gaps) < 0.03 and gaps.max() < 0.25


def test_derived_errors_follow_the_closed_form(table):
    ratio, (a, b) = table.derive(lambda values: values[0, 2] / values[1, 0]), table.values.ravel()[[2, 4]]
    slopes = np.array([1 / b, -a / b**2])
    assert ratio.stds**2 == pytest.approx(slopes @ table.covariance[np.ix_([2, 4], [2, 4])] @ slopes, rel=1e-4)
    assert ratio.noisy == table.noisy[0, 2] / table.noisy[1, 0]
    np.testing.assert_allclose(table.derive(lambda values: 2 * values).covariance, 4 * table.covariance, atol=1e-10)


def test_the_covariance_is_that_of_repeated_runs():
    """Two spins that nearly always agree, at two like angles: both kinds of sharing are strong."""
    circuits = [QuantumCircuit(2), QuantumCircuit(2)]
    for circuit, angle in zip(circuits, (0.5, 0.6), strict=True):
        circuit.ry(angle, 0)
        circuit.cx(0, 1)
        circuit.rx(0.1, 1)
    truths = np.array([[exact(circuit, label) for label in ("IZ", "ZI")] for circuit in circuits])
    options = {"shots": 8000, "twirls": 16, "noise_scales": (1,)}
    tables = [mitigate_many(circuits, ["IZ", "ZI"], "noisy-mps", seed=seed, **options) for seed in range(24)]
    for function in (lambda values: values[:, 0] - values[:, 1], np.sum, lambda values: values[0] - values[1]):
        derived = [table.derive(function) for table in tables]
        assert 0.65 < np.sqrt(np.mean([((one.values - function(truths)) / one.stds) ** 2 for one in derived])) < 1.35
    correlations = np.mean([one.covariance / np.outer(one.stds, one.stds) for one in tables], axis=0)
    assert correlations[0, 1] > 0.7 and correlations[0, 2] > 0.04


def test_a_function_that_is_not_straight_within_the_errors_is_warned_of(table):
    with pytest.warns(CDRWarning, match="far from a straight line"):
        table.derive(lambda values: 1 / (values[0, 0] - table.values[0, 0] + table.stds[0, 0]))


@pytest.mark.parametrize("function", [3, lambda values: "text", lambda values: None])
def test_derive_needs_a_function_that_gives_numbers(table, function):
    with pytest.raises(CDRError, match="derive"):
        table.derive(function)


def test_a_frame_has_a_row_for_each_value(table):
    frame = table.to_frame()
    assert frame[["circuit", "observable"]].iloc[6].tolist() == [0.1, "zz"]
    assert frame["value"].tolist() == table.values.ravel().tolist()
    np.testing.assert_allclose(frame["high"] - frame["value"], 1.96 * frame["std"], rtol=1e-3)


def test_a_table_prints_plots_and_reports_with_names_as_text_and_no_covariance(table, tmp_path, monkeypatch):
    monkeypatch.setattr(ErrorBudget, "separate", property(lambda _: pytest.fail("a covariance was built")))
    assert f"{table.values[2, 2]:.4f} +- {table.stds[2, 2]:.4f}" in str(table)
    for page in (table._repr_html_(), table.report(tmp_path / "run.html").read_text()):
        assert "&lt;b&gt;$z_0" in page and "<b>$" not in page
    ax = plot_series(table)
    ax.figure.canvas.draw()
    np.testing.assert_allclose(
        ax.containers[2][0].get_xydata().astype(float).T, [[0.1, 0.2, 0.3], table.values[[1, 2, 0], 2]]
    )


def test_a_derived_series_is_drawn_on_the_given_axes(table):
    ax, derived = plot_series(table), table.derive(lambda values: values[:, 2] - values[:, 0] * values[:, 1])
    assert plot_series(derived, ax, labels="connected") is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()].count("connected") == 1
    with pytest.raises(CDRError, match="labels"):
        plot_series(table, labels=["one"])


def test_a_table_is_indexed_by_its_names(table):
    column, row, cell = table["zz"], table[0.3, :], table[0.2, "z1"]
    assert column.circuits == table.circuits and row.circuits is None
    assert (column.values.tolist(), row.noisy.tolist()) == (table.values[:, 2].tolist(), table.noisy[0].tolist())
    assert (cell.values, cell.stds) == pytest.approx((table.values[2, 1], table.stds[2, 1]))
    np.testing.assert_allclose(column.covariance, table.covariance[2::4, 2::4], atol=1e-15)


@pytest.mark.parametrize("name", ["Z9", 0, (0.4, "zz"), ["zz"], slice(1)])
def test_a_name_that_the_table_lacks_is_refused_with_those_that_it_has(table, name):
    with pytest.raises(CDRError, match=r"has no .* named .* It has ('<b>|0\.3)"):
        table[name]


def test_a_printed_table_has_the_raw_values_and_says_that_the_device_was_not_needed(table):
    lines = str(table).splitlines()
    assert lines[1].split()[:5:4] == ["0.3", f"{table.noisy[0, 0]:.4f}"]
    assert "classical: simulation alone has converged for all values, so the device was not needed" in lines


def test_names_that_matplotlib_would_drop_or_fail_on_are_drawn(table):
    names = ("caf\udce9.qasm", "\ud800", "b")
    ax = plot_series(attrs.evolve(table, circuits=names, observables=("_z0", "\udce9", "c", "d")))
    ax.figure.canvas.draw()
    assert {"_z0", "é"} < {text.get_text().strip("\u200b") for text in ax.get_legend().get_texts()}
    assert [label.get_text() for label in ax.get_xticklabels()] == ["café.qasm", "\\ud800", "b"]


def test_going_through_the_shots_gives_the_errors_that_the_matrix_does(table, monkeypatch):
    """The two ways serve few observables and many."""
    kept, sums = table.covariance, table.derive(lambda values: values.sum(axis=1)).stds
    monkeypatch.setattr("cdrframework.results.error_budget._MOST_OBSERVABLES_IN_A_MATRIX", 0)
    monkeypatch.setattr("cdrframework.measuring.weights._MOST_ENTRIES_ALWAYS_DENSE", 0)
    monkeypatch.setattr("cdrframework.measuring.weights._LEAST_DENSITY", 2)
    monkeypatch.setattr(ErrorBudget, "_root", property(lambda _: pytest.fail("a matrix was used")))
    np.testing.assert_allclose(attrs.evolve(table).covariance, kept, atol=1e-12)
    np.testing.assert_allclose(table.derive(lambda values: values.sum(axis=1)).stds, sums)
