from xml.etree import ElementTree

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure

from cdrframework import CDRError, Instance, Mitigator, ProblemSpec, Solution, Task, plots
from tests.references import Depolarising, exact, small_circuit

TIMES, LABELS = [0.25, 0.5, 0.75], ["IIZ", "ZZI"]
EXACT = np.array([[exact(small_circuit(time), label) for label in LABELS] for time in TIMES])


class TimesByObservables(ProblemSpec):
    def build(self, rng):
        tasks = [Task(small_circuit(time), label) for time in TIMES for label in LABELS]
        return [Instance(tasks, exact=EXACT, axis=TIMES)]

    def combine(self, instance, values):
        return values.reshape(len(TIMES), len(LABELS))


@pytest.fixture(scope="module")
def mitigator():
    return Mitigator(Depolarising(), ansatz="calibration", twirls=0, shots=2000, seed=1)


@pytest.fixture(scope="module")
def solution(mitigator):
    return mitigator.solve(TimesByObservables())


def cells(page):
    return [[cell.text for cell in row] for row in ElementTree.fromstring(f"<div>{page}</div>").iter("tr")]


def test_an_answer_of_two_dimensions_has_a_row_for_each_entry(solution):
    header, *rows = cells(solution._repr_html_())[:7]
    assert header == ["instance", "at", "exact", "noisy", "mitigated", "95% within"]
    assert [row[1] for row in rows] == [f"{time}, {column}" for time in TIMES for column in (0, 1)]
    assert [float(row[3]) for row in rows] == pytest.approx(0.8 * EXACT.ravel(), abs=1e-5)
    assert [line.split() for line in str(solution).split("\n")[1:7]] == [" ".join(row).split() for row in rows]
    bars = plots.plot_spectrum(solution.instances[0], Figure().subplots()).patches
    assert [bar.get_height() for bar in bars[-6:]] == pytest.approx(EXACT.ravel())


def test_warnings_stay_text_in_a_notebook(solution):
    (instance,) = solution.instances
    result = attrs.evolve(instance.results[0], warnings=("<b>&",))
    page = Solution((attrs.evolve(instance, results=(result,)),))._repr_html_()
    assert cells(page)[-1] == ["warning, instance 1", "<b>&"]


def test_a_plan_is_a_table_in_a_notebook(mitigator):
    plan = mitigator.plan(small_circuit(), "IIZ")
    assert dict(cells(plan._repr_html_()))["shots"] == f"{plan.shots:,}"


def test_an_axis_of_words_is_refused_before_any_shot():
    with pytest.raises(CDRError, match="axis must be numbers"):
        Instance([Task(small_circuit(), "IIZ")], axis=["early"])
