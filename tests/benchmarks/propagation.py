"""Pauli propagation beside monoprop, propaq, pauli-prop and bloqade-ppvm, each on one core, and ours on two.

    python -m tests.benchmarks.propagation --python monoprop=PYTHON propaq=PYTHON pauli-prop=PYTHON ppvm=PYTHON

The peers do not install together, so each is given the interpreter of its own environment.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from cdrframework import read_observable
from tests.benchmarks.wide_cases import edges_of, mean_of, on_edges
from tests.circuits import free_ising, hardware_efficient
from tests.shared_data import DATA

CUTOFFS, PATIENCE = (1e-3, 1e-4, 2e-5), 100
OUR_CUTOFFS = (4e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5)
WORKLOADS = ("kicked", "grid", "chain", "LiH")


def workload(name):
    if name == "LiH":
        observable = read_observable(DATA / "hamiltonians" / "lih_12q_jw_openfermion.data")[1:]
        return hardware_efficient(12, 4, np.random.default_rng(1), spread=0.4), observable
    if name == "chain":
        return free_ising(100, 30), 100 * mean_of("Z", range(100), 100)
    edges, steps, kick, bond = {
        "kicked": (edges_of("heavy-hex", 7), 10, 0.6, -np.pi / 2),
        "grid": (edges_of("grid", 7), 6, 0.4, 0.4),
    }[name]
    circuit = QuantumCircuit(1 + max(map(max, edges)))
    for _ in range(steps):
        circuit.rx(kick, circuit.qubits)
        on_edges(circuit.rzz, bond, edges)
    return circuit, mean_of("Z", [24], circuit.num_qubits)


def measure(python, library, name, cutoff, cores=1, most=10**8):
    """None where it takes too long."""
    circuit, observable = workload(name)
    gates = [(one.name, one.params, [circuit.find_bit(qubit).index for qubit in one.qubits]) for one in circuit.data]
    terms = [(label, coefficient.real) for label, coefficient in observable.to_list()]
    work = {"library": library, "width": circuit.num_qubits, "gates": gates, "terms": terms}
    try:
        child = subprocess.run(
            [python, "-P", Path(__file__).with_name("propagators.py")],
            input=json.dumps(work | {"cutoff": cutoff, "cores": cores, "most": most}),
            text=True,
            stdout=subprocess.PIPE,
            check=True,
            timeout=PATIENCE,
            preexec_fn=lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores]),
        )
    except subprocess.TimeoutExpired:
        return None
    return json.loads(child.stdout.splitlines()[-1])


def reference(name):
    """Exact for the molecule and the chain. For the lattices, our own at a quarter of the peers' finest cut-off."""
    circuit, observable = workload(name)
    if name == "LiH":
        return Statevector(circuit).expectation_value(observable).real
    return measure(sys.executable, "ours", name, 1e-10 if name == "chain" else CUTOFFS[-1] / 4, cores=2)["value"]


def cell(figures, truth):
    if figures is None:
        return "too slow"
    seconds = f"{figures['seconds']:.2g} + {figures['converting']:.2g} s"
    return f"{seconds}, {figures['megabytes']:.0f} MB, off by {abs(figures['value'] - truth):.1e}"


def at_equal_accuracy(theirs, ours, truth):
    """Their time over ours, at the coarsest cut-off from which on ours is always at least as close. `ours` go finer."""
    error, seconds = abs(theirs["value"] - truth) + 1e-9, None
    for own in reversed(ours):
        if abs(own["value"] - truth) > error:
            break
        seconds = own["seconds"]
    return theirs["seconds"] / seconds if seconds else 0.0


def rows(name, peers, cutoffs):
    truth, given_up = reference(name), set()
    ours = {
        cutoff: measure(sys.executable, "ours", name, cutoff) for cutoff in OUR_CUTOFFS if 2 * cutoff >= min(cutoffs)
    }
    print(f"{name}, our errors:", *(f"{own['value'] - truth:.1e}" for own in ours.values()), file=sys.stderr)
    for cutoff in cutoffs:
        one, two = ours[cutoff], measure(sys.executable, "ours", name, cutoff, cores=2)
        assert one["value"] == two["value"]
        theirs = {
            peer: None if peer in given_up else measure(python, peer, name, cutoff) for peer, python in peers.items()
        }
        # The next cut-off takes over ten times as long.
        given_up |= {
            peer for peer, own in theirs.items() if not own or (name != "chain" and own["seconds"] > PATIENCE / 12)
        }
        finished = list(filter(None, theirs.values()))
        gains = [
            min((own["seconds"] / one["seconds"] for own in finished), default=np.nan),
            min((at_equal_accuracy(own, list(ours.values()), truth) for own in finished), default=np.nan),
            one["seconds"] / two["seconds"],
        ]
        yield [
            name,
            f"{cutoff:g}",
            *(cell(own, truth) for own in (one, *theirs.values())),
            *map("{:.2f}".format, gains),
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--python", nargs="*", default=[], metavar="PEER=PYTHON")
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--cutoffs", nargs="+", type=float, choices=CUTOFFS, default=CUTOFFS)
    options = parser.parse_args()
    peers = dict(pair.split("=", 1) for pair in options.python)
    print("Seconds to propagate + to convert, added memory at the peak, and the error.\n")
    heads = ["", "cut-off", "ours", *peers, "fastest peer / ours", "at equal accuracy", "two cores"]
    print(f"| {' | '.join(heads)} |\n|{' --- |' * len(heads)}")
    for name in options.workloads:
        for row in rows(name, peers, options.cutoffs):
            print(f"| {' | '.join(row)} |", flush=True)
    for most in (2 * 10**6, 10**7) if CUTOFFS[-1] in options.cutoffs else ():
        full = measure(sys.executable, "ours", "kicked", 1e-6, cores=2, most=most)
        print(f"With max_paulis={most} on 115 qubits: {full['megabytes'] * 2**20 / most:.0f} bytes for each.")


if __name__ == "__main__":
    main()
