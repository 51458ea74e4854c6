"""How long the twin keeps its user waiting, in this checkout and in another one.

    python -m tests.benchmarks.waiting [--beside CHECKOUT] [--repeats N] [PART ...]

The parts are first, cold, warm, chain, optimiser, pool and growth.

Each part runs this file in a new process, on the packages of one checkout. Times are by the clock, with the CPU time of
the calling process in brackets. All but the first three leave out the simulated device.
"""

import argparse
import compileall
import multiprocessing
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import efficient_su2

from cdrframework import CDREstimator, Template, mitigate
from cdrplugins.executors import NoisyPauli
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.program import letters_of
from cdrplugins.kernels.propagation.frame import Frame
from tests.benchmarks.wide_cases import edges_of, mean_of, on_edges
from tests.circuits import free_ising, ising

POOLED = (1, 5), (3, 5), (1, 30)
ROOT = Path(__file__).parents[2]
in_the_device = np.zeros(2)


def clocks():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([time.perf_counter(), time.process_time() + children.ru_utime + children.ru_stime]) - in_the_device


def timed(call, *arguments, **options):
    started = clocks()
    call(*arguments, **options)
    return clocks() - started


def shown(seconds):
    return f"{seconds[0]:.3g} s ({seconds[1]:.3g})"


class Untimed(NoisyPauli):
    def run(self, order):
        # In the pool, its time would count as the twin's.
        in_the_device[:] += timed(super().run, attrs.evolve(order, pool=None))


def example():
    for package in ("cdrframework", "plugins"):
        compileall.compile_dir(package, quiet=1)  # As an installation does.
    return ["-c", re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]]


def program(arguments, **environment):
    run = partial(subprocess.run, env=os.environ | environment, check=True, capture_output=True)
    return timed(run, [sys.executable, *arguments])


def first():
    """The README's first command and its example of 100 qubits: with an empty cache, and three times more."""
    example()
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    imports = "\n".join(line for line in blocks[0].splitlines() if line.startswith("from "))
    wide = next(block for block in blocks if "QuantumCircuit(100)" in block)
    commands = {"cdr run": ["-m", "cdrframework", "run", "ising-qaoa"], "100 qubits": ["-c", f"{imports}\n{wide}"]}
    for name, command in commands.items():
        with tempfile.TemporaryDirectory() as cache:
            print(f"{name}:", *(shown(program(command, NUMBA_CACHE_DIR=cache)) for _ in range(4)), sep="  ", flush=True)


def cold():
    """The README's first example, as a program of its own, with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        print("no compiled kernels:", shown(program(example(), NUMBA_CACHE_DIR=cache)))
        if Path("plugins/cdrplugins/compile_kernels.py").exists():
            print("compiling all:", shown(program(["-m", "cdrplugins.compile_kernels"], NUMBA_CACHE_DIR=cache)))


def warm():
    load_kernels()
    for name, command in {
        "compiled kernels": example(),
        "import cdrframework": ["-c", "import cdrframework"],
        "cdr --help": ["-m", "cdrframework", "--help"],
    }.items():
        print(f"{name}:", shown(np.median([program(command) for _ in range(3)], axis=0)))


def kicked_ising(steps, kick):
    circuit = QuantumCircuit(115)
    for _ in range(steps):
        circuit.rx(kick, circuit.qubits)
        on_edges(circuit.rzz, -np.pi / 2, edges_of("heavy-hex", 7))
    return circuit


def every_z(circuit):
    return mean_of("Z", range(circuit.num_qubits), circuit.num_qubits)


def load_kernels():
    mitigate(circuit := free_ising(30, 4), every_z(circuit), Untimed("ourense", max_paulis=200), seed=1)


def chain():
    load_kernels()
    circuit = free_ising(100, 30)
    seconds = timed(mitigate, circuit, every_z(circuit), Untimed("ourense", max_paulis=200), seed=1)
    print(shown(seconds), f"and {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


def optimiser():
    ansatz, estimator = efficient_su2(16, entanglement="pairwise", reps=3), CDREstimator(Untimed("ourense"), seed=1)
    points = np.random.default_rng(1).uniform(-1, 1, (12, ansatz.num_parameters))
    later = [timed(lambda point=point: estimator.run([(ansatz, ising(16), point)]).result()) for point in points][1:]
    print(f"a later point: median {shown(np.median(later, axis=0))}, longest {shown(np.max(later, axis=0))}")


def pool():
    """The caller has one core, and so has each of two workers. It waits while they work, so CPU times add up."""
    circuit, cores = kicked_ising(10, Parameter("kick")), sorted(os.sched_getaffinity(0))

    def run(kicks, budget, workers, found):
        estimator = CDREstimator(
            Untimed("ourense", max_paulis=200, tolerance=1), seed=1, pool=workers, classical_seconds=budget
        )
        (answer,) = estimator.run([(circuit, every_z(circuit), kicks[:, np.newaxis])]).result()
        found.append(answer.data.evs)
        print("Paulis:", [one.diagnostics["paulis"] for one in np.ravel(answer.metadata["results"])])

    context = multiprocessing.get_context("spawn")
    free = context.SimpleQueue()
    for core in cores[:2]:
        free.put({core})
    with ProcessPoolExecutor(2, context, start_worker, (free,)) as workers:
        list(workers.map(time.sleep, [1, 1]))
        os.sched_setaffinity(0, cores[:1])
        load_kernels()
        for points, budget in POOLED:
            found, before = [], workers_seconds()
            alone, shared = (timed(run, np.linspace(0.6, 0.7, points), budget, one, found) for one in (None, workers))
            shared[1] += (workers_seconds() - before).max()
            print(f"{points} points with classical_seconds={budget}:")
            print(f"{shown(alone)} alone, {shown(shared)} with the busier worker: {alone / shared}")
            print(f"The values differ by {np.abs(found[0] - found[1]).max():.1g}", flush=True)


def start_worker(free):
    os.sched_setaffinity(0, free.get())
    load_kernels()


def workers_seconds():
    pids = sorted(worker.pid for worker in multiprocessing.active_children())
    ticks = [sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) for pid in pids]
    return np.array(ticks) / os.sysconf("SC_CLK_TCK")


def growth():
    """The paths at 4096 Paulis a term, and two levels' values and gradients, on one core."""

    def seconds(width, steps, terms):
        circuit = QuantumCircuit(width)
        for _ in range(steps):
            on_edges(circuit.rzz, 0.5, edges_of("line", width))
            circuit.rx(0.45, circuit.qubits)
            circuit.rz(0.3, circuit.qubits)
        template, paulis = Template.from_circuit(circuit), mean_of("Z", range(width // 2, width // 2 + terms), width)
        model = ErrorModel([template])
        frame = Frame.of(model.program, template.angles, letters_of(paulis.paulis))

        def with_gradients():
            paths = frame.paths(1e-9, 2**12)
            by_level = np.outer([0.999, 0.997], np.ones(16 * len(model.program.anchors)))
            paths.with_gradients(by_level, lambda sensitivity: sensitivity[:, :1])

        return np.min([timed(with_gradients) for _ in range(min(5, 600 // steps))], axis=0)

    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    for name, sizes in {
        "100 to 1000 qubits": [(100, 12, 4), (1000, 12, 4)],
        "12 to 120 steps": [(100, 12, 4), (100, 120, 4)],
        "60 to 600 steps": [(100, 60, 4), (100, 600, 4)],
        "60 to 600 steps, on 12 qubits": [(12, 60, 4), (12, 600, 4)],
        "4 to 40 terms": [(100, 12, 4), (100, 12, 40)],
    }.items():
        small, large = (seconds(*size) for size in sizes)
        print(f"{name}: {shown(small)} to {shown(large)}, {large[1] / small[1]:.1f} times the CPU time")


PARTS = {part.__name__: part for part in (first, cold, warm, chain, optimiser, pool, growth)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--repeats", type=int, default=1, help="the checkouts take turns, since the speed drifts")
    parser.add_argument("--here", action="store_true", help="run in this process, as a profiler needs")
    options = parser.parse_args()
    for part in options.parts:
        if options.here:
            PARTS[part]()
            continue
        for root in [ROOT, *([options.beside.resolve()] if options.beside else [])] * options.repeats:
            print(f"\n{part}, in {root}", flush=True)
            environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(root), str(root / "plugins")])}
            subprocess.run([sys.executable, "-P", __file__, "--here", part], cwd=root, env=environment, check=True)


if __name__ == "__main__":
    main()
