"""What the twin gains from a pool, outside the executor: python -m tests.benchmarks.pools

The caller has one core, and so has each of two worker processes.
"""

import os
import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from cdrframework import CDREstimator
from tests.benchmarks.timings import WideStopwatch
from tests.benchmarks.wide_cases import edges_of, mean_of, on_edges
from tests.benchmarks.workers import pool_of


def kicked(steps):
    circuit, kick = QuantumCircuit(115), Parameter("kick")
    for _ in range(steps):
        circuit.rx(kick, circuit.qubits)
        on_edges(circuit.rzz, -np.pi / 2, edges_of("heavy-hex", 7))
    return circuit, mean_of("Z", range(115), 115)


def values_and_seconds(pub, pool):
    executor = WideStopwatch("ourense", max_paulis=200)
    executor.seconds.clear()
    started = time.perf_counter()
    (result,) = CDREstimator(executor, seed=1, pool=pool).run([pub]).result()
    return result.data.evs, time.perf_counter() - started - sum(executor.seconds)


def main():
    cores = os.sched_getaffinity(0)
    with pool_of(2) as pool:
        # Starts the workers, and loads the kernels everywhere.
        values_and_seconds((*kicked(10), [[0.5], [0.55], [0.6]]), pool)
        os.sched_setaffinity(0, {min(cores)})
        for points in (1, 8):
            pub = (*kicked(10), np.linspace(0.6, 0.7, points)[:, np.newaxis])
            (near, alone), (far, shared) = values_and_seconds(pub, None), values_and_seconds(pub, pool)
            assert np.array_equal(near, far)
            print(f"{points} points: {alone:.1f} s alone, {shared:.1f} s with the pool", flush=True)


if __name__ == "__main__":
    main()
