"""Time per training circuit beside other simulators, all on one core, with the values compared.

    python -m tests.benchmarks.speed

Needs Python 3.12 or later, with clifft and pauli-prop installed. Each simulator gets a process of its own, and
is stopped where a circuit takes too long. Building a peer's input is not counted against it.
"""

import argparse
import multiprocessing
import os
import resource
import statistics
import time

import numpy as np

from cdrframework import Template, parse_observable, read_observable
from cdrplugins.generators.replacement import Replacements
from cdrplugins.problems import IsingQAOA
from cdrplugins.simulators import StimSimulator
from tests import circuits
from tests.benchmarks.peers import PEERS
from tests.shared_data import DATA

SECONDS_EACH, PATIENCE, MEMORY = 1.5, 20, 8 * 2**30


def workload(name):
    rng = np.random.default_rng(1)
    if name.startswith("QAOA"):
        qubits, layers = map(int, name.split()[1:])
        (task,) = IsingQAOA(qubits=qubits, layers=layers, instances=1).build(rng)[0].tasks
        circuit, observable = task.circuit, task.observable
    elif name == "kicked Ising":
        circuit, observables = circuits.kicked_ising(0.7)
        observable = parse_observable(observables["magnetisation"])
    elif name == "ansatz 20":
        circuit, observable = circuits.hardware_efficient(20, 20, rng), circuits.ising(20)
    else:
        circuit = circuits.hardware_efficient(12, 6, rng)
        observable = read_observable(DATA / "hamiltonians" / "lih_12q_jw_openfermion.data")[1:]
    return Template.from_circuit(circuit), observable.paulis


def rows_of(template, kept, count):
    replacements = Replacements.of(template.angles, 0.5)
    return replacements.rows(replacements.draw(count, kept, np.random.default_rng(kept)))


def peak_megabytes():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) / 1024 for line in status if line.startswith("VmHWM"))


def time_ours(template, paulis, rows):
    StimSimulator().prepare(template, paulis[:1])(rows[:1])
    started = time.perf_counter()
    evaluate = StimSimulator(threads=1).prepare(template, paulis)
    preparation, times = time.perf_counter() - started, []
    while len(times) < 3 or sum(times) < SECONDS_EACH:
        started = time.perf_counter()
        values = evaluate(rows)
        times.append(time.perf_counter() - started)
    return statistics.median(times) / len(rows), values, preparation


def time_peer(name, template, paulis, rows):
    write, run = PEERS[name](template, paulis)
    times, values = [], []
    while len(times) < len(rows) and sum(times) < SECONDS_EACH:
        given = write(rows[len(times)])
        started = time.perf_counter()
        values.append(run(given))
        times.append(time.perf_counter() - started)
    return statistics.median(times), np.array(values), 0.0


def in_child(name, template, paulis, rows, pipe):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    try:
        pipe.send(
            (
                *(time_ours(template, paulis, rows) if name == "ours" else time_peer(name, template, paulis, rows)),
                peak_megabytes(),
            )
        )
    except Exception as error:
        pipe.send(f"fails ({type(error).__name__})")


def measure(name, template, paulis, rows):
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=in_child, args=(name, template, paulis, rows, theirs))
    child.start()
    outcome = ours.recv() if ours.poll(6 * PATIENCE if name == "ours" else PATIENCE) else f"over {PATIENCE} s"
    child.kill()
    return outcome


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--workloads", nargs="+", default=["QAOA 64 3", "QAOA 8 24", "kicked Ising", "ansatz 20", "LiH"]
    )
    parser.add_argument("--peers", nargs="*", default=list(PEERS))
    options = parser.parse_args()
    print(f"| workload | N | prepare | ours | {' | '.join(options.peers)} |\n|{' --- |' * (4 + len(options.peers))}")
    for name in options.workloads:
        template, paulis = workload(name)
        given_up = {"Aer statevector": "too wide"} if template.num_qubits > 28 else {}
        if template.num_qubits <= 20:
            given_up |= {peer: "one cone" for peer in PEERS if "cone" in peer}
        for kept in (28, 50, 80):
            rows = rows_of(template, kept, 70)
            seconds, values, preparation, memory = measure("ours", template, paulis, rows)
            cells = [f"{1e3 * preparation:.0f} ms", f"{1e6 * seconds:,.0f} µs, {memory:.0f} MB"]
            for peer in options.peers:
                outcome = given_up.get(peer) or measure(peer, template, paulis, rows)
                if isinstance(outcome, str):
                    given_up[peer] = outcome
                    cells.append(outcome)
                    continue
                their_seconds, their_values, _, their_memory = outcome
                difference = np.abs(their_values - values[: len(their_values)]).max()
                verdict = "" if difference < 1e-6 else f", differs by {difference:.1g}"
                cells.append(f"{their_seconds / seconds:,.1f}x, {their_memory:.0f} MB{verdict}")
            print(f"| {name} | {kept} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
