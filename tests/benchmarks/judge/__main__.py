"""The judge: the default on problems that are drawn at random.

    python -m tests.benchmarks.judge --first 0 --count 300
    python -m tests.benchmarks.judge --set few-letters --first 100000 --count 60
    python -m tests.benchmarks.judge --set hard-scrambling --max-paulis default 1000 4 --rivals ZNE --count 225
    python -m tests.benchmarks.judge --set hard-wide --max-paulis coarse drawn --against release --count 100
    python -m tests.benchmarks.judge --set scrambling-12 --rivals ZNE PEA --count 14

Rivals get the circuit from Qiskit's level 3. Without them or --shorten, we run it gate for gate.
Choose on seeds below 100000, and report on seeds that have chosen nothing. Rows go to $CDR_JUDGE, by default
output/judge/, and a run resumes from them. What the devices have worked out is kept there too.

To judge a release on the same problems, put its two packages before this tree, and leave out its own tests:

    mkdir release && git archive 7696d82 cdrframework plugins | tar -x -C release
    PYTHONPATH=release:release/plugins:. python -P -m tests.benchmarks.judge --label release --set hard-wide ...
"""

import argparse
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import cdrframework
from tests.benchmarks.judge.caps import NAMED_CAPS
from tests.benchmarks.judge.comparison import print_comparison
from tests.benchmarks.judge.device_kinds import is_available
from tests.benchmarks.judge.folder import add_row, read_rows
from tests.benchmarks.judge.problems import SETS, device_kind_of
from tests.benchmarks.judge.rivals import RIVALS, rivals_row
from tests.benchmarks.judge.verdict import judged, print_verdict
from tests.benchmarks.workers import pool_of


def main():
    options = _options()
    wanted = range(options.first, options.first + options.count)
    seeds = [seed for seed in wanted if is_available(device_kind_of(seed, options.set))]
    print(f"Judging {Path(cdrframework.__file__).parent} on {len(seeds)} problems.")
    if len(seeds) < len(wanted):
        print(f"{len(wanted) - len(seeds)} more need $CDR_DATA/real_noise or cirq_google, and are left out.")
    makers = {
        _file_of(options.label, cap, options): partial(
            judged,
            name=options.set,
            asks_for_precision=options.precision,
            max_paulis=cap,
            caps_generator=options.cap_generator,
            classical_seconds=options.classical_seconds,
            shorten=options.shorten,
        )
        for cap in options.max_paulis
    }
    rivals = {rival: f"{rival}-{options.set}-compiled" for rival in options.rivals}
    makers |= {file: partial(rivals_row, rival=rival, name=options.set) for rival, file in rivals.items()}
    _make_missing_rows(makers, seeds, options.workers)
    for cap in options.max_paulis:
        rows = read_rows(_file_of(options.label, cap, options))
        print(f"\n## {options.set}, cap {cap}\n")
        print_verdict(rows := [rows[seed] for seed in seeds])
        if others := {label: _file_of(label, cap, options) for label in options.against} | rivals:
            errors = {
                name: {seed: row["error"] for seed, row in read_rows(file).items()} for name, file in others.items()
            }
            print_comparison(rows, errors)


def _options():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--set", choices=SETS, default="any")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--precision", action="store_true", help="ask for an error, not for a number of shots")
    parser.add_argument(
        "--max-paulis",
        nargs="+",
        type=lambda cap: cap if cap in NAMED_CAPS else int(cap),
        default=["default"],
        help="the twin's caps, each a number or:\ndefault, none\ncoarse, the largest at which its own value is useless"
        "\ndrawn, log-uniform from 1 to 4096, and none for a tenth",
    )
    parser.add_argument("--cap-generator", action="store_true", help="the generator traces with the same cap")
    parser.add_argument("--classical-seconds", type=float, help="in place of the default")
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=[], help="on a set that is hard or scrambles")
    parser.add_argument("--shorten", action="store_true", help="shorten each circuit, as is done beside rivals")
    parser.add_argument("--label", help="keeps the rows of one version apart from another's")
    parser.add_argument("--against", nargs="+", default=[], metavar="LABEL", help="compare with the rows that it has")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    options.shorten |= bool(options.rivals)
    options.label = options.label or ("short" if options.shorten else "rows")
    if options.rivals and not {"scrambles", "hard"} & SETS[options.set].keys():
        parser.error("--rivals needs a set that is hard or scrambles")
    if "PEA" in options.rivals and "scrambles" not in SETS[options.set]:
        parser.error("PEA needs a set such as scrambling-12, whose noise it can be told")
    return options


def _file_of(label, cap, options):
    seconds = options.classical_seconds and f"{options.classical_seconds:g}s"
    parts = label, options.set, "precision" * options.precision, cap != "default" and cap, seconds
    return "-".join(str(part) for part in (*parts, "generator" * options.cap_generator) if part)


def _make_missing_rows(makers, seeds, workers):
    """All rows of one seed go together, so that its problem is drawn once."""
    known = {file: read_rows(file) for file in makers}
    missing = [{file: make for file, make in makers.items() if seed not in known[file]} for seed in seeds]
    with pool_of(workers) if workers > 1 else nullcontext() as pool:
        for rows in (pool.map if pool else map)(_rows_of_seed, missing, seeds):
            for file, row in rows.items():
                add_row(file, row)


def _rows_of_seed(makers, seed):
    return {file: make(seed) for file, make in makers.items()}


if __name__ == "__main__":
    main()
