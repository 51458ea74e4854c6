import numpy as np
import pytest
from matplotlib.figure import Figure

from cdrframework import CDRError, Mitigator, mitigate, mitigate_data, plots
from cdrplugins.executors import NoisyMPS
from cdrplugins.generators import MCMC
from cdrplugins.problems import IsingQAOA, SommaQPE
from tests.references import OBSERVABLE, Depolarising, never, small_circuit


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    return {line.get_label(): line.get_xydata() for line in ax.lines}


def test_training_data_fit_and_target(ax):
    result = mitigate(small_circuit(), {"IIZ": 1, "XIX": 0.1}, Depolarising(), shots=4000, seed=1)
    lines = drawn(plots.plot_training(result, ax, term="XIX"))
    assert lines["training circuits"][:, 1] == pytest.approx(result.training.exact[:, 1])
    for points in lines.values():
        assert points[:, 0] == pytest.approx(0.8 * points[:, 1], abs=1e-5)
    with pytest.raises(CDRError, match="no chain"):
        plots.plot_trace(result, ax)
    with pytest.raises(CDRError, match="exact"):
        plots.plot_training(mitigate(small_circuit(), "III", never), ax)


def test_terms_that_were_measured_in_different_runs(ax):
    wide, narrow = (
        mitigate(small_circuit(), terms, "noisy-mps", shots=4000, seed=1) for terms in ({"IIZ": 1, "ZZI": 1}, "XIX")
    )
    ((alone, mixed),) = mitigate_data(wide.data + narrow.data, ["XIX", {"XIX": 1, "IIZ": 0.6, "ZZI": 0.6}]).results
    lines = drawn(plots.plot_training(alone, ax))
    assert lines["training circuits"][:, 1] == pytest.approx(narrow.training.exact[:, 0])
    assert plots.plot_training(mixed, ax).get_title() == "Z0"
    with pytest.raises(CDRError, match="XIX was measured apart"):
        plots.plot_training(mixed, ax, term="XIX")


def test_instances_and_trace(ax):
    chain = MCMC(likelihood="exponential", max_steps=400)
    solution = Mitigator("noisy-mps", generator=chain, shots=2000, seed=1).solve(IsingQAOA(qubits=4, instances=2))
    exact = plots.plot_instances(solution, ax, divisor=4).containers[2].lines[0].get_ydata()
    assert list(exact) == [one.exact / 4 for one in solution.instances]
    result = solution.instances[0].results[0]
    assert list(plots.plot_trace(result, Figure().subplots()).lines[0].get_ydata()) == result.diagnostics["trace"]


def test_spectrum(ax):
    (instance,) = Mitigator("noisy-mps", shots=500, seed=1).solve(SommaQPE(times=3)).instances
    bars = [patch.get_height() for patch in plots.plot_spectrum(instance, ax).patches]
    assert bars == pytest.approx(np.concatenate([instance.noisy, instance.mitigated, instance.exact]))


def test_errors_with_labels_that_stay_text(ax):
    plots.plot_errors([1, 2], {r"$\nope$": [[1, -3], [2, 6]]}, ax, label=r"$\neither$")
    assert [list(line.get_ydata()) for line in ax.lines] == [[2, 4], [3, 6]]
    ax.figure.draw_without_rendering()


def test_bars_are_the_tables_intervals_and_the_legend_hides_nothing():
    solution = Mitigator("noisy-mps", ansatz="calibration", shots=2000, seed=1).solve(IsingQAOA(qubits=4, instances=2))
    figure = Figure(figsize=(4.6, 4), layout="constrained")
    ax = plots.plot_instances(solution, figure.subplots(), divisor=4)
    bars = ax.containers[1]
    ends = [segment[:, 1] * 4 for segment in bars.lines[2][0].get_segments()]
    assert np.array(ends) == pytest.approx(np.array([one.interval for one in solution.instances]))
    assert "95% interval" in bars.get_label()
    figure.draw_without_rendering()
    legend = ax.get_legend().get_window_extent()
    assert not legend.overlaps(ax.bbox)
    assert not legend.overlaps(ax.xaxis.label.get_window_extent())
    assert all(figure.bbox.contains(*corner) for corner in legend.corners())


def test_the_learnt_noise_lies_on_the_devices_couplers(ax):
    result = mitigate(small_circuit(), OBSERVABLE, NoisyMPS("fake_manila", layout=[2, 3, 4]), seed=1)
    couplers = plots.plot_noise(result, ax).collections[0]
    assert [text.get_text() for text in ax.texts] == ["2", "3", "4"]
    assert couplers.get_array().tolist() == pytest.approx(
        [100 * pair[2] for pair in result.diagnostics["noise"]["pairs"]]
    )
    assert [np.linalg.norm(end - start) for start, end in couplers.get_segments()] == pytest.approx([1, 1], abs=0.02)
    with pytest.raises(CDRError, match="no learnt noise"):
        plots.plot_noise(mitigate(small_circuit(), OBSERVABLE, Depolarising(), ansatz="linear", shots=2000), ax)
