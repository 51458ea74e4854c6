"""Tables and the error-against-shots picture, from the yardstick's rows.

python -m tests.benchmarks.report held-out --picture docs/images/yardstick.png
"""

import argparse
import json

import numpy as np
from matplotlib.figure import Figure

from tests.benchmarks.cases import NOISES, PAPERS_SHOTS, case_of
from tests.benchmarks.yardstick import OUTPUT


def family_of(row):
    return "QAOA minima" if row["circuit"].startswith("qaoa") else "other circuits"


def load(split):
    """The last row of each run."""
    lines = (OUTPUT / f"{split}.jsonl").read_text().splitlines()
    rows = {
        tuple(row[key] for key in ("method", "circuit", "noise", "seed", "shots")): row
        for row in map(json.loads, lines)
    }
    return [
        row | {"family": family_of(row), "error": abs(row["value"] - row["exact"]) / row["size"]}
        for row in rows.values()
    ]


def where(rows, conditions):
    return [row for row in rows if conditions.items() <= row.items()]


def mean_error(rows, conditions):
    chosen = where(rows, conditions)
    return np.mean([row["error"] for row in chosen]) if chosen else np.nan


def distinct(rows, key):
    return list(dict.fromkeys(row[key] for row in rows))


def print_table(corner, columns, lines):
    print(f"\n| {corner} | {' | '.join(map(str, columns))} |\n|{' --- |' * (1 + len(columns))}")
    for name, cells in lines.items():
        print(f"| {name} | {' | '.join(cells)} |")


def print_errors(rows, corner, key, columns):
    def cell(method, column):
        runs, most = (len(where(rows, {"method": name, key: column})) for name in (method, rows[0]["method"]))
        return f"{1e3 * mean_error(rows, {'method': method, key: column}):.1f}{'*' * (runs < most)}" if runs else ""

    print_table(
        corner, columns, {method: [cell(method, column) for column in columns] for method in distinct(rows, "method")}
    )


def shot_noise(row):
    """The standard deviation of the unmitigated value from all of the run's shots, for independent terms."""
    observable = case_of(row["circuit"], row["seed"]).observable
    measured = observable[(observable.paulis.x | observable.paulis.z).any(axis=1)]
    norms = [np.linalg.norm(group.coeffs) for group in measured.group_commuting(qubit_wise=True)]
    return sum(norms) / np.sqrt(row["shots"]) / row["size"]


def print_intervals(rows):
    raw = {
        (row["circuit"], row["noise"], row["seed"], row["shots"]): row["error"]
        for row in where(rows, {"method": "raw"})
    }
    lines = {}
    for method in ("default", "no-twirls"):
        own = where(rows, {"method": method})
        for family in distinct(own, "family"):
            for shots in [*sorted(distinct(where(own, {"family": family}), "shots")), "all"]:
                runs = where(own, {"family": family} | ({} if shots == "all" else {"shots": shots}))
                errors, widths = np.array([[row["error"], row["half_width"] / row["size"]] for row in runs]).T
                rises = errors - [
                    raw.get((row["circuit"], row["noise"], row["seed"], row["shots"]), np.inf) for row in runs
                ]
                warned = np.array([row["warnings"] > 0 for row in runs])
                is_worse = rises > 3 * np.array([shot_noise(row) for row in runs])
                lines[f"{method}, {family}, {shots}"] = [
                    str(len(runs)),
                    f"{(errors <= widths).mean():.0%}",
                    f"{widths.mean() / errors.mean():.1f}",
                    f"{warned.mean():.0%}",
                    f"{is_worse.sum()} ({(is_worse & ~warned).sum()})",
                ]
    print_table("runs", ["count", "covered", "half-width / error", "warned", "made worse (unwarned)"], lines)


def draw(rows, path):
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    for ax, family in zip(figure.subplots(1, 2), distinct(rows, "family"), strict=True):
        budgets = sorted(distinct(where(rows, {"family": family}), "shots"))
        for method in distinct(rows, "method"):
            errors = np.array(
                [mean_error(rows, {"family": family, "method": method, "shots": shots}) for shots in budgets]
            )
            known = ~np.isnan(errors)
            style = {"color": "black", "linewidth": 2.5} if method == "default" else {"linewidth": 1.2}
            ax.loglog(np.array(budgets)[known], errors[known], "o-", markersize=4, label=method, **style)
        ax.set(title=family, xlabel="shots", ylabel="mean error / sum of |coefficients|")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right center")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("split")
    parser.add_argument("--picture")
    options = parser.parse_args()
    rows = load(options.split)
    print("Mean error, in thousandths of the sum of |coefficients|. * marks cells where some runs had too few shots.")
    for family in distinct(rows, "family"):
        own = where(rows, {"family": family})
        print_errors(own, f"{family}, by shots", "shots", sorted(distinct(own, "shots")))
        for shots in sorted({10**5, PAPERS_SHOTS} & set(distinct(own, "shots"))):
            print_errors(where(own, {"shots": shots}), f"{family}, {shots} shots", "noise", NOISES)
            print_errors(where(own, {"shots": shots}), f"{family}, {shots} shots", "circuit", distinct(own, "circuit"))
    print_intervals(rows)
    if options.picture:
        draw(rows, options.picture)


if __name__ == "__main__":
    main()
