"""What the scripts for the paper's figures share. Each takes --quick, for a small version, and --output."""

import argparse
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from matplotlib.figure import Figure

from cdrframework import FloatArray, Instance, Mitigator, NoisyExecutor, ProblemSpec, Solution
from cdrplugins.executors import NoisyMPS
from cdrplugins.problems import IsingQAOA


def arguments(description: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small version that takes seconds")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "images")
    return parser.parse_args()


@contextmanager
def figure(path: Path, rows: int, columns: int) -> Iterator[Sequence[Any]]:
    """Gives the axes, and at the end saves the picture and prints the time that it took."""
    started = time.perf_counter()
    picture = Figure(figsize=(4.4 * columns, 3.4 * rows), layout="constrained")
    yield list(picture.subplots(rows, columns, squeeze=False).flat)
    picture.savefig(path, dpi=90)
    print(f"{path.name}: {time.perf_counter() - started:.0f} s")


@attrs.frozen
class Minima(ProblemSpec):
    """Minima that are found once, and mitigated in several ways."""

    problem: IsingQAOA
    found: Sequence[Instance]

    def build(self, rng: np.random.Generator) -> Sequence[Instance]:
        return self.found


def minima(qubits: int, layers: int, quick: bool, noise: Any = None) -> Minima:
    problem = IsingQAOA(qubits=qubits, layers=layers, instances=2 if quick else 5, search_noise=noise)
    return Minima(problem, problem.build(np.random.default_rng(1)))


def papers_chain(points: Minima, quick: bool) -> Any:
    chain: Any = points.problem.paper_recipe().generator
    return attrs.evolve(chain, circuits=10, max_steps=500) if quick else attrs.evolve(chain, max_steps=20_000_000)


def solve(
    points: Minima, generator: Any, executor: NoisyExecutor | None = None, shots: int = 16384, store: Path | None = None
) -> Solution:
    mitigator = Mitigator(
        executor or NoisyMPS("ourense"),
        generator=generator,
        ansatz="linear",
        shots_per_circuit=shots,
        seed=1,
        store=store,
        shorten=False,
    )
    return mitigator.solve(points)


def relative_errors(solution: Solution, which: str = "mitigated") -> FloatArray:
    return np.array([abs(getattr(one, which) / one.exact - 1) for one in solution.instances])


def before_and_after(solutions: Sequence[Solution]) -> dict[str, list[FloatArray]]:
    return {which: [relative_errors(one, which) for one in solutions] for which in ("noisy", "mitigated")}


def print_table(label: str, parameters: Sequence[int], errors: dict[str, list[FloatArray]]) -> None:
    """Mean (largest) relative error, as Markdown."""
    print(f"\n| {label} | {' | '.join(errors)} |\n|{' --- |' * (1 + len(errors))}")
    for row, parameter in enumerate(parameters):
        cells = (f"{groups[row].mean():.4f} ({groups[row].max():.4f})" for groups in errors.values())
        print(f"| {parameter} | {' | '.join(cells)} |", flush=True)
