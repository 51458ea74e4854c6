import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit

import cdrframework
from cdrframework import CDRError, CDREstimator, Instance, Mitigator, ProblemSpec, Task, load_run, mitigate
from cdrframework.cli import main
from cdrframework.report.content import Content, Quantity, Series, Value
from cdrframework.report.page import write_report
from cdrframework.results.coupling_layout import positions_of
from cdrframework.testing.reference import Depolarising, Rescaling
from tests.cdrframework.report.pages import HOSTILE, Page
from tests.references import exact, never


def tilted(angle):
    circuit = QuantumCircuit(2)
    circuit.ry(angle, 0)
    circuit.cx(0, 1)
    return circuit


def test_a_results_report_has_its_figures_and_the_command_makes_the_same_from_its_store(tmp_path):
    options = {"shots": 30_000, "noise_scales": (1, 3), "twirls": 8, "seed": 7, "store": tmp_path / "store"}
    result = mitigate(tilted(0.6), {"ZI": 2, "II": 1}, Depolarising(0.9), **options)
    page = Page(result.report(tmp_path / "run.html"))
    (mitigated, interval, noisy), causes = page.after("value")
    half_width = result.interval[1] - result.value
    shown = [float(one) for one in (mitigated, *interval.split(" to "), noisy)]
    assert shown == pytest.approx([result.value, *result.interval, result.noisy], abs=half_width / 19)
    assert np.linalg.norm([float(one) for one in causes[:3]]) == pytest.approx(half_width / 1.96, rel=0.06)
    for scale in (1, 3):
        ((measured, deviation),) = page.after(str(scale))
        assert abs(float(measured) - 1 - 2 * 0.9**scale * np.cos(0.6)) < 4 * float(deviation) < 0.2
    assert (page.after("shots"), page.after("seed")) == ([[f"{result.shots:,}"]], [["7"]])
    assert f"numpy {np.__version__}" in page.after("begun with")[0][0] and cdrframework.__citation__ in page.texts
    assert (
        all(map(str.__contains__, page.pictures, ("measured", "corrected", "error of a gate")))
        and len(page.pictures) == 3
    )
    assert any("the generator CliffordPaths" in text for text in page.texts)
    levels, bias = result.diagnostics["levels"], result.diagnostics["classical_value"] - 1 - 2 * np.cos(0.6)
    assert (np.abs(np.add([levels["gaps"], levels["fit"]], bias)) < 4 * np.array(levels["errors"])).all()
    assert max(levels["errors"]) < 0.2

    outcome = CliRunner().invoke(main, ["show", str(tmp_path / "store"), "--report", str(tmp_path / "again.html")])
    assert outcome.exit_code == 0 and (tmp_path / "again.html").read_bytes() == (tmp_path / "run.html").read_bytes()
    assert load_run(tmp_path / "store").refit("linear").results[0].provenance == {
        **result.provenance,
        "ansatz": "Linear",
    }


def test_a_solutions_report_has_each_answer_and_keeps_its_details_as_text(tmp_path):
    class Scan(ProblemSpec):
        def build(self, rng):
            tasks = [Task(tilted(0.4), "ZI"), Task(tilted(0), "ZI")]
            return [Instance(tasks, exact=np.cos([0.4, 0]), axis=[0.4, 0], details={HOSTILE: 1})]

        def combine(self, instance, values):
            return values

    solution = Mitigator(Depolarising(), ansatz=Rescaling(), shots=4000, seed=1).solve(Scan())
    page, (answer,) = Page(solution.report(tmp_path / "run.html")), solution.instances
    ((mitigated, _, _, known),) = page.after("0.40000")
    assert (float(mitigated), float(known)) == pytest.approx((answer.mitigated[0], np.cos(0.4)), abs=0.005)
    assert page.after("instance 1") == [[f"{HOSTILE}: 1"]] and "script" not in page.tags
    assert page.after("instance 1, task 2") == [["1", "1 to 1", "not measured"]]
    assert all(f"instance 1: {warning}" in page.texts for warning in answer.warnings) and answer.warnings


@pytest.mark.filterwarnings("ignore::cdrframework.CDRWarning")
def test_observables_that_share_their_shots_are_billed_once(tmp_path, monkeypatch):
    monkeypatch.setattr("cdrframework.report.figures.of_result", lambda result: [])
    estimator = CDREstimator(Depolarising(), ansatz=Rescaling(), shots=4000, seed=1, store=tmp_path)
    estimator.run([(tilted(angle), ["ZI", "IZ"]) for angle in (0.4, 0.9)]).result()
    CliRunner().invoke(main, ["show", str(tmp_path), "--report", str(tmp_path / "run.html")])
    page, paid = Page(tmp_path / "run.html"), sum(one.shots for one in load_run(tmp_path).measurements.values())
    assert page.after("shots") == [[f"{paid:,}"]]
    assert float(page.after("value 4")[0][0]) == pytest.approx(exact(tilted(0.9), "IZ"), abs=0.1)


@settings(max_examples=15)
@given(st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\r"), min_size=1))
def test_any_text_comes_back_as_it_went_in(tmp_path_factory, text):
    quantity = Quantity("", [Series("", [Value(text, 1, 1, 1)])])
    content = Content(title=text, quantities=[quantity], results=[], shots=0, warnings=[text])
    assert Page(write_report(content, tmp_path_factory.getbasetemp() / "text.html")).texts.count(text) >= 4


def test_names_in_a_picture_stay_text(tmp_path):
    series = Series(HOSTILE, [Value(name, 0.5, 0.1, np.nan) for name in ("$x^$ <b>", "量子\0")])
    content = Content(title="", quantities=[Quantity("", [series])], results=[], shots=0, warnings=[])
    page = Page(write_report(content, tmp_path / "a.html"))
    assert "$x^$ <b>" in page.pictures[0] and "量子" in page.pictures[0] and "script" not in page.tags


@pytest.mark.parametrize(("name", "message"), [("run.json", "ends in .html"), ("lost/run.html", "Cannot write")])
def test_a_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises(CDRError, match=message):
        mitigate(tilted(0), "ZZ", never).report(tmp_path / name)


@pytest.mark.parametrize(
    ("qubits", "pairs"),
    [(1, []), (3, [(0, 1), (1, 2), (0, 2)]), (4, [(0, 1), (2, 3)]), (30, [(q, (q + 7) % 30) for q in range(1, 30)])],
)
def test_any_coupling_map_has_a_picture_with_neighbours_side_by_side(qubits, pairs):
    positions = positions_of(qubits, np.array(pairs, dtype=int).reshape(-1, 2))
    distances = np.linalg.norm(positions[:, np.newaxis] - positions, axis=2)
    assert all(distances[pair] == pytest.approx(1, abs=0.1) for pair in pairs)
    assert (distances + np.eye(qubits)).min() > 0.8 and distances.max() < 8
