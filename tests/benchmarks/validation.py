"""How often checks fail on the judge's problems, how their errors compare with the target's, and what they cost.

    python -m tests.benchmarks.validation --set scrambling-6 --caps default 4 --first 500000 --count 35

The devices do nothing special to the target, so a check that fails shows an interval that was too narrow.
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy import stats

from cdrframework import CDRError, Result, mitigate
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.caps import cap_for
from tests.benchmarks.judge.problems import SETS, draw_problem

KINDS = ("early depth", "patch", "clifford")


class Run(NamedTuple):
    result: Result
    exact: float


def validated(seed, name, cap):
    """None where the run is refused."""
    problem = draw_problem(seed, name)
    options = {"ansatz": Twin(max_paulis=cap_for(cap, problem, seed)), "shots": problem.shots, "seed": seed}
    try:
        result = mitigate(
            problem.circuit, problem.observable, problem.executor, validate=True, shorten=False, **options
        )
    except CDRError as error:
        print(seed, cap, error, flush=True)
        return None
    misses = [round(check.miss, 1) for check in result.validation]
    print(seed, cap, problem.strata["family"][0], f"{result.value - problem.exact:+.4f}", misses, flush=True)
    return Run(result, problem.exact)


def half_width(found):
    return found.interval[1] - found.value


def of_runs(runs):
    made = list(filter(None, runs))
    failed = sum(not result.validation.passed for result, _ in made)
    missed = sum(abs(result.value - exact) > half_width(result) for result, exact in made)
    shares = [result.validation.shots / result.shots for result, _ in made]
    return [len(made), len(runs) - len(made), failed, missed, f"{np.mean(shares):.3f}", f"{max(shares):.3f}"]


def of_checks(runs, kind):
    """A run that failed has a widened interval, so it is left out of the ratio of the widths."""
    pairs = [(run, check) for run in filter(None, runs) for check in run.result.validation if check.kind == kind]
    if not pairs:
        return [0, *"-" * 4]
    errors = [abs(check.value - check.truth) / abs(result.value - exact) for (result, exact), check in pairs]
    widths = [half_width(check) / half_width(result) for (result, _), check in pairs if result.validation.passed]
    covered = np.mean([abs(check.value - check.truth) <= half_width(check) for _, check in pairs])
    worst = max(check.miss for _, check in pairs)
    return [len(pairs), f"{covered:.0%}", f"{worst:.1f}", f"{np.median(errors):.1f}", f"{stats.gmean(widths):.1f}"]


def print_table(header, rows):
    print()
    for row in header, ["---"] * len(header), *rows:
        print(f"| {' | '.join(map(str, row))} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--set", choices=SETS, default="scrambling-6")
    parser.add_argument("--caps", nargs="+", default=["default", "4"], help="numbers, default, coarse or drawn")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=35)
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    by_seed = [[validated(seed, options.set, cap) for cap in options.caps] for seed in seeds]
    by_cap = dict(zip(options.caps, zip(*by_seed, strict=True), strict=True))
    print_table(
        ["Paulis", "runs", "refused", "failed", "targets outside their interval", "share of the bill", "largest share"],
        [[cap, *of_runs(runs)] for cap, runs in by_cap.items()],
    )
    print_table(
        ["Paulis", "kind", "checks", "covered", "largest miss", "error over the target's, median", "width over its"],
        [[cap, kind, *of_checks(runs, kind)] for cap, runs in by_cap.items() for kind in KINDS],
    )


if __name__ == "__main__":
    main()
