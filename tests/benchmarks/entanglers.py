"""The entanglers that we send, beside the fewest of Qiskit's level 3, on circuits as people write them.

    python -m tests.benchmarks.entanglers [--device fake_fez]

Every qubit is observed, so no gate is outside the light cone. Level 3 gets numbers for angles, and its best of five
seeds and of cx and cz. With free parameters we are held to that same count. Without a device, a network of swaps
is compiled for its line, where it cannot simply be left out.
"""

import argparse
import time
from itertools import count

import numpy as np
from qiskit import transpile
from qiskit.circuit import Parameter
from qiskit.transpiler import CouplingMap
from qiskit_ibm_runtime.fake_provider import FakeProviderForBackendV2

from cdrframework import Template
from cdrframework.engine.options import Options
from cdrframework.engine.point import Point
from cdrframework.engine.prepare.preparer import Preparer
from cdrframework.engine.prepare.source import Source
from cdrframework.measuring.observables import collect_terms
from cdrplugins.executors import NoisyPauli
from tests.benchmarks.written_circuits import WRITTEN, by_hand, drawn_angles, public_circuits


def sent(circuit, executor):
    every_z, preparer = collect_terms(["Z" * circuit.num_qubits]), Preparer(executor)
    (point,) = preparer.placed([Point(Source.of(circuit), every_z, np.zeros(circuit.num_parameters), Options())])
    return sum(gate.is_entangling for gate in preparer.compiled(point.source, None).gates)


def of_level_3(circuit, backend, is_for_a_line, seeds=5):
    line = CouplingMap.from_line(circuit.num_qubits) if is_for_a_line else None
    places = [{"basis_gates": ["rz", "sx", "x", name], "coupling_map": line} for name in ("cx", "cz")]
    return min(
        transpile(circuit, optimization_level=3, seed_transpiler=seed, **place).num_nonlocal_gates()
        for place in ([{"backend": backend}] if backend else places)
        for seed in range(seeds)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--device", help="route on this fake device; without one, all qubits are coupled")
    device = parser.parse_args().device
    backend, executor = device and FakeProviderForBackendV2().backend(device), NoisyPauli(*[device] * bool(device))
    names, ratios = count(), {}
    free = {name: make(lambda: Parameter(f"angle {next(names)}")) for name, make in WRITTEN.items()}
    print("| circuit | as written | level 3 | sent | with free parameters |\n|" + " --- |" * 5)
    for name, circuit in ({name: make(drawn_angles(0)) for name, make in WRITTEN.items()} | public_circuits()).items():
        written = sum(gate.is_entangling for gate in Template.from_circuit(circuit).gates)
        theirs, ours = of_level_3(circuit, backend, name.endswith("swaps")), sent(circuit, executor)
        if_free = sent(free[name], executor) if name in free else ours
        ratios[name] = np.array([written, ours, if_free]) / theirs
        print(f"| {name} | {written} | {theirs} | {ours} | {if_free if name in free else ''} |", flush=True)
    for title, column in zip(("as written", "sent", "free"), np.transpose(list(ratios.values())), strict=True):
        mean, worst = np.exp(np.log(column).mean()), list(ratios)[column.argmax()]
        print(f"{title} over level 3: {mean:.2f}, from {column.min():.2f} to {column.max():.2f} ({worst})")
    for name, letters, field in (("XXZ", "xyz", "z"), ("Ising", "z", "x")):
        circuit, start = by_hand(drawn_angles(0), letters, 100, 30, field=field), time.process_time()
        sent(circuit, executor)
        print(f"{name} on 100 qubits, 30 steps: {time.process_time() - start:.1f} CPU seconds")


if __name__ == "__main__":
    main()
