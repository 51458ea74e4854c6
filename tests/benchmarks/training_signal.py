"""The share of training circuits, and of terms, that have signal: `python -m tests.benchmarks.training_signal SEED`.

The signal is read by the stim simulator, which shares no code with the generator.
"""

import sys

import numpy as np

from cdrplugins.generators import CliffordPaths
from tests import hard_circuits as hard
from tests.cdrplugins.generators.test_generators import search_for

DRAWS, CIRCUITS, CAPS = 4, 48, (1, 4, 64, 1024)
FAMILIES = {
    "swap test": lambda rng: hard.swap_test(rng.integers(12, 75), rng),
    "Hadamard test": lambda rng: hard.hadamard_test(rng.integers(20, 100), rng.integers(2, 6), rng),
    "adder": lambda rng: hard.adder(rng.integers(10, 40), rng),
    "chain": lambda rng: hard.quench("line", rng.integers(50, 150), rng.integers(8, 20), rng),
    "chain from GHZ": lambda rng: hard.quench("line", rng.integers(50, 150), rng.integers(4, 12), rng, "ghz"),
    "grid from cluster": lambda rng: hard.quench("grid", rng.integers(7, 12), rng.integers(3, 8), rng, "cluster"),
    "scrambler": lambda rng: hard.scrambler("grid", rng.integers(7, 13), rng.integers(8, 20), rng),
    "encoded": lambda rng: hard.encoded(2 * rng.integers(25, 50), rng.integers(2, 8), rng, spread=0.3),
    "echo": lambda rng: hard.echo(rng.integers(50, 150), rng.integers(4, 10), rng),
    "Fourier readout": lambda rng: hard.fourier_readout(rng.integers(20, 40), rng),
}


def shares_with_signal(circuit, observable, rng):
    """By cap: those of the circuits and of the terms."""
    search = search_for(circuit, observable.paulis, circuits=CIRCUITS, kept=0)
    found = [np.abs(search.exact(CliffordPaths(max_paulis=cap).generate(search, rng))) > 0.5 for cap in CAPS]
    return [(has_signal.any(axis=1).mean(), has_signal.any(axis=0).mean()) for has_signal in found]


def main(seed):
    rng = np.random.default_rng(seed)
    print(f"{'':18}circuits: mean, worst   terms: mean, worst")
    for name, draw in FAMILIES.items():
        circuits, terms = np.concatenate([shares_with_signal(*draw(rng), rng) for _ in range(DRAWS)]).T
        print(f"{name:18}{circuits.mean():14.3f}{circuits.min():7.3f}{terms.mean():14.3f}{terms.min():7.3f}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
