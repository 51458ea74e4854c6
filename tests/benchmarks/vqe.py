"""A VQE of 100 SPSA steps on a four-qubit Ising chain under `ourense`: where its shots go, and where it ends.

python -m tests.benchmarks.vqe SHOTS [ANSATZ]      # `calibration` learns anew at each point
"""

import sys

import numpy as np
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import Statevector

from cdrframework import CDREstimator
from tests.circuits import ising

STEPS, RUNS = 100, 16


def main(shots, ansatz=None):
    circuit, hamiltonian = real_amplitudes(4, entanglement="linear", reps=3), ising(4)
    ground = np.linalg.eigvalsh(hamiltonian.to_matrix())[0]

    def energy(values):
        return Statevector(circuit.assign_parameters(values)).expectation_value(hamiltonian).real

    excess, errors, covered, on_targets, spent = [], [], [], 0, 0
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        estimator = CDREstimator("noisy-mps", shots=int(shots), ansatz=ansatz, seed=seed, shorten=False)
        values = rng.uniform(-0.5, 0.5, circuit.num_parameters)
        for step in range(STEPS):
            nudge = rng.choice([-1, 1], len(values)) * 0.15 / (step + 1) ** 0.101
            (result,) = estimator.run([(circuit, hamiltonian, [values + nudge, values - nudge])]).result()
            for one, at in zip(result.metadata["results"], (values + nudge, values - nudge), strict=True):
                errors.append(abs(one.value - energy(at)))
                covered.append(errors[-1] <= one.interval[1] - one.value)
                on_targets, spent = on_targets + one.diagnostics.get("target_shots", 0), spent + one.shots
            values = values - 0.2 / (step + 11) ** 0.602 * (result.data.evs[0] - result.data.evs[1]) / (2 * nudge)
        excess.append(energy(values) - ground)
    print(
        f"{spent / RUNS:.2g} shots a run, {on_targets / spent:.0%} on targets. Error of a value {np.mean(errors):.3f}, "
        f"covered {np.mean(covered):.0%}. The end is {np.mean(excess):.4f} above the ground state, "
        f"at worst {max(excess):.4f}."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
