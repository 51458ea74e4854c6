"""The summed error of our layout beside that of Qiskit's level 3, on every fake device of 100 qubits or more.

    python -m tests.benchmarks.layouts [DEVICE ...]

Level 3 places and routes the gates that we would send, so only the qubits differ. All of them are measured.
"""

import math
import sys
import time

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime.fake_provider import FakeProviderForBackendV2

from cdrframework import CDRError
from cdrplugins.executors.devices.device import Device

STEPS = 6


def chain(qubits):
    return [(qubit, qubit + 1) for start in (0, 1) for qubit in range(start, qubits - 1, 2)]


SHAPES = {
    **{f"chain of {qubits}": chain(qubits) for qubits in (6, 20, 50, 80, 100)},
    "ring of 12": [*chain(12), (11, 0)],
    "ring of 60": [*chain(60), (59, 0)],
    "comb of 20": [*chain(17), (2, 17), (6, 18), (14, 19)],
    "two chains of 15": [pair for pair in chain(30) if pair != (14, 15)],
}


def steps_on(pairs):
    circuit = QuantumCircuit(1 + np.max(pairs))
    for _ in range(STEPS):
        circuit.rx(0.4, circuit.qubits)
        circuit.rzz(0.5, *zip(*pairs, strict=True))
    return circuit


def summed_error(compiled, target):
    """Of -log(1 - error), with a dead gate at 0.999. Also the count of entanglers."""
    gates = [(step.name, tuple(compiled.find_bit(qubit).index for qubit in step.qubits)) for step in compiled.data]
    gates = [(name, qubits) for name, qubits in gates if name not in ("barrier", "rz")]
    errors = [min(getattr(target[name][qubits], "error", None) or 0, 0.999) for name, qubits in gates]
    return sum(-math.log1p(-error) for error in errors), sum(len(qubits) == 2 for _, qubits in gates)


def compared(backend, shape):
    """Our error over level 3's, whether each has swaps, and our seconds. None where the circuit does not fit."""
    circuit, device, start = steps_on(SHAPES[shape]), Device.of(backend), time.process_time()
    try:
        ours = device.compile(circuit, None)
    except CDRError:
        return None
    seconds = time.process_time() - start
    theirs = transpile(circuit.measure_all(inplace=False), backend, optimization_level=3, seed_transpiler=0)
    # Level 3 also writes the pulses anew. Only its layout is on trial, unless it needed swaps.
    unrouted, (error, entanglers) = 2 * STEPS * len(SHAPES[shape]), summed_error(ours, backend.target)
    rival, rivals_entanglers = summed_error(theirs, backend.target)
    if rivals_entanglers == unrouted:
        layout = theirs.layout.final_index_layout()
        placed = transpile(circuit.measure_all(inplace=False), backend, optimization_level=1, initial_layout=layout)
        rival, _ = summed_error(placed, backend.target)
    return error / rival, entanglers > unrouted, rivals_entanglers > unrouted, seconds


def main():
    backends = [backend for backend in FakeProviderForBackendV2().backends() if backend.num_qubits >= 100]
    backends = [backend for backend in backends if backend.name in sys.argv[1:] or not sys.argv[1:]]
    print(
        "| circuit | devices | error ratio | worst | best | with swaps: ours, level 3 | longest, s |\n|" + " --- |" * 7
    )
    for shape in SHAPES:
        if rows := {backend.name: row for backend in backends if (row := compared(backend, shape))}:
            ratios, our_swaps, their_swaps, seconds = np.transpose(list(rows.values()))
            print(
                f"| {shape} | {len(rows)} | {np.exp(np.log(ratios).mean()):.2f} | {ratios.max():.3f} "
                f"({list(rows)[ratios.argmax()]}) | {ratios.min():.2f} | "
                f"{our_swaps.sum():.0f}, {their_swaps.sum():.0f} | {seconds.max():.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
