"""Runs one drawn problem, and sums many runs up by stratum."""

import time
from collections import Counter, defaultdict
from inspect import signature

import numpy as np
from scipy import stats

from cdrframework import CDRError, mitigate
from cdrplugins.ansatzes import Twin
from cdrplugins.generators import CliffordPaths
from tests.benchmarks.judge.caps import bin_of, cap_for
from tests.benchmarks.judge.problems import draw_problem

# The geometric mean of a normal error's size, over its plain mean.
_OF_ONE_RUN = 0.6642
_SHARES, _SIZES = ("covered", "silent misses", "covered and warned"), ("error", "half-width", "twin's own error")


def judged(
    seed,
    name="any",
    asks_for_precision=False,
    max_paulis=None,
    caps_generator=False,
    classical_seconds=None,
    shorten=False,
):
    """A precision is twice the standard deviation that the floor's estimator would have with the problem's shots.

    A run that is refused has the raw error, no interval, and the refusal as its warning.
    """
    problem = draw_problem(seed, name)
    precision = 2 * problem.scatter / problem.damping / np.sqrt(problem.shots) if asks_for_precision else None
    options = (
        {"precision": precision, "shots": min(30 * problem.shots, 3 * 10**7)} if precision else {"shots": problem.shots}
    )
    cap = cap_for(max_paulis, problem, seed)
    if caps_generator and cap:
        options["generator"] = CliffordPaths(max_paulis=min(cap, CliffordPaths().max_paulis))
    if classical_seconds:
        options["classical_seconds"] = classical_seconds
    # A release that is judged beside us may run every circuit as it is written.
    if "shorten" in signature(mitigate).parameters:
        options["shorten"] = shorten
    start = time.process_time()
    try:
        task = problem.circuit, problem.observable, problem.executor
        row = _row_of(problem, mitigate(*task, ansatz=Twin(max_paulis=cap), seed=seed, **options))
    except CDRError as refusal:
        row = dict.fromkeys(["value", "half_width", "classical_error"], np.nan) | {"has_converged": None}
        row |= {"error": problem.bias, "warnings": [f"Refused: {refusal}"], "shots": problem.shots}
    # The floor and the raw error are expectations, so that only our own error is a matter of luck.
    deviation = problem.scatter / np.sqrt(row["shots"])
    return row | {
        "seed": seed,
        "exact": problem.exact,
        "damping": problem.damping,
        "floor": np.sqrt(2 / np.pi) * deviation / problem.damping,
        "raw": float(stats.foldnorm.mean(abs(problem.bias) / deviation, scale=deviation)),
        "cap": cap,
        "strata": problem.strata | {"cap": [bin_of(cap)] * (max_paulis in ("coarse", "drawn"))},
        "precision": precision,
        "seconds": time.process_time() - start,
    }


def _row_of(problem, result):
    return {
        "value": result.value,
        "error": result.value - problem.exact,
        "half_width": (result.interval[1] - result.interval[0]) / 2,
        "warnings": [warning[:80] for warning in result.warnings],
        "classical_error": result.diagnostics.get("classical_value", np.nan) - problem.exact,
        "has_converged": result.diagnostics.get("classical_converged"),
        "levels": [float(scale) for scale in result.training.noise_scales],
        "shots": result.shots,
    }


def summary(rows):
    """A silent miss is a run outside its interval that has no warning."""
    keys = "error", "half_width", "floor", "raw", "classical_error"
    errors, widths, floors, raws, of_twin = np.abs([[row[key] for row in rows] for key in keys])
    is_covered, has_warned = errors <= widths, np.array([bool(row["warnings"]) for row in rows])
    # A value that is clipped to its bound can be exact.
    logarithms = np.log(np.where(errors > 1e-9, errors, floors) / floors)
    return {
        "runs": len(rows),
        "covered": float(is_covered.mean()),
        "silent misses": float((~is_covered & ~has_warned).mean()),
        "over 2, unwarned": int(((errors > 2 * widths) & ~has_warned).sum()),
        "covered and warned": float(has_warned[is_covered].sum() / max(1, is_covered.sum())),
        "error": float(errors.mean()),
        "half-width": float(np.nanmean(widths)),
        "twin's own error": float(np.nanmean(of_twin)),
        "error / floor": float(np.exp(logarithms.mean()) / _OF_ONE_RUN),
        "error / raw": float(np.mean(errors / raws)),
        "half-width / error": float(1 / np.nanmean(errors / widths)),
        "worst, in half-widths": float(np.nanmax(errors / widths)),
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


def print_table(table):
    """From the figures by row and column."""
    titles = next(iter(table.values()))
    print(f"| stratum | {' | '.join(titles)} |\n|{' --- |' * (1 + len(titles))}")
    for name, figures in table.items():
        print(f"| {name} | {' | '.join(_cell(title, figure) for title, figure in figures.items())} |")


def _cell(title, figure):
    if not isinstance(figure, float):
        return str(figure)
    return f"{figure:.1%}" if title in _SHARES else f"{figure:.4f}" if title in _SIZES else f"{figure:.2f}"


def print_verdict(rows):
    print_table(by_stratum(rows))
    print(f"\nMean error: {np.mean([abs(row['error']) for row in rows]):.5f}")
    print(f"Mean CPU seconds: {np.mean([row['seconds'] for row in rows]):.1f}")
    for warning, count in Counter(warning[:60] for row in rows for warning in row["warnings"]).most_common():
        print(f"{count} warned: {warning}")
    if asked := [row for row in rows if row.get("precision")]:
        met = np.array(
            [row["error"] / row["precision"] for row in asked if row["half_width"] <= 1.96 * row["precision"]]
        )
        print(f"{len(met)} of {len(asked)} met their precision. Their rms error over it: {np.mean(met**2) ** 0.5:.2f}")
    for title, unit in (("half-widths", "half_width"), ("floors", "floor"), ("raw errors", "raw")):
        print(f"\nThe worst runs, in {title}:")
        for row in sorted(rows, key=lambda row: -np.nan_to_num(abs(row["error"]) / row[unit]))[:6]:
            about = ", ".join(name for names in row["strata"].values() for name in names)
            warnings = [warning[:40] for warning in row["warnings"]]
            print(f"  {abs(row['error']) / row[unit]:.1f}  seed {row['seed']}: {about} {warnings or ''}")
