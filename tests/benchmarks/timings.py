"""Timings of whole stages, and how they grow.

    python -m tests.benchmarks.timings [chains] [stages] [cores] [growth] [mitiq]

"mitiq" needs an environment with Mitiq, and is left out unless named.
"""

import csv
import os
import statistics
import sys
import time
import tracemalloc

import numpy as np
from qiskit.quantum_info import random_pauli_list

from cdrframework import Search, Template, TrainingSet, mitigate, parse_observable
from cdrframework.circuits import rotations
from cdrplugins.ansatzes import Linear
from cdrplugins.executors import NoisyMPS
from cdrplugins.generators import CliffordSwap
from cdrplugins.problems import IsingQAOA
from cdrplugins.simulators import StimSimulator
from tests import circuits
from tests.benchmarks.speed import rows_of, workload
from tests.shared_data import DATA


def timed(call, repeats=1):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def minima(qubits, layers, count):
    problem = IsingQAOA(qubits=qubits, layers=layers, instances=count)
    return problem, [instance.tasks[0] for instance in problem.build(np.random.default_rng(1))]


def search_for(task):
    template, paulis = Template.from_circuit(task.circuit), task.observable.paulis
    evaluate = StimSimulator().prepare(template, paulis)
    evaluate(template.angles[None])
    coefficients = task.observable.coeffs.real
    return Search(
        template=template,
        paulis=paulis,
        coefficients=coefficients,
        circuits=70,
        kept=28,
        exact=evaluate,
        noisy=evaluate,
    )


class Stopwatch(NoisyMPS):
    seconds = []  # noqa: RUF012

    def run(self, order):
        self.seconds.append(timed(lambda: NoisyMPS.run(self, order)))

    def check(self, template):
        self.seconds.append(timed(lambda: NoisyMPS.check(self, template)))


def outside_the_executor(task, options):
    executor = Stopwatch()
    executor.seconds.clear()
    total = timed(lambda: mitigate(task.circuit, task.observable, executor, seed=1, **options))
    return total - sum(executor.seconds), executor.seconds[-1]


def chains():
    for size in ((64, 3), (8, 24)):
        problem, tasks = minima(*size, 7)
        searches, chain = [search_for(task) for task in tasks], problem.paper_recipe().generator
        times = [
            timed(lambda search=search, chain=chain: chain.generate(search, np.random.default_rng(1)))
            for search in searches
        ]
        steps = [search.diagnostics["steps"] for search in searches]
        print(f"chain {size}: {sum(bool(search.warnings) for search in searches)} reach the cap")
        print(
            f"chain {size}: median {statistics.median(times):.1f} s, longest {max(times):.1f} s; steps {sorted(steps)}"
        )


def stages():
    problem, tasks = minima(64, 3, 3)
    print("default mitigate, outside the executor:", [f"{outside_the_executor(task, {})[0]:.2f} s" for task in tasks])
    paper = {"generator": problem.paper_recipe().generator, "shots_per_circuit": 16384}
    print("noisy-mps, 71 circuits:", [f"{outside_the_executor(task, paper)[1]:.1f} s" for task in tasks])

    circuit, observables = circuits.kicked_ising(0.7)
    template = Template.from_circuit(circuit)
    rows, paulis = rows_of(template, 80, 70), parse_observable(observables["magnetisation"]).paulis
    print(
        f"127 qubits, N = 80, 70 circuits with preparation: "
        f"{timed(lambda: StimSimulator().prepare(template, paulis)(rows)):.3f} s"
    )
    with (DATA / "eagle127" / "begusic_exact.csv").open() as file:
        angles, published = np.array([[float(row["theta_h"]), float(row["4a"])] for row in csv.DictReader(file)]).T
    evaluate, whole = StimSimulator().prepare(template, paulis), np.outer(angles, np.ones(len(template.angles)))
    difference = np.abs(evaluate(whole).mean(axis=1) - published).max()
    print(
        f"all 635 rotations kept, {len(angles)} angles: {timed(lambda: evaluate(whole)):.2f} s, off by {difference:.1g}"
    )


def cores():
    for name, kept, count in (("QAOA 64 3", 28, 50_000), ("QAOA 8 24", 28, 50_000), ("LiH", 50, 1000)):
        template, paulis = workload(name)
        rows = rows_of(template, kept, count)
        one, every = (StimSimulator(threads=threads).prepare(template, paulis) for threads in (1, None))
        assert np.array_equal(one(rows), every(rows))
        ratios = [
            timed(lambda one=one, rows=rows: one(rows)) / timed(lambda every=every, rows=rows: every(rows))
            for _ in range(5)
        ]
        print(f"{name}, {count} circuits: {statistics.median(ratios):.2f} times as fast on {os.cpu_count()} cores")


def growth():
    def qaoa(qubits, layers):
        problem = IsingQAOA(qubits=qubits, layers=layers)
        return problem.circuit(np.linspace(0.1, 0.35, 2 * layers)), problem.hamiltonian()

    def prepared_anew(template, paulis):
        rotations._rotations.cache_clear()
        return StimSimulator(threads=1).prepare(template, paulis)

    def simulation(circuit, paulis):
        template = Template.from_circuit(circuit)
        rows = rows_of(template, 28, 1000)
        return lambda: prepared_anew(template, paulis)(rows)

    def whole(qubits, shots):
        circuit, observable = qaoa(qubits, 2)
        return lambda: mitigate(
            circuit, observable, "noisy-mps", shots_per_circuit=shots, generator=CliffordSwap(circuits=10), seed=1
        )

    ansatz = circuits.hardware_efficient(12, 6, np.random.default_rng(1))
    pairs = {
        "stim, 64 to 640 qubits": [
            simulation(circuit, observable.paulis) for circuit, observable in (qaoa(64, 3), qaoa(640, 3))
        ],
        "stim, 24 to 240 layers": [
            simulation(circuit, observable.paulis) for circuit, observable in (qaoa(8, 24), qaoa(8, 240))
        ],
        "stim, 631 to 6310 terms": [
            simulation(ansatz, random_pauli_list(12, count, seed=1, phase=False)) for count in (631, 6310)
        ],
        "mitigate on noisy-mps, 64 to 640 qubits": [whole(64, 4096), whole(640, 4096)],
        "mitigate on noisy-mps, 16384 to 163840 shots": [whole(64, 16384), whole(64, 163_840)],
    }
    whole(12, 10)()
    for name, calls in pairs.items():
        times, peaks = [timed(call, 7 if name.startswith("stim") else 1) for call in calls], []
        for call in calls:
            tracemalloc.start()
            call()
            peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
            tracemalloc.stop()
        print(f"| {name} | {times[0]:.3f} to {times[1]:.2f} s | {peaks[0]:.0f} to {peaks[1]:.0f} MB |", flush=True)


def mitiq():
    from mitiq.cdr import generate_training_circuits, linear_fit_function
    from scipy.optimize import curve_fit

    from tests.benchmarks.with_mitiq import to_cirq

    for size in ((64, 3), (8, 24)):
        search = search_for(minima(*size, 1)[1][0])
        circuit, share = to_cirq(search.template), 28 / len(search.template.angles)
        theirs = timed(
            lambda circuit=circuit, share=share: generate_training_circuits(
                circuit, 70, share, method_replace="gaussian"
            ),
            3,
        )
        ours = timed(lambda search=search: CliffordSwap().generate(search, np.random.default_rng(1)), 21)
        print(f"{size}: 70 training circuits: Mitiq {theirs:.2f} s, ours {1e3 * ours:.2f} ms")
    exact = np.random.default_rng(1).uniform(-1, 1, (70, 127))
    noisy = 0.8 * exact + np.random.default_rng(2).normal(0, 0.01, exact.shape)
    training = TrainingSet(
        labels=("Z",) * 127,
        coefficients=np.ones(127),
        angles=np.zeros((70, 1)),
        exact=exact,
        levels=noisy[:, None],
        shots=np.ones((70, 1, 127)),
        target=noisy[:1],
        target_shots=np.ones((1, 127)),
    )

    def their_fits():
        return [
            curve_fit(lambda x, *line: linear_fit_function(x, line), noisy.T[[term]], exact[:, term], np.zeros(2))[0][0]
            for term in range(127)
        ]

    assert np.allclose(their_fits(), Linear().fit(training).parameters["slope"], atol=1e-5)
    print(
        f"127 fits: Mitiq {1e3 * timed(their_fits, 5):.1f} ms, "
        f"ours {1e3 * timed(lambda: Linear().fit(training), 21):.2f} ms"
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("chains", "stages", "cores", "growth"):
        {one.__name__: one for one in (chains, stages, cores, growth, mitiq)}[part]()
