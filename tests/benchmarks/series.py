"""A time series in one call, beside a run for each depth on the same bill. The devices are the judge's.

    python -m tests.benchmarks.series errors --first 100000 --count 60
    python -m tests.benchmarks.series errors --qubits 100 --first 100000 --count 4
    python -m tests.benchmarks.series cost --first 100000
    python -m tests.benchmarks.series observables

Rows go to output/series/, and a run resumes from them. Choose on seeds below 100000, and report on the others.
"""

import argparse
import json
import resource
import time
import tracemalloc
import warnings
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from cdrframework import CDRWarning, Mitigator
from cdrplugins.executors import NoisyPauli
from tests.benchmarks.judge.devices import AsOffered, DenseDevice, pauli_device
from tests.benchmarks.judge.noise import draw_noise
from tests.benchmarks.wide_cases import edges_of, exact_means, mean_of, on_edges
from tests.benchmarks.workers import pool_of
from tests.shared_data import ROOT

_MOST_DENSE, _LEAST_DIVISOR = 6, 0.2
_WAYS = "together", "alone", "floor"


class Timed(AsOffered):
    seconds = 0.0

    def run(self, order):
        start = time.process_time()
        super().run(order)
        self.seconds += time.process_time() - start


class Series(NamedTuple):
    """The observables are each Z, each ZZ of neighbours, and the mean Z."""

    circuits: list
    observables: list
    executor: Timed
    tags: list


def draw_series(seed, width, depths):
    """Trotter steps of an Ising chain. A wide one is of free fermions, whose exact values are within reach."""
    rng, edges = np.random.default_rng([seed, width]), edges_of("line", width)
    coupling, field = rng.uniform(0.2, 0.9, 2) if width <= _MOST_DENSE else rng.uniform(0.4, 0.55, 2)
    step = QuantumCircuit(width)
    if width <= _MOST_DENSE:
        step.rx(field, range(width))
        on_edges(step.rzz, coupling, edges)
    else:
        on_edges(step.rxx, coupling, edges)
        step.rz(field, range(width))
    circuits = [step]
    while len(circuits) < depths:
        circuits.append(circuits[-1].compose(step))
    noise = draw_noise(width, sorted(edges), rng, is_pauli=width > _MOST_DENSE)
    kind = str(rng.choice(["bits", "means", "function"], p=[0.5, 0.25, 0.25]))
    device = DenseDevice(noise) if width <= _MOST_DENSE else pauli_device(noise)
    observables = [mean_of("Z", [qubit], width) for qubit in range(width)]
    observables += [mean_of("ZZ", [edge], width) for edge in sorted(edges)] + [mean_of("Z", range(width), width)]
    return Series(circuits, observables, Timed(device, kind, noise.reported), [kind, *noise.tags])


def exact_values(series):
    terms, width = SparsePauliOp.sum(series.observables[:-1]), series.circuits[0].num_qubits
    values = np.array(
        [
            [Statevector(circuit).expectation_value(pauli).real for pauli in terms.paulis]
            if width <= _MOST_DENSE
            else exact_means("free-ising", circuit, terms)
            for circuit in series.circuits
        ]
    )
    return np.column_stack([values, values[:, :width].mean(axis=1)])


def quantities(exact):
    """Functions of a table's values. A ratio's divisor is well away from zero."""
    width = exact.shape[1] // 2
    divides = np.abs(exact[:-1, :width]) > _LEAST_DIVISOR
    return {
        "values": lambda values: values,
        "connected correlators": lambda values: values[:, width:-1] - values[:, : width - 1] * values[:, 1:width],
        "ratios of depths": lambda values: values[1:, :width][divides] / values[:-1, :width][divides],
        "differences of depths": lambda values: np.diff(values, axis=0),
        "means over depths": lambda values: values.mean(axis=0),
        "means over bonds": lambda values: values[:, width:-1].mean(axis=1),
    }


def floor_of(table):
    """The mean error that would be left if the noise were known, and the whole bill went to the targets."""
    variances = [[one.diagnostics.get("variance", {"target": 0})["target"] for one in row] for row in table.results]
    share = sum(row[0].diagnostics["target_shots"] for row in table.results) / table.shots
    return np.sqrt(2 / np.pi * share * np.array(variances))


def compared(seed, width, shots, alone):
    series = draw_series(seed, width, 10)
    exact = exact_values(series)
    table = Mitigator(series.executor, shots=shots, seed=seed, shorten=False).mitigate_many(
        series.circuits, series.observables
    )
    row = {"seed": seed, "tags": series.tags, "together": (table.values - exact).tolist(), "pulls": {}}
    row["floor"] = floor_of(table).tolist()
    with warnings.catch_warnings(action="ignore", category=CDRWarning):
        for name, function in quantities(exact).items():
            derived = table.derive(function)
            row["pulls"][name] = ((derived.values - function(exact)) / derived.stds).ravel().tolist()
    if alone is None:
        each = (
            Mitigator(series.executor, shots=shots // 10, seed=10 * seed + depth, shorten=False).mitigate_many(
                one, series.observables
            )
            for depth, one in enumerate(series.circuits)
        )
        alone = (np.vstack([one.values for one in each]) - exact).tolist()
    return row | {"alone": alone}


def print_errors(rows):
    for name, columns in (("all values", slice(None)), ("the mean Z", slice(-1, None))):
        errors = np.array([[np.abs(row[way])[:, columns].mean() for way in _WAYS] for row in rows])
        ratios, (together, alone, floor) = errors[:, 0] / errors[:, 1], errors.mean(axis=0)
        print(
            f"Mean error of {name}: {together:.4f} together and {alone:.4f} alone, a ratio of {together / alone:.2f}. "
            f"By series: geometric mean {np.exp(np.log(ratios).mean()):.2f}, worst {ratios.max():.2f}. "
            f"Shot noise alone would leave {floor / alone:.2f}."
        )
    print("\n| error / std | rms | least of a series | most of a series | within 1.96 |\n|" + " --- |" * 5)
    for name in rows[0]["pulls"]:
        pulls = [np.array(row["pulls"][name]) for row in rows if row["pulls"][name]]
        each, covered = np.sqrt([np.mean(one**2) for one in pulls]), np.mean(np.abs(np.concatenate(pulls)) < 1.96)
        print(f"| {name} | {np.mean(each**2) ** 0.5:.2f} | {each.min():.2f} | {each.max():.2f} | {covered:.1%} |")


def cost(seed, first_depth, shots):
    """CPU seconds outside the executor, and the process's peak in GB, for every Z up to the twentieth depth."""
    series = draw_series(seed, 100, 20)
    Mitigator(series.executor, shots=shots, seed=seed, shorten=False).mitigate_many(
        series.circuits[1:3], series.observables[:2]
    )
    start = time.process_time() - series.executor.seconds
    circuits = series.circuits[first_depth - 1 :]
    Mitigator(series.executor, shots=shots, seed=seed, shorten=False).mitigate_many(circuits, series.observables[:100])
    seconds = time.process_time() - series.executor.seconds - start
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def cost_of_observables(count, shots, is_traced):
    """For the call and for `derive`: CPU seconds, or if traced the peak of new memory in MB. Tracing slows them."""
    rng, supports, step = np.random.default_rng(0), {}, QuantumCircuit(20)
    while len(supports) < count:
        supports[tuple(sorted(rng.choice(20, rng.integers(1, 5), replace=False)))] = None
    observables = [SparsePauliOp.from_sparse_list([("Z" * len(qubits), qubits, 1)], 20) for qubits in supports]
    step.rx(0.4, range(20))
    on_edges(step.rzz, 0.5, edges_of("line", 20))
    mitigator, costs = Mitigator(NoisyPauli(max_paulis=500, cutoff=1e-4), shots=shots, seed=1), []

    def measured(work):
        if is_traced:
            tracemalloc.start()
        start, outcome = time.process_time(), work()
        costs.append(tracemalloc.get_traced_memory()[1] / 1e6 if is_traced else time.process_time() - start)
        tracemalloc.stop()
        return outcome

    table = measured(lambda: mitigator.mitigate_many([step, step.compose(step)], observables))
    measured(lambda: (table.derive(lambda z: (z**2).sum(axis=1)), table.derive(lambda z: z[1] - z[0])))
    return np.array([*costs, max(costs) if is_traced else sum(costs)])


def print_cost_of_observables(shots):
    cost_of_observables(20, shots, False)
    for unit, is_traced in (("CPU seconds", False), ("MB", True)):
        few, many = (cost_of_observables(count, shots, is_traced) for count in (200, 2000))
        for name, small, large in zip(("mitigate_many", "derive", "both"), few, many, strict=True):
            print(f"{name}: {small:.2f} {unit} for 200 observables, {large:.2f} for 2000, {large / small:.1f} times")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["errors", "cost", "observables"])
    parser.add_argument("--qubits", type=int, default=6)
    parser.add_argument("--shots", type=int, default=200_000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=20)
    parser.add_argument("--label", default="rows", help="keeps the rows of one version apart from another's")
    parser.add_argument("--alone-from", metavar="LABEL", help="takes the separate runs from those rows")
    options = parser.parse_args()
    if options.what == "observables":
        print_cost_of_observables(options.shots)
        return
    if options.what == "cost":
        for name, first_depth in (("The deepest alone", 20), ("All twenty", 1)):
            with pool_of(1) as pool:
                seconds, memory = pool.submit(cost, options.first, first_depth, options.shots).result()
            print(f"{name}: {seconds:.1f} s outside the executor, {memory:.2f} GB")
        return

    def path_of(label):
        return ROOT / "output" / "series" / f"{label}-{options.qubits}-{options.shots}.jsonl"

    def rows_of(label):
        lines = path_of(label).read_text().splitlines() if path_of(label).exists() else []
        return {row["seed"]: row for row in map(json.loads, lines)}

    rows, earlier = rows_of(options.label), rows_of(options.alone_from)
    path_of(options.label).parent.mkdir(parents=True, exist_ok=True)
    seeds = range(options.first, options.first + options.count)
    for seed in (seed for seed in seeds if seed not in rows):
        rows[seed] = compared(seed, options.qubits, options.shots, earlier.get(seed, {}).get("alone"))
        with path_of(options.label).open("a") as file:
            file.write(json.dumps(rows[seed]) + "\n")
    print_errors([rows[seed] for seed in seeds])


if __name__ == "__main__":
    main()
