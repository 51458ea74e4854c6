"""The pictures of the manual's worked examples, from the pages' own code."""

import re
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from qiskit.quantum_info import Pauli, Statevector

from cdrframework import plots

DOCS = Path(__file__).resolve().parents[1]


def names_from(page: str) -> dict[str, Any]:
    names: dict[str, Any] = {}
    with TemporaryDirectory() as folder, chdir(folder):
        for block in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL):
            exec(block, names)
    return names


def draw_the_twin(page: dict[str, Any]) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for draw, ax in zip((plots.plot_training, plots.plot_noise), figure.subplots(1, 2), strict=True):
        draw(page["result"], ax)
    figure.savefig(DOCS / "images" / "worked_example.png", dpi=90)


def draw_h2(page: dict[str, Any]) -> None:
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    ax, results = figure.subplots(), page["results"]
    ax.axhspan(-1.6, 1.6, color="tab:green", alpha=0.2, label="chemical accuracy")
    errors = [1e3 * (one.value - page["ground_energy"]) for one in results]
    widths = [1e3 * width for width in page["widths"]]
    ax.errorbar([one.shots for one in results], errors, widths, fmt="o", capsize=3, label="mitigated, 95% interval")
    raw = 1e3 * (results[-1].noisy - page["ground_energy"])
    ax.set(
        xscale="log", xlabel="shots in all", ylabel="error (millihartree)", title=f"H2, whose raw error is {raw:.0f}"
    )
    ax.legend()
    figure.savefig(DOCS / "images" / "h2.png", dpi=90)


def draw_the_tutorial(page: dict[str, Any]) -> None:
    figure, circuits = Figure(figsize=(9, 3.6), layout="constrained"), page["circuits"]
    states = [Statevector(circuit) for circuit in circuits.values()]
    exact = np.array(
        [[state.expectation_value(Pauli(label)) for label in ("IIIZ", "IIZI", "IIZZ")] for state in states]
    )
    truths = {"table": exact.real, "connected": (exact[:, 2] - exact[:, 0] * exact[:, 1]).real}
    for (name, truth), ax in zip(truths.items(), figure.subplots(1, 2), strict=True):
        plots.plot_series(page[name], ax).set(xlabel="steps", xticks=list(circuits), title=name)
        ax.plot(list(circuits), truth, "kx", zorder=3)
    figure.savefig(DOCS / "images" / "tutorial.png", dpi=90)


def draw_the_series(page: dict[str, Any]) -> None:
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = plots.plot_series(page["connected"], plots.plot_series(page["table"], figure.subplots()), labels="connected")
    ax.set(xlabel="depth")
    figure.savefig(DOCS / "images" / "series.png", dpi=90)


if __name__ == "__main__":
    draw_the_series(names_from("../README.md"))
    draw_the_tutorial(names_from("tutorial.md"))
    draw_the_twin(names_from("theory/method.md"))
    draw_h2(names_from("guides/precision.md"))
