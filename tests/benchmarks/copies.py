"""What the default copies are worth, on Herons with crosstalk between them, at 100,000 shots.

    python -m tests.benchmarks.copies --first 900000 --count 36
    python -m tests.benchmarks.copies --first 900000 --count 36 --max-paulis 16

Each seed draws a chip, its noise, a circuit of 6 to 10 qubits and its angles. At six qubits the noise has faults
beyond Pauli errors. One copy runs with the same shots, and with five times as many.
"""

import argparse
from functools import partial

import numpy as np
from qiskit.quantum_info import Statevector

from cdrframework import mitigate
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.chip import Chip
from tests.benchmarks.wide_cases import mean_of
from tests.benchmarks.written_circuits import by_hand, drawn_angles, hubbard_by_swaps

SHOTS, CHIPS, WIDTHS = 100_000, ("fake_fez", "fake_torino", "fake_marrakesh"), (6, 6, 8, 10)
CIRCUITS = {
    "XXZ": lambda angle, width: by_hand(angle, "xyz", width, steps=4),
    "Ising": lambda angle, width: by_hand(angle, "z", width, steps=8, field="x"),
    "XY": lambda angle, width: by_hand(angle, "xy", width, steps=6),
    "Hubbard": lambda angle, width: hubbard_by_swaps(angle, width // 2),
}


def problem_of(seed, width):
    """A name, a circuit, the mean of Z with each qubit's sign, and its exact value."""
    name, angle = str(np.random.default_rng(seed).choice(list(CIRCUITS))), drawn_angles(seed)
    circuit = CIRCUITS[name](lambda: angle() / 2, width)
    state = Statevector(circuit)
    signs = [np.sign(2 * state.probabilities([qubit])[0] - 1) for qubit in range(width)]
    observable = mean_of("Z", range(width), width, signs)
    return name, circuit, observable, state.expectation_value(observable).real


def outcome(seed, max_paulis):
    """The width, the copies and whether they warned; then the errors and half-widths of the three runs."""
    width = WIDTHS[seed % len(WIDTHS)]
    name, circuit, observable, truth = problem_of(seed, width)
    chip = Chip(CHIPS[seed % len(CHIPS)], seed, is_pauli=width > 6)
    run = partial(mitigate, circuit, observable, chip, ansatz=Twin(max_paulis=max_paulis), seed=seed)
    results = run(shots=SHOTS), run(shots=SHOTS, copies=1), run(shots=5 * SHOTS, copies=1)
    copies = len(results[0].diagnostics.get("copies", [0]))
    figures = [result.value - truth for result in results] + [result.interval[1] - result.value for result in results]
    print(seed, name, width, copies, *np.round(1e3 * np.array(figures), 2), *results[0].warnings, flush=True)
    return [width, copies, bool(results[0].warnings), *figures]


def worth(errors, of_one_copy):
    """The ratio of the mean squared errors, each over the one copy's squared half-width, with its standard error."""
    rng = np.random.default_rng(0)
    drawn = rng.integers(len(errors), size=(1000, len(errors)))
    ratios = (of_one_copy[drawn] ** 2).sum(axis=1) / (errors[drawn] ** 2).sum(axis=1)
    return f"{(of_one_copy @ of_one_copy) / (errors @ errors):.1f} ± {ratios.std():.1f}"


def print_row(title, rows):
    _, copies, warned, *figures = np.transpose(rows)
    (errors, alone, longer), (widths, widths_alone, widths_longer) = np.abs(figures[:3]), figures[3:]
    cells = [title, len(rows), f"{copies.mean():.1f}", *(f"{1e3 * run.mean():.2f}" for run in (alone, longer, errors))]
    cells += [f"{1e3 * errors.max():.1f}", worth(errors / widths_alone, alone / widths_alone)]
    cells += [f"{np.exp(2 * np.log(widths_alone / run).mean()):.1f}" for run in (widths, widths_longer)]
    cells += [
        (errors <= widths).sum(),
        (alone <= widths_alone).sum(),
        f"{(errors / widths).max():.1f}",
        int(warned.sum()),
    ]
    print("|", " | ".join(map(str, cells)), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=36)
    parser.add_argument("--max-paulis", type=int)
    options = parser.parse_args()
    rows = np.array([outcome(seed, options.max_paulis) for seed in range(options.first, options.first + options.count)])
    titles = (
        "qubits | runs | copies | one copy | with five times the shots | copies | their worst | worth, by the error | "
        "by the interval | five times the shots, by the interval | covered | one copy covered | "
        "worst, in half-widths | warned"
    )
    print(f"| {titles} |\n|{' --- |' * 14}")
    for width in np.unique(rows[:, 0]):
        print_row(int(width), rows[rows[:, 0] == width])
    print_row("all", rows)


if __name__ == "__main__":
    main()
