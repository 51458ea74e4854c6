import base64
import io

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from qiskit import QuantumCircuit

from cdrframework import CDRError, mitigate, mitigate_many
from cdrframework.report.contents import report_on
from cdrframework.testing.reference import Depolarising, Rescaling
from cdrplugins.executors import NoisyMPS
from tests.cdrframework.report.pages import HOSTILE, Page

SITES, TIMES = 5, (0.4, 0.0, 0.2, 1.0, 0.6, 0.8)
TRUTH = {time: np.cos(time * np.arange(1, SITES + 1) * 0.6) for time in TIMES}


class Named(Depolarising):
    def describe_device(self):
        return {"name": HOSTILE, "calibrated": "2026-03-01T10:30:00+02:00", "is_simulated": False}

    def run(self, order):
        order.note("job", {"job_id": "d3<x>7"})
        super().run(order)


def precessing(time):
    circuit = QuantumCircuit(SITES)
    for site in range(SITES):
        circuit.rx(time * (site + 1) * 0.6, site)
    return circuit


@pytest.fixture(scope="module")
def table():
    observables = {f"Z{site}": "I" * (SITES - 1 - site) + "Z" + "I" * site for site in range(SITES)}
    circuits = {time: precessing(time) for time in TIMES}
    return mitigate_many(circuits, observables, Named(0.8), ansatz=Rescaling(), shots=300_000, twirls=0, seed=1)


@pytest.fixture(scope="module")
def page(table, tmp_path_factory):
    derived = {HOSTILE: table.derive(np.sum), "drop": table.derive(lambda values: values[:, 0] - values[:, -1])}
    return Page(table.report(tmp_path_factory.mktemp("report") / "run.html", derived=derived))


def method_of(page):
    return " ".join(page.texts[page.texts.index("The method as it ran") :])


def test_the_map_has_each_site_at_each_time(page):
    mesh = next(page.images["Mitigated values."].iter("{http://www.w3.org/2000/svg}image"))
    source = mesh.get("{http://www.w3.org/1999/xlink}href").partition(",")[2]
    # The picture is stored from its bottom row up.
    pixels = imread(io.BytesIO(base64.b64decode(source)))
    counts = len(TIMES), SITES
    centres = [
        ((np.arange(count) + 0.5) * size / count).astype(int)
        for count, size in zip(counts, pixels.shape[:2], strict=True)
    ]
    scale = np.linspace(-1, 1, 256)
    colours = matplotlib.colormaps["RdBu_r"]((scale + 1) / 2)
    shown = scale[np.linalg.norm(pixels[np.ix_(*centres)][:, :, np.newaxis] - colours, axis=-1).argmin(axis=-1)]
    np.testing.assert_allclose(shown, [TRUTH[time] for time in sorted(TIMES)], atol=0.1)
    assert any("Grey was not measured" in caption for caption in page.images)


def test_a_large_table_lists_every_value_and_each_circuits_errors(page, table):
    for row, time in enumerate(TIMES):
        mitigated, noisy, *others = page.after(f"circuit {time:g}")
        values, half_widths = np.array([cell.split(" ± ") for cell in mitigated], dtype=float).T
        np.testing.assert_allclose(values, TRUTH[time], atol=0.1)
        np.testing.assert_allclose(half_widths, 1.96 * table.stds[row], rtol=0.06)
        if time:
            np.testing.assert_allclose(np.array(noisy, dtype=float), table.noisy[row], atol=0.006)
            assert float(others[1][3]) == pytest.approx(np.sqrt(np.mean(table.stds[row] ** 2)), rel=0.06)
        else:
            assert noisy == ["not measured"] * SITES


def test_derived_quantities_have_their_intervals(page, table):
    ((value, interval, _),) = page.after(HOSTILE)
    low, high = map(float, interval.split(" to "))
    assert float(value) == pytest.approx(np.sum(list(TRUTH.values())), abs=high - low)
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(table.covariance.sum()), rel=0.06)
    assert float(page.after("circuit 1")[2][0]) == pytest.approx(np.cos(0.6) - np.cos(3), abs=0.1)
    assert "drop, by circuit." in page.images and "script" not in page.tags


def test_the_device_and_its_jobs_are_named_as_text(page, table):
    assert page.after("device") == [[HOSTILE]] and page.after("job ids") == [["d3<x>7"]]
    assert page.after("calibration") == [["2026-03-01 08:30 UTC"]] and page.after("5 qubits") == [["0-4"]]
    assert f"about {2 + 0.35e-3 * table.shots:.0f} s" in page.after("device time")[0][0]


@pytest.mark.parametrize("derived", [[1.0], {"mean": 1.0}])
def test_anything_but_derived_quantities_is_refused(table, tmp_path, derived):
    with pytest.raises(CDRError, match="what derive returns"):
        report_on(table, tmp_path / "run.html", derived)


def test_the_method_tells_what_ran_and_nothing_else(page, tmp_path, monkeypatch):
    monkeypatch.setattr("cdrframework.report.figures.figure", lambda *_, **__: "")
    circuit = QuantumCircuit(3)
    circuit.ry(0.6, range(3))
    circuit.rzz(0.4, 0, 1)
    circuit.rx(0.3, 0)
    circuit.cx(1, 2)
    options = {"shots": 20_000, "twirls": 4, "noise_scales": (1, 3), "copies": 2, "validate": True, "seed": 1}
    result = mitigate(circuit, "IIZ", NoisyMPS("fake_guadalupe"), ansatz="linear", generator="clifford-swap", **options)
    full = Page(result.report(tmp_path / "run.html"))
    for phrase, word in (
        ("a simulated device (fake_guadalupe)", "simulated"),
        ("the circuit was shortened", "shortened"),
        ("2 two-qubit gates (3 CX gates as written)", "3 CX"),
        ("2 copies side by side", "cop"),
        ("in 4 random Pauli frames", "twirl"),
        ("by the factors 1 and 3", "fold"),
        ("the generator CliffordSwap", "CliffordSwap"),
        ("as a linear function", "linear"),
        (f"validated on {len(result.validation)} value", "validat"),
    ):
        assert phrase in method_of(full) and word not in method_of(page)
    assert "the ansatz Rescaling" in method_of(page) and "twin" not in method_of(page) + method_of(full)
    for number, copy in enumerate(result.diagnostics["copies"], 1):
        ((qubits, value, _, _),) = full.after(f"copy {number}")
        assert [[qubits]] == full.after(f"qubits of copy {number}")
        assert float(value) == pytest.approx(copy["value"], abs=copy["std"] / 9)


def test_complex_values_are_shown_as_their_parts_and_tuples_as_names(tmp_path, monkeypatch):
    monkeypatch.setattr("cdrframework.report.figures.figure", lambda *_, **__: "")
    monkeypatch.setattr("cdrframework.report.series_figures.figure", lambda *_, **__: "")
    circuits = {(3 * step, "a"): precessing(3 * step) for step in (0.1, 0.5)}
    observables = {"G": {"IIIIZ": 1, "IIIIY": -2j}, "Z1": "IIIZI"}
    table = mitigate_many(circuits, observables, Depolarising(), ansatz=Rescaling(), shots=100_000, twirls=0, seed=1)
    page = Page(report_on(table, tmp_path / "run.html", {"G again": table[(1.5, "a"), "G"]}))
    shown = [row[:2] for name in ("G", "Z1") for row in page.after(name)]
    assert [name for name, _ in shown] == ["(0.3, a)", "(1.5, a)"] * 2
    truths = np.cos([0.18, 0.9, 0.36, 1.8])
    np.testing.assert_allclose([float(value) for _, value in shown], truths, atol=0.1)
    alone = Page(table.results[1][0].report(tmp_path / "one.html"))
    for rows in (page.after("(1.5, a)"), page.after("G again, imaginary part"), alone.after("Im value")):
        assert float(rows[0][0]) == pytest.approx(2 * np.sin(0.9), abs=0.1)
