"""What shortening gains on circuits of six qubits as people write them, at 200,000 shots.

    python -m tests.benchmarks.shortening --first 500000 --count 12

Each seed draws the angles, and a device with Pauli noise on every pair. ZNE gets the circuit from Qiskit's level 3.
"""

import argparse
from functools import partial
from itertools import combinations

import attrs
import numpy as np
from qiskit import transpile
from qiskit.quantum_info import Statevector

from cdrframework import mitigate
from cdrframework.zne import extrapolate
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.noise import draw_noise
from tests.benchmarks.judge.scrambling import device_with
from tests.benchmarks.wide_cases import mean_of
from tests.benchmarks.written_circuits import by_hand, drawn_angles, hubbard_by_swaps, uccsd

WIDTH, SHOTS, PAIR_ERROR, CAPS = 6, 200_000, 0.006, (None, 16)
CIRCUITS = {
    "XXZ": partial(by_hand, letters="xyz", width=WIDTH, steps=4),
    "XXZ in a field, second order": partial(by_hand, letters="xyz", width=WIDTH, steps=3, is_symmetric=True),
    "Ising, second order": partial(by_hand, letters="z", width=WIDTH, steps=6, is_symmetric=True, field="x"),
    "Hubbard by swaps": partial(hubbard_by_swaps, sites=WIDTH // 2),
    "UCCSD": partial(uccsd, width=WIDTH),
}


def outcomes(name, seed):
    """By cap: the error as written, with ZNE and shortened; the half-width as written and shortened."""
    angle = drawn_angles(seed)
    written = CIRCUITS[name](lambda: angle() / 2)
    # An evolution gate's own matrix is exact, and not that of its product formula.
    state = Statevector(written.decompose("PauliEvolution"))
    signs = [np.sign(2 * state.probabilities([qubit])[0] - 1) for qubit in range(WIDTH)]
    observable, pairs = mean_of("Z", range(WIDTH), WIDTH, signs), list(combinations(range(WIDTH), 2))
    noise = draw_noise(WIDTH, pairs, np.random.default_rng([seed, WIDTH]), is_pauli=True, error=PAIR_ERROR)
    device, truth = device_with(attrs.evolve(noise, crosstalk={}, idle={})), state.expectation_value(observable).real
    compiled = transpile(written, basis_gates=["rz", "sx", "x", "cx"], optimization_level=3, seed_transpiler=0)
    placed = observable.apply_layout(compiled.layout)
    fits = extrapolate(compiled, placed, device, shots=SHOTS, noise_scales=(1, 3), seed=seed).values
    rows = []
    for cap in CAPS:
        run = partial(mitigate, written, observable, device, ansatz=Twin(max_paulis=cap), shots=SHOTS, seed=seed)
        long, short = run(shorten=False), run()
        errors = np.abs(np.array([long.value, fits.get("exponential", fits["linear"]), short.value]) - truth)
        rows.append([*errors, *(result.interval[1] - result.value for result in (long, short))])
    return rows


def ratio(above, below):
    logarithms = np.log(above / below)
    mean = np.exp(logarithms.mean())
    return f"{mean:.2f} ± {mean * logarithms.std(ddof=1) / np.sqrt(len(logarithms)):.2f}"


def print_row(name, cap, rows):
    long, of_zne, short, long_width, short_width = np.transpose(rows)
    cells = [f"{1e3 * figure:.1f}" for figure in (long.mean(), of_zne.mean(), short.mean(), short.max())]
    cells += [ratio(short, long), ratio(short, of_zne), ratio(short_width, long_width)]
    covered = f"{(short <= short_width).sum()} of {len(short)} | {(short / short_width).max():.1f}"
    print(f"| {name} | {cap or 'default'} | {' | '.join(cells)} | {covered} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=12)
    options = parser.parse_args()
    titles = "circuit | Paulis | as written | ZNE | shortened | its worst | over as written | over ZNE"
    print(f"| {titles} | half-width ratio | covered | worst, in half-widths |\n|{' --- |' * 11}")
    found = []
    for name in CIRCUITS:
        found += (rows := [outcomes(name, seed) for seed in range(options.first, options.first + options.count)])
        for column, cap in enumerate(CAPS):
            print_row(name, cap, np.array(rows)[:, column])
    for column, cap in enumerate(CAPS):
        print_row("all", cap, np.array(found)[:, column])


if __name__ == "__main__":
    main()
