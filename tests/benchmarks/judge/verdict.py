"""Runs one drawn problem, and sums many runs up by stratum."""

import time
from collections import defaultdict

import numpy as np
from scipy import stats

from cdrframework import mitigate
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.problems import draw_problem

# The geometric mean of a normal error's size, over its plain mean.
_OF_ONE_RUN = 0.6642


def row_of(problem, result):
    """The floor and the raw error are expectations, so that only our own error is a matter of luck."""
    deviation = problem.scatter / np.sqrt(result.shots)
    return {
        "error": result.value - problem.exact,
        "half_width": result.interval[1] - result.value,
        "floor": np.sqrt(2 / np.pi) * deviation / problem.damping,
        "raw": float(stats.foldnorm.mean(abs(problem.bias) / deviation, scale=deviation)),
        "warnings": [warning[:40] for warning in result.warnings],
        "classical_error": result.diagnostics.get("classical_value", np.nan) - problem.exact,
        "has_converged": result.diagnostics.get("classical_converged"),
        "shots": result.shots,
        "strata": problem.strata,
    }


def judged(seed, name="any", asks_for_precision=False, max_paulis=None):
    """A precision is twice the standard deviation that the floor's estimator would have with the problem's shots."""
    problem = draw_problem(seed, name)
    precision = 2 * problem.scatter / problem.damping / np.sqrt(problem.shots) if asks_for_precision else None
    bill = (
        {"precision": precision, "shots": min(30 * problem.shots, 3 * 10**7)} if precision else {"shots": problem.shots}
    )
    start = time.process_time()
    result = mitigate(
        problem.circuit, problem.observable, problem.executor, ansatz=Twin(max_paulis=max_paulis), seed=seed, **bill
    )
    return row_of(problem, result) | {"seed": seed, "precision": precision, "seconds": time.process_time() - start}


def summary(rows):
    errors, widths, floors, raws = np.abs(
        [[row[key] for row in rows] for key in ("error", "half_width", "floor", "raw")]
    )
    is_covered, has_warned = errors <= widths, np.array([bool(row["warnings"]) for row in rows])
    # A value that is clipped to its bound can be exact.
    logarithms = np.log(np.where(errors > 1e-9, errors, floors) / floors)
    return {
        "runs": len(rows),
        "error / floor": float(np.exp(logarithms.mean()) / _OF_ONE_RUN),
        "error / raw": float(np.mean(errors / raws)),
        "covered": float(is_covered.mean()),
        "half-width / error": float(1 / np.mean(errors / widths)),
        "worst, in half-widths": float((errors / widths).max()),
        "over 2, unwarned": int(((errors > 2 * widths) & ~has_warned).sum()),
        "covered and warned": float(has_warned[is_covered].sum() / max(1, is_covered.sum())),
    }


def by_stratum(rows):
    strata = defaultdict(list, {("all", ""): rows})
    for row in rows:
        for kind, names in row["strata"].items():
            for name in names:
                strata[kind, name].append(row)
        if row["has_converged"]:
            strata["converged twin", row["strata"]["qubits"][0]].append(row)
    return {f"{kind}: {name}".strip(": "): summary(own) for (kind, name), own in sorted(strata.items())}


def print_verdict(rows):
    strata = by_stratum(rows)
    print(f"| stratum | {' | '.join(strata['all'])} |\n|{' --- |' * (1 + len(strata['all']))}")
    for name, figures in strata.items():
        cells = [
            f"{figure:.1%}" if key.startswith("covered") else f"{figure:.2f}" if isinstance(figure, float) else figure
            for key, figure in figures.items()
        ]
        print(f"| {name} | {' | '.join(map(str, cells))} |")
    print(f"\nMean error: {np.mean([abs(row['error']) for row in rows]):.5f}")
    if asked := [row for row in rows if row.get("precision")]:
        met = np.array(
            [row["error"] / row["precision"] for row in asked if row["half_width"] <= 1.96 * row["precision"]]
        )
        print(f"{len(met)} of {len(asked)} met their precision. Their rms error over it: {np.mean(met**2) ** 0.5:.2f}")
    for title, unit in (("half-widths", "half_width"), ("floors", "floor"), ("raw errors", "raw")):
        print(f"\nThe worst runs, in {title}:")
        for row in sorted(rows, key=lambda row: -abs(row["error"]) / row[unit])[:6]:
            about = ", ".join(name for names in row["strata"].values() for name in names)
            print(f"  {abs(row['error']) / row[unit]:.1f}  seed {row['seed']}: {about} {row['warnings'] or ''}")
