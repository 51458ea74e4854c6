"""A wide chain on IBM's calibrations, whose worst pairs are far from the typical one. Errors are in thousandths.

python -m tests.benchmarks.calibrations [DEVICE ...]
"""

import sys

import numpy as np

from cdrframework import Template, mitigate
from cdrplugins.executors import NoisyPauli
from cdrplugins.simulators import PauliPropagation
from tests.circuits import free_ising, magnetisation

WIDTHS = {"fake_fez": 100, "fake_kyiv": 100, "fake_torino": 100, "fake_marrakesh": 110}
STEPS, SEEDS = 6, range(100, 108)


def row(device):
    width = WIDTHS[device]
    circuit, observable = free_ising(width, STEPS), magnetisation(width)
    # Free fermions need few Paulis, so next to nothing is truncated.
    truth = PauliPropagation().expectation_value(Template.from_circuit(circuit), observable)[0]
    results = [
        mitigate(circuit, observable, NoisyPauli(device), shots=10**6, seed=seed, shorten=False, copies=1)
        for seed in SEEDS
    ]
    errors, widths = 1e3 * np.array([[one.value - truth, one.interval[1] - one.value] for one in results]).T
    return (
        f"| `{device}`, {width} | {errors.mean():.1f} | {np.abs(errors).mean():.1f} | {np.abs(errors).max():.1f} | "
        f"{widths.mean():.1f} | {(np.abs(errors) <= widths).sum()} | {sum(bool(one.warnings) for one in results)} |"
    )


if __name__ == "__main__":
    print("| device, qubits | bias | error | worst run | half-width | covered | warned |\n|" + " --- |" * 7)
    for name in sys.argv[1:] or WIDTHS:
        print(row(name), flush=True)
