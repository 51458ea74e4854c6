"""Error against N, p and Q, and energies with error bars, on minima of the noisy energy."""

from functools import cache

import attrs
from paper_runs import Minima, arguments, before_and_after, figure, minima, papers_chain, print_table, solve

from cdrframework import Solution, plots

options = arguments(__doc__)
quick = options.quick


@cache
def noisy_minima(qubits: int, layers: int) -> Minima:
    return minima(qubits, layers, quick, "ourense")


@cache
def by_the_recipe(qubits: int, layers: int) -> Solution:
    points = noisy_minima(qubits, layers)
    return solve(points, papers_chain(points, quick))


def keeping(kept: int) -> Solution:
    points = noisy_minima(4 if quick else 32, 2)
    return solve(points, attrs.evolve(papers_chain(points, quick), kept=kept), shots=65536)


widths = [3, 4] if quick else [8, 16, 32, 64]
sweeps = [
    ("N", "Q = 32, p = 2", [2, 8] if quick else [4, 10, 16, 22, 28], keeping),
    ("p", "Q = 16", [1, 2] if quick else [1, 2, 3, 4], lambda layers: by_the_recipe(4 if quick else 16, layers)),
    ("Q", "p = 2", widths, lambda qubits: by_the_recipe(qubits, 2)),
    ("Q", "p = 3", widths, lambda qubits: by_the_recipe(qubits, 3)),
]
with figure(options.output / "scaling.png", 2, 2) as axes:
    for ax, (label, title, parameters, solution_at) in zip(axes, sweeps, strict=True):
        errors = before_and_after([solution_at(parameter) for parameter in parameters])
        plots.plot_errors(parameters, errors, ax, label=label).set(title=title, xticks=parameters)
        print_table(f"{label} ({title})", parameters, errors)

with figure(options.output / "energies.png", len(widths) // 2, 2) as axes:
    for ax, qubits in zip(axes, widths, strict=True):
        solution = by_the_recipe(qubits, 2)
        plots.plot_instances(solution, ax, divisor=qubits).set(title=f"Q = {qubits}, p = 2", ylabel="energy per qubit")
        covered = sum(abs(one.mitigated - one.exact) <= one.error_bar for one in solution.instances)
        print(f"Q = {qubits}: the error bar covers {covered} of {len(solution.instances)}")
