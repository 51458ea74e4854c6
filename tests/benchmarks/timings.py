"""Timings of whole stages, and how they grow.

    python -m tests.benchmarks.timings [chains] [stages] [wide] [twin] [cores] [growth] [compiling] [mitiq]

"mitiq" needs an environment with Mitiq, and is left out unless named.
"""

import csv
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.quantum_info import random_pauli_list

from cdrframework import CDREstimator, Search, Template, TrainingSet, mitigate, parse_observable
from cdrframework.circuits import rotations
from cdrplugins.ansatzes import Linear
from cdrplugins.executors import NoisyMPS, NoisyPauli
from cdrplugins.generators import CliffordSwap
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.program import letters_of
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.problems import IsingQAOA
from cdrplugins.simulators import StimSimulator
from tests import circuits
from tests.benchmarks.speed import rows_of, workload
from tests.benchmarks.wide_cases import edges_of, mean_of, on_edges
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


class WideStopwatch(NoisyPauli):
    seconds = []  # noqa: RUF012

    def run(self, order):
        self.seconds.append(timed(lambda: NoisyPauli.run(self, order)))


def wide():
    chain, kicked = circuits.free_ising(100, 30), QuantumCircuit(115)
    for _ in range(20):
        kicked.rx(0.6, kicked.qubits)
        on_edges(kicked.rzz, -np.pi / 2, edges_of("heavy-hex", 7))
    for circuit, ansatz in ((chain, None), (kicked, None), (kicked, "calibration")):
        executor, width = WideStopwatch("ourense", max_paulis=2000), circuit.num_qubits
        executor.seconds.clear()
        started = time.perf_counter()
        result = mitigate(circuit, mean_of("Z", range(width), width), executor, ansatz=ansatz, seed=1)
        seconds = time.perf_counter() - started - sum(executor.seconds)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{width} qubits, {ansatz or 'default'}: {seconds:.0f} s outside the executor, {peak:.1f} GB\n{result}")


def twin():
    def chain(width, steps, terms):
        circuit = QuantumCircuit(width)
        for _ in range(steps):
            on_edges(circuit.rzz, 0.5, edges_of("line", width))
            circuit.rx(0.45, circuit.qubits)
            circuit.rz(0.3, circuit.qubits)
        template = Template.from_circuit(circuit)
        paulis = mean_of("Z", range(width // 2, width // 2 + terms), width).paulis
        model = ErrorModel([template])
        return model, Frame.of(model.program, template.angles, letters_of(paulis))

    def replayed(model, paths):
        usual, weights = np.full(model.counts[0].shape[0], 0.999), np.ones(len(paths.graphs))
        return [(paths.values(usual**level), paths.sensitivity(weights, usual**level)) for level in (1, 3)]

    def with_gradients(model, frame, most):
        return replayed(model, frame.paths(1e-9, most))

    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    model, frame = chain(100, 12, 4)
    paths, plain = frame.paths(1e-9, 2**14), timed(lambda: frame.values(1e-9, 2**14), 7)
    tracing, replaying = timed(lambda: frame.paths(1e-9, 2**14), 7), timed(lambda: replayed(model, paths), 7)
    print(f"in plain passes: tracing {tracing / plain:.1f}, two levels with their gradients {replaying / plain:.1f}")
    for name, sizes in {
        "100 to 1000 qubits": [(100, 12, 4), (1000, 12, 4)],
        "12 to 120 steps": [(100, 12, 4), (100, 120, 4)],
        "60 to 600 steps": [(100, 60, 4), (100, 600, 4)],
        "4 to 40 terms": [(100, 12, 4), (100, 12, 40)],
    }.items():
        small, large = (timed(partial(with_gradients, *chain(*size), 2**12), 3) for size in sizes)
        print(f"| twin, {name} | {small:.2f} to {large:.2f} s |")
    os.sched_setaffinity(0, cores)

    ansatz, executor = efficient_su2(16, entanglement="pairwise", reps=3), WideStopwatch("ourense")
    estimator, rng, times = CDREstimator(executor, seed=1), np.random.default_rng(1), []
    for _ in range(12):
        executor.seconds.clear()
        pub = (ansatz, circuits.ising(16), rng.uniform(-1, 1, ansatz.num_parameters))
        times.append(timed(lambda pub=pub: estimator.run([pub]).result()) - sum(executor.seconds))
    later = times[1:]
    print(f"a later point at 16 qubits, outside the executor: {np.median(later):.2f} s, at most {max(later):.2f} s")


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


def compiling():
    code = (
        "import time; from tests.benchmarks.speed import *; template, paulis = workload('QAOA 8 24');"
        "evaluate = StimSimulator().prepare(template, paulis); started = time.perf_counter();"
        "evaluate(template.angles[None]); print(f'{time.perf_counter() - started:.2f} s')"
    )
    with tempfile.TemporaryDirectory() as cache:
        for name in ("first call, compiling:", "first call, from the cache:"):
            print(name, end=" ", flush=True)
            subprocess.run([sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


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
    for part in sys.argv[1:] or ("chains", "stages", "wide", "twin", "cores", "growth", "compiling"):
        {one.__name__: one for one in (chains, stages, wide, twin, cores, growth, compiling, mitiq)}[part]()
