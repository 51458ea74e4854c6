"""The judge: the default on problems that are drawn at random. Rows go to output/judge/, and a run resumes from them.

    python -m tests.benchmarks.judge --first 0 --count 300
    python -m tests.benchmarks.judge --set few-letters --first 100000 --count 60
    python -m tests.benchmarks.judge --set scrambling-12 --rivals --count 14

Choose on seeds below 100000, and report on seeds that have chosen nothing.
"""

import argparse
import json
from functools import partial

from tests.benchmarks.judge.problems import SETS
from tests.benchmarks.judge.rivals import print_comparison, rivals_errors
from tests.benchmarks.judge.verdict import judged, print_verdict
from tests.benchmarks.workers import pool_of
from tests.shared_data import ROOT


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--set", choices=SETS, default="any")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--precision", action="store_true", help="ask for an error, not for a number of shots")
    parser.add_argument("--max-paulis", type=int, help="cripples the twin, as a circuit beyond simulation would")
    parser.add_argument("--rivals", action="store_true", help="also run ZNE and PEA, on a set that scrambles")
    parser.add_argument("--label", default="rows", help="keeps the rows of one version apart from another's")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if options.rivals and "scrambles" not in SETS[options.set]:
        parser.error("--rivals needs a set that scrambles")
    seeds = range(options.first, options.first + options.count)
    parts = options.label, options.set, "precision" * options.precision, options.max_paulis
    ours = partial(judged, name=options.set, asks_for_precision=options.precision, max_paulis=options.max_paulis)
    with pool_of(options.workers) as pool:
        rows = [*_rows("-".join(str(part) for part in parts if part), ours, seeds, pool).values()]
        print_verdict(rows)
        if options.rivals:
            print_comparison(
                rows, _rows(f"rivals-{options.set}", partial(rivals_errors, name=options.set), seeds, pool)
            )


def _rows(name, make_row, seeds, pool):
    """By seed. Those that the file has are not made again."""
    path = ROOT / "output" / "judge" / f"{name}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    rows = {row["seed"]: row for row in map(json.loads, path.read_text().splitlines())}
    for row in pool.map(make_row, [seed for seed in seeds if seed not in rows]):
        rows[row["seed"]] = row
        with path.open("a") as file:
            file.write(json.dumps(row) + "\n")
    return {seed: rows[seed] for seed in seeds}


if __name__ == "__main__":
    main()
