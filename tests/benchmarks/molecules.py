"""Errors on H2 and LiH with UCCSD under `ourense`, in millihartree. `uccsd` writes the circuits first.

python -m tests.benchmarks.molecules [runs]
"""

import json
import sys

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import mitigate, read_circuit
from cdrplugins.executors import NoisyMPS
from tests.benchmarks.cases import Case
from tests.benchmarks.floor import floor_for_one_shot
from tests.shared_data import ROOT

SHOTS = 10**6


def molecule(name):
    stem = ROOT / "output" / "molecules" / name
    circuit = read_circuit(stem.with_suffix(".qasm"))
    hamiltonian = SparsePauliOp.from_list(json.loads(stem.with_suffix(".json").read_text()).items())
    return Case(circuit, hamiltonian, Statevector(circuit).expectation_value(hamiltonian).real)


def main(runs="20", *names):
    device = NoisyMPS("ourense")
    print("| | raw | mean | worst run | floor | half-width | covered |\n|" + " --- |" * 7)
    for name in names or ("h2", "lih"):
        case = molecule(name)
        results = [
            mitigate(case.circuit, case.observable, device, shots=SHOTS, seed=seed, shorten=False, copies=1)
            for seed in range(int(runs))
        ]
        raw, errors, widths = (
            1e3
            * np.abs(
                [[one.noisy - case.exact, one.value - case.exact, one.interval[1] - one.value] for one in results]
            ).T
        )
        floor = 1e3 * floor_for_one_shot(case, device) / SHOTS**0.5
        print(
            f"| {name} | {raw.mean():.0f} | {errors.mean():.2f} | {errors.max():.1f} | {floor:.2f} | "
            f"{widths.mean():.1f} | {(errors <= widths).sum()} of {runs} |"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
