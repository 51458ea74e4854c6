"""Tables from the yardstick's rows.

python -m tests.benchmarks.report wide
"""

import argparse
import json
from collections import defaultdict

import numpy as np

from tests.benchmarks.yardstick import OUTPUT

WITH_INTERVALS = ("default", "calibration")


def load(split):
    """The last row of each run. The twin's own value becomes a method, as a control."""
    lines = (OUTPUT / f"{split}.jsonl").read_text().splitlines()
    keys = ("method", "circuit", "noise", "seed", "shots", "repeat")
    rows = list({tuple(map(row.get, keys)): row for row in map(json.loads, lines)}.values())
    rows += [
        row | {"method": f"{row['method']}, own value", "value": row["classical_value"]}
        for row in rows
        if row.get("classical_value") is not None
    ]
    return [row | {"error": abs(row["value"] - row["exact"]) / row["size"]} for row in rows]


def grouped(rows, key):
    groups = defaultdict(list)
    for row in rows:
        groups[row[key]].append(row)
    return groups


def mean_errors(rows):
    return {name: np.mean([row["error"] for row in own]) for name, own in grouped(rows, "circuit").items()}


def geometric_mean(values):
    return np.exp(np.log(np.maximum(list(values), 1e-12)).mean())


def ratios(rows, others):
    """By circuit, over the instances and noises that both have."""

    def cell(row):
        return row["circuit"], row["noise"], row["seed"]

    shared = set(map(cell, rows)) & set(map(cell, others))
    above, below = (mean_errors([row for row in own if cell(row) in shared]) for own in (rows, others))
    return {name: above[name] / max(below[name], 1e-12) for name in above}


def print_table(corner, columns, lines):
    print(f"\n| {corner} | {' | '.join(map(str, columns))} |\n|{' --- |' * (1 + len(columns))}")
    for name, cells in lines.items():
        print(f"| {name} | {' | '.join(cells)} |")


def print_errors(shots, methods):
    errors = {method: mean_errors(rows) for method, rows in methods.items()}
    lines = {
        name: [f"{1e3 * own[name]:.2f}" if name in own else "" for own in errors.values()]
        for name in sorted({name for own in errors.values() for name in own})
    }
    lines["geometric mean"] = [f"{1e3 * geometric_mean(own.values()):.2f}" for own in errors.values()]
    print_table(f"{shots} shots", errors, lines)
    lines = {}
    for method, other in ((method, other) for method in WITH_INTERVALS for other in methods):
        is_of_interest = method == "default" or other in ("floor", "zne")
        if method in methods and method != other and is_of_interest and "own" not in other:
            by_circuit = ratios(methods[method], methods[other])
            if by_circuit:
                worst = max(by_circuit, key=by_circuit.get)
                mean, logarithms = geometric_mean(by_circuit.values()), np.log(list(by_circuit.values()))
                lines[f"{method} / {other}"] = [
                    str(len(by_circuit)),
                    f"{mean:.2f} ± {mean * logarithms.std(ddof=1) / np.sqrt(len(logarithms)):.2f}",
                    f"{by_circuit[worst]:.2f} ({worst})",
                ]
    print_table(f"{shots} shots", ["circuits", "geometric mean", "worst"], lines)


def interval_cells(rows):
    def coverage(own):
        return np.mean([row["error"] * row["size"] <= row["half_width"] for row in own])

    circuits = grouped(rows, "circuit")
    widths = [np.mean([row["half_width"] / row["size"] for row in own]) for own in circuits.values()]
    excess = dict(zip(circuits, np.divide(widths, list(mean_errors(rows).values())), strict=True))
    worst, widest = min(circuits, key=lambda name: coverage(circuits[name])), max(excess, key=excess.get)
    return [
        str(len(rows)),
        f"{coverage(rows):.0%}",
        f"{coverage(circuits[worst]):.0%} of {len(circuits[worst])} ({worst})",
        f"{geometric_mean(excess.values()):.1f}",
        f"{excess[widest]:.1f} ({widest})",
        f"{np.mean([bool(row['warnings']) for row in rows]):.0%}",
    ]


def print_intervals(rows):
    lines = {}
    for method, own in grouped(rows, "method").items():
        if method in WITH_INTERVALS:
            for shots, some in [*sorted(grouped(own, "shots").items()), ("all", own)]:
                lines[f"{method}, {shots}"] = interval_cells(some)
    print_table("", ["runs", "covered", "worst circuit", "half-width / error", "widest", "warned"], lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("split")
    options = parser.parse_args()
    rows = load(options.split)
    budgets = {shots: grouped(own, "method") for shots, own in sorted(grouped(rows, "shots").items())}
    print("Mean error, in thousandths of the sum of |coefficients|.")
    for shots, methods in budgets.items():
        print_errors(shots, methods)
    print_intervals(rows)


if __name__ == "__main__":
    main()
