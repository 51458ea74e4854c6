"""How often the lines' intervals hold the truth on the judge's small problems. Each run is refitted by every line.

python -m tests.benchmarks.line_intervals 700000 80
"""

import sys

import numpy as np

from cdrframework import CDRError, mitigate, mitigate_data
from tests.benchmarks.judge.problems import draw_problem

LINES = ("calibration", "linear", "constant")


def main(first_seed, problems):
    figures = []
    for seed in range(first_seed, first_seed + problems):
        problem = draw_problem(seed, "small")
        options = {"ansatz": "calibration", "shots": min(problem.shots, 10**5), "seed": seed, "references": []}
        try:
            data = mitigate(problem.circuit, problem.observable, problem.executor, shorten=False, **options).data
        except CDRError:
            continue
        results = [mitigate_data(data, problem.observable, ansatz=line).results[0][0] for line in LINES]
        figures.append(
            [(fit.value - problem.exact, fit.interval[1] - fit.value, bool(fit.warnings)) for fit in results]
        )
    print(f"| of {len(figures)} runs | covered | over two half-widths off | missed in silence | median half-width |")
    for line, (errors, widths, warned) in zip(LINES, np.abs(np.transpose(figures, (1, 2, 0))), strict=True):
        counts = errors <= widths, errors > 2 * widths, (errors > widths) & (warned == 0)
        print(f"| {line} | {' | '.join(str(count.sum()) for count in counts)} | {np.median(widths):.3f} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
