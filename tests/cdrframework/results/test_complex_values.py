import json

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import CDRError, CDREstimator, ComplexResult, Mitigator, load_run, mitigate, mitigate_data
from cdrframework.plots import plot_series
from tests.references import Depolarising, chain, never

GREEN = SparsePauliOp(["IIZ", "IZI", "IIY", "III"], [1, 0.5j, 0.3 - 0.6j, 2j])
OBSERVABLES = {("G", 0): GREEN, "Z": "IZI", "J": SparsePauliOp("IZZ", np.exp(0.5j * np.pi))}
CIRCUITS = {(0.5, 1): chain(1), (1.0, None): chain(2)}
QUICK = {"shots": 20_000, "twirls": 4, "noise_scales": (1,), "seed": 1}


def truth(circuit, observable):
    return Statevector(circuit).expectation_value(SparsePauliOp(observable))


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.fixture(scope="module")
def table(store):
    return Mitigator("noisy-mps", store=store, validate=True, **QUICK).mitigate_many(CIRCUITS, OBSERVABLES)


def test_both_parts_are_within_their_errors_of_the_exact_values(table):
    truths = np.array([[truth(circuit, column) for column in OBSERVABLES.values()] for circuit in CIRCUITS.values()])
    assert (np.abs((table.values - truths).view(float)) <= 3.5 * table.stds.view(float) + 1e-12).all()
    assert np.abs(table.stds).max() < 0.1 and not table.warnings
    assert table["Z"].values.dtype == float and table["G", 0].values.tolist() == table.values[:, 0].tolist()
    np.testing.assert_allclose(np.diag(table.covariance), table.stds.view(float).ravel() ** 2, rtol=1e-5, atol=1e-20)
    assert {check.observable for check in table.validation} <= {"Re (G, 0)", "Im (G, 0)", "Z", "Im J"}


def test_the_parts_have_the_covariance_of_two_real_observables(table):
    parts = [SparsePauliOp(GREEN.paulis, coefficients) for coefficients in (GREEN.coeffs.real, GREEN.coeffs.imag)]
    apart, together = mitigate_data(table.data, parts), mitigate_data(table.data, GREEN)
    result = together.results[1][0]
    assert result.value == pytest.approx(apart.values[1] @ [1, 1j])
    assert result.value == pytest.approx(sum(term.coefficient * term.value for term in result.terms), abs=1e-9)
    np.testing.assert_allclose(together.covariance, apart.covariance, atol=1e-12)
    np.testing.assert_allclose(result.covariance, apart.covariance[2:, 2:], atol=1e-12)
    size = apart.derive(lambda values: np.hypot(*values[1]))
    np.testing.assert_allclose([result.derive(abs).values, result.derive(abs).stds], [size.values, size.stds], 1e-3)


def test_a_phase_on_one_term_leaves_the_angle_without_error():
    result = mitigate(chain(1), SparsePauliOp("IIZ", 3 + 4j), "noisy-mps", **QUICK)
    assert isinstance(result, ComplexResult) and result.shots == result.data.shots
    assert result.derive(np.angle).values == pytest.approx(np.arctan2(4, 3))
    assert result.derive(np.angle).stds < 1e-3 * result.derive(abs).stds
    assert "correlation   1.00" in str(result)


def test_a_stored_run_has_the_complex_values_and_the_names_as_they_were(table, store):
    run = load_run(store)
    for opened in (run.table, run.refit("twin").table):
        assert (opened.circuits, opened.observables) == (tuple(CIRCUITS), tuple(OBSERVABLES))
        np.testing.assert_allclose([opened.values, opened.noisy], [table.values, table.noisy], atol=1e-9)
        np.testing.assert_allclose(opened.covariance, table.covariance, atol=1e-9)
    assert [result.value for result in run.results] == table.values.ravel().tolist()
    assert run.data.targets == tuple(CIRCUITS)


def test_text_and_pictures_show_each_part(table):
    content = json.loads(json.dumps(table.to_dict()))
    assert content["observables"] == ["Re (G, 0)", "Im (G, 0)", "Z", "Re J", "Im J"]
    assert content["values"][0][1] == json.loads(json.dumps(table.results[0][0].to_dict()))["imag"]["value"]
    assert plot_series(table).containers[1][0].get_ydata().tolist() == table.values[:, 0].imag.tolist()
    assert f"{table.values[1, 0].imag:.4f} +- {table.stds[1, 0].imag:.4f}" in str(table)


def test_a_reference_has_a_complex_value():
    def tilted(angle):
        circuit = QuantumCircuit(1)
        circuit.ry(angle, 0)
        return circuit

    observable, mitigator = SparsePauliOp(["Z", "X"], [1, 1j]), Mitigator(Depolarising(), **QUICK)
    references = [(tilted(0.3), np.exp(0.3j))]
    result = mitigator.mitigate(tilted(0.5), observable, references=references)
    assert result.value == pytest.approx(np.exp(0.5j), abs=1e-3)
    known = [part.diagnostics["references"][0]["exact"] for part in (result.real, result.imag)]
    assert known == pytest.approx([np.cos(0.3), np.sin(0.3)])
    assert mitigator.plan(tilted(0.5), observable, references=references).shots == result.shots


def test_the_estimator_says_where_complex_coefficients_are_taken():
    with pytest.raises(CDRError, match=r"not Hermitian.*mitigate_many"):
        CDREstimator(never).run([(chain(1), GREEN)])
