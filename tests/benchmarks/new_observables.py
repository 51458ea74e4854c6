"""New observables on the shots of a run that was made for another, on the judge's small problems with single shots.

    python -m tests.benchmarks.new_observables --first 600000 --count 400

Each run is asked for one term that it was not made for, and for a sum of up to eight, in its own bases.
"""

import argparse

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from cdrframework import mitigate, mitigate_data
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.workers import pool_of
from tests.references import exact

KINDS = ("the run's own observable", "a new term", "a new sum")


def new_terms(bases, asked, rng):
    """Products of the letters of one measured basis."""
    drawn = ("".join(letter if rng.random() < 0.5 else "I" for letter in rng.choice(bases)) for _ in range(40))
    return [label for label in dict.fromkeys(drawn) if label.strip("I") and label not in asked][:8]


def outcomes(seed):
    """By kind: the error, the half-width, the raw error, and whether it warned. None if there is nothing new to ask."""
    problem, rng = draw_problem(seed, "small"), np.random.default_rng(seed)
    if problem.strata["executor"] != ["bits"]:
        return None
    result = mitigate(
        problem.circuit, problem.observable, problem.executor, shots=problem.shots, seed=seed, shorten=False
    )
    if not (terms := new_terms(result.data.bases(0), problem.observable.paulis.to_labels(), rng)):
        return None
    weights = rng.normal(size=len(terms))
    observables = [problem.observable, SparsePauliOp(terms[0]), SparsePauliOp(terms, weights / np.abs(weights).sum())]
    results = [result, *(mitigate_data(result.data, observable).results[0][0] for observable in observables[1:])]
    truths = [exact(problem.circuit, observable) for observable in observables]
    return [
        (abs(found.value - truth), found.interval[1] - found.value, abs(found.noisy - truth), bool(found.warnings))
        for found, truth in zip(results, truths, strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=400)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    with pool_of(options.workers) as pool:
        runs = [run for run in pool.map(outcomes, range(options.first, options.first + options.count)) if run]
    print("| observable | runs | raw error | error | half-width | covered | worst, in half-widths | warned |")
    for kind, figures in zip(KINDS, np.transpose(runs, (1, 0, 2)), strict=True):
        # A term that no rotation can change is exact, and would only pad the coverage.
        errors, widths, raws, warned = figures[figures[:, 1] > 0].T
        covered = np.mean(errors <= widths)
        cells = [kind, len(errors), *(f"{sizes.mean():.4f}" for sizes in (raws, errors, widths))]
        cells += [f"{covered:.1%} ± {np.sqrt(covered * (1 - covered) / len(errors)):.1%}"]
        print(f"| {' | '.join(map(str, cells))} | {(errors / widths).max():.2f} | {warned.mean():.0%} |")


if __name__ == "__main__":
    main()
