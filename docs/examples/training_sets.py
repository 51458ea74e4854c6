"""The appendices: two likelihoods, Clifford swaps, the constant ansatz, coefficients, autocorrelation lengths."""

import tempfile
from pathlib import Path

import attrs
import numpy as np
from paper_runs import arguments, figure, minima, papers_chain, print_table, relative_errors, solve

from cdrframework import Solution, load_run, plots
from cdrplugins.executors import NoisyMPS
from cdrplugins.generators import CliffordSwap

options = arguments(__doc__)
quick = options.quick


def compare(qubits: int, layers: int, alpha: float, is_wide: bool) -> dict[str, Solution]:
    points, executor = minima(qubits, layers, quick), NoisyMPS("ourense", alpha=alpha)
    gaussian = papers_chain(points, quick)
    with tempfile.TemporaryDirectory() as store:
        solutions = {"gaussian chain": solve(points, gaussian, executor, store=Path(store))}
        constant = load_run(store).refit("constant").solution
    solutions["Clifford swap"] = solve(points, CliffordSwap(kept=gaussian.kept, circuits=gaussian.circuits), executor)
    if is_wide and constant:
        exponential = attrs.evolve(gaussian, likelihood="exponential", centre=None, width=0.02 * qubits)
        solutions |= {"exponential chain": solve(points, exponential, executor), "constant ansatz": constant}
    return solutions


with figure(options.output / "training_sets.png", 2, 3) as axes:
    widths, depths = ([3, 4], [4, 5]) if quick else ([8, 16, 32, 64], [4, 8, 16, 24])
    wide = [compare(qubits, 3, 1, is_wide=True) for qubits in widths]
    deep = [compare(3 if quick else 8, layers, 4 / layers, is_wide=False) for layers in depths]
    for ax, label, parameters, sweep, rival in [
        (axes[0], "Q (p = 3)", widths, wide, "exponential chain"),
        (axes[1], "Q (p = 3)", widths, wide, "constant ansatz"),
        (axes[2], "Q (p = 3)", widths, wide, "Clifford swap"),
        (axes[3], "p (Q = 8)", depths, deep, "Clifford swap"),
    ]:
        errors = {name: [relative_errors(point[name]) for point in sweep] for name in ("gaussian chain", rival)}
        plots.plot_errors(parameters, errors, ax, label=label).set_xticks(parameters)

    for ax, label, parameters, sweep in [(axes[4], "Q (p = 3)", widths, wide), (axes[5], "p (Q = 8)", depths, deep)]:
        print_table(label, parameters, {name: [relative_errors(point[name]) for point in sweep] for name in sweep[0]})
        chains = [[one.results[0].diagnostics for one in point["gaussian chain"].instances] for point in sweep]
        lengths = np.array([[chain["autocorrelation_length"] for chain in point] for point in chains], dtype=float)
        means = np.ma.masked_invalid(lengths).mean(axis=1)
        ax.loglog(parameters, lengths, ".", color="tab:gray")
        ax.loglog(parameters, means, "o-", color="tab:blue")
        ax.set_xticks(parameters, map(str, parameters))
        ax.set_xticks([], minor=True)
        ax.set(xlabel=label, ylabel="autocorrelation length (line: mean)")
        print(f"Mean autocorrelation lengths: {means.round()}; too long to measure: {np.isnan(lengths).sum()}")

    print("\n| Q | a1 | a2 |\n| --- | --- | --- |")
    for qubits, point in zip(widths, wide, strict=True):
        fits = [term.fit for one in point["gaussian chain"].instances for term in one.results[0].terms if term.fit]
        sizes = np.abs([[fit["slope"], fit["intercept"]] for fit in fits])
        print(f"| {qubits} |", *(f"{column.mean():.2f} ± {column.std():.2f} |" for column in sizes.T))
