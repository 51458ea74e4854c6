"""How often a series is covered where the rates are no constants: 1 to 12 Ising steps on six qubits, at 2e6 shots.

    python -m tests.benchmarks.series_coverage --first 100000 --count 20
    python -m tests.benchmarks.series_coverage --devices heating --max-paulis 16 --first 100000 --count 20

Rows go where the judge's do, and a run resumes from them. Choose on seeds below 100000, and report on the others.
"""

import argparse

import numpy as np

from cdrframework import Template, mitigate_many
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.device_kinds import DEVICE_KINDS, draw_noise_of_kind, is_available
from tests.benchmarks.judge.folder import add_row, read_rows
from tests.benchmarks.judge.pauli_channel_device import PauliChannelDevice
from tests.benchmarks.judge.verdict import print_table
from tests.benchmarks.series import draw_series, exact_values

WIDTH, DEPTHS, SHOTS = 6, 12, 2 * 10**6


def series_row(seed, device_kind, max_paulis=None):
    """The errors and half-widths by depth and observable, and which of the values have a warning."""
    series = draw_series(seed, WIDTH, DEPTHS)
    entanglers = [gate.qubits for gate in Template.from_circuit(series.circuits[-1]).gates if gate.is_entangling]
    noise = draw_noise_of_kind(device_kind, WIDTH, entanglers, np.random.default_rng([seed, DEPTHS]), is_pauli=True)
    device, twin = PauliChannelDevice(noise), Twin(max_paulis=max_paulis)
    table = mitigate_many(
        series.circuits, series.observables, device, ansatz=twin, shots=SHOTS, seed=seed, shorten=False
    )
    return {
        "seed": seed,
        "errors": (table.values - exact_values(series)).tolist(),
        "half_widths": [[(result.interval[1] - result.interval[0]) / 2 for result in row] for row in table.results],
        "has_warned": [[bool(result.warnings) for result in row] for row in table.results],
    }


def coverage(rows):
    errors, widths, has_warned = (np.abs([row[key] for row in rows]) for key in ("errors", "half_widths", "has_warned"))
    is_covered = errors <= widths
    by_series = is_covered.mean(axis=(1, 2))
    return {
        "series": len(rows),
        "covered": float(by_series.mean()),
        "its standard error": f"{by_series.std() / np.sqrt(max(1, len(rows) - 1)):.1%}",
        "least of a series": f"{by_series.min():.1%}",
        "silent misses": float((~is_covered & ~has_warned).mean()),
        "error": float(errors.mean()),
        "half-width": float(widths.mean()),
        "worst, in half-widths": float((errors / widths).max()),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--devices", nargs="+", choices=DEVICE_KINDS, default=DEVICE_KINDS[:3])
    parser.add_argument("--max-paulis", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--label", default="rows", help="keeps the rows of one version apart from another's")
    options = parser.parse_args()
    table, seeds = {}, range(options.first, options.first + options.count)
    for kind in filter(is_available, options.devices):
        file = f"{options.label}-series-{kind.replace(' ', '-')}-{options.max_paulis or 'default'}"
        for seed in sorted({*seeds} - read_rows(file).keys()):
            add_row(file, series_row(seed, kind, options.max_paulis))
        rows = read_rows(file)
        table[kind] = coverage([rows[seed] for seed in seeds])
    print_table(table)


if __name__ == "__main__":
    main()
