"""What reusing a fit across nearby parameters saves, and what it costs in error.

python -m tests.benchmarks.reuse
"""

import time

import numpy as np
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator

from cdrframework import CDREstimator
from tests.circuits import ising


def main():
    circuit, observable = efficient_su2(6, entanglement="linear", reps=3), ising(6)
    print("| distance | error, own fit | error, reused fit | raw error | shots | time |\n|" + " --- |" * 6)
    for distance in (0.03, 0.1, 0.3, 1.0):
        errors, shots, seconds, raw = np.zeros(2), np.zeros(2), np.zeros(2), 0.0
        for seed in range(12):
            rng = np.random.default_rng(seed)
            anchor = rng.uniform(-np.pi, np.pi, circuit.num_parameters)
            pub = (circuit, observable, anchor + rng.uniform(-distance, distance, (5, len(anchor))))
            truth = StatevectorEstimator().run([pub]).result()[0].data.evs
            for index, radius in enumerate((None, distance)):
                estimator = CDREstimator(
                    "noisy-mps", ansatz="calibration", reuse_radius=radius, seed=seed, shorten=False
                )
                estimator.run([(circuit, observable, anchor)]).result()
                started = time.perf_counter()
                (result,) = estimator.run([pub]).result()
                seconds[index] += time.perf_counter() - started
                errors[index] += np.abs(result.data.evs - truth).mean() / 12
                shots[index] += result.metadata["shots"]
            raw += np.abs([one.noisy for one in result.metadata["results"]] - truth).mean() / 12
        print(
            f"| {distance} | {errors[0]:.3f} | {errors[1]:.3f} | {raw:.3f} | "
            f"{shots[1] / shots[0]:.0%} | {seconds[1] / seconds[0]:.0%} |"
        )


if __name__ == "__main__":
    main()
