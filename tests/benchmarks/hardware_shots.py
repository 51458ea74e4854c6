"""The twin on single shots of a 100-qubit chain on twelve IBM devices, which were not twirled.

    python -m tests.benchmarks.hardware_shots [--devices first|other]

It learns from the depths 3 to 6, and corrects the cost and each bond at 8, 9, 10 and 13. Choose on the first six
devices by name, and report on the other six. The data are by Montanez-Barrera et al., arXiv:2502.06471.
"""

import argparse
import csv
import json
import time
from collections import Counter, defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from cdrframework import Dataset, mitigate_data
from cdrplugins.ansatzes import Twin
from tests.shared_data import DATA

FOLDER, WIDTH = DATA / "lrqaoa", 100
TRAINING, TARGETS = (3, 4, 5, 6), (8, 9, 10, 13)
CAPS = {"twin": None, "twin, 4 Paulis": 4}


class Outcome(NamedTuple):
    """One method on one run, by target. The cost's errors and half-widths are relative to its exact value."""

    errors: np.ndarray
    half_widths: np.ndarray | None = None
    bond_errors: np.ndarray | None = None
    bond_half_widths: np.ndarray | None = None
    is_warned: list | None = None
    seconds: float | None = None


@cache
def runs():
    return json.loads((FOLDER / "runs.json").read_text())


@cache
def published():
    """By run and depth: a row of each bond's exact value, and one of its measured value."""
    bonds = defaultdict(list)
    with (FOLDER / "zz.csv").open() as file:
        for row in csv.DictReader(file):
            bonds[row["run"], int(row["p"])].append((float(row["exact"]), float(row["measured"])))
    return {key: np.transpose(values) for key, values in bonds.items()}


def circuit_of(edges, depth):
    circuit = QuantumCircuit(len(edges) + 1)
    circuit.h(circuit.qubits)
    for step in range(1, depth + 1):
        for first, second, weight in edges[::2] + edges[1::2]:
            circuit.cx(first, second)
            circuit.rz(2 * weight * step / depth, second)
            circuit.cx(first, second)
        circuit.rx(-2 * (depth + 1 - step) / depth, circuit.qubits)
    circuit.measure_all()
    return circuit


def counts_of(bits):
    """From a row for each shot, with qubit 0 first."""
    return dict(Counter("".join(map(str, shot[::-1])) for shot in bits))


def dataset_of(run, depths, width=WIDTH):
    """A smaller `width` cuts the chain, which is the same circuit only for bonds far enough from the cut."""
    edges, shots = runs()[run]["edges"][: width - 1], np.load(FOLDER / f"shots_{run}.npz")
    bits = {depth: np.unpackbits(shots[f"p{depth}"], axis=1)[:, :width] for depth in depths}
    return Dataset.from_counts({depth: (circuit_of(edges, depth), counts_of(bits[depth])) for depth in depths})


def observables_of(edges, width=WIDTH):
    """The cost, and then each bond."""
    cost = SparsePauliOp.from_sparse_list([("ZZ", pair, weight) for *pair, weight in edges], width)
    return [cost, *map(SparsePauliOp, cost.paulis)]


def outcomes_of(run):
    edges = runs()[run]["edges"]
    weights = np.array([weight for *_, weight in edges])
    (exact, measured), trained = (
        np.stack([published()[run, depth] for depth in depths], axis=1) for depths in (TARGETS, TRAINING)
    )
    cost, dampings = exact @ weights, (trained[1] @ weights) / (trained[0] @ weights)
    damping = np.exp(np.polyval(np.polyfit(TRAINING, np.log(dampings), 1), TARGETS))
    outcomes = {
        "raw": Outcome(measured @ weights / cost - 1, bond_errors=measured - exact),
        "one damping": Outcome(
            measured @ weights / damping / cost - 1, bond_errors=measured / damping[:, np.newaxis] - exact
        ),
    }
    for name, cap in CAPS.items():
        start = time.perf_counter()
        data = dataset_of(run, TRAINING + TARGETS)
        table = mitigate_data(data, observables_of(edges), targets=TARGETS, ansatz=Twin(max_paulis=cap))
        seconds, half_widths = time.perf_counter() - start, 1.96 * table.stds
        outcomes[name] = Outcome(
            errors=table.values[:, 0] / cost - 1,
            half_widths=half_widths[:, 0] / np.abs(cost),
            bond_errors=table.values[:, 1:] - exact,
            bond_half_widths=half_widths[:, 1:],
            is_warned=[bool(row[0].warnings) for row in table.results],
            seconds=seconds,
        )
        simulated = np.array([[result.diagnostics["classical_value"] for result in row] for row in table.results])
        outcomes[f"{name}: its own value"] = Outcome(simulated[:, 0] / cost - 1, bond_errors=simulated[:, 1:] - exact)
    return outcomes


def cells_of(outcomes):
    """A run's error is its mean over the targets."""
    found = Outcome(*map(np.array, zip(*outcomes, strict=True)))
    errors = np.abs(found.errors).mean(axis=1)
    cells = [
        f"{errors.mean():.3f} ± {errors.std(ddof=1) / np.sqrt(len(errors)):.3f}",
        *(f"{figure:.3f}" for figure in (np.median(errors), errors.max(), np.abs(found.errors).max())),
        f"{np.abs(found.bond_errors).mean():.3f}",
    ]
    if outcomes[0].half_widths is None:
        return [*cells, *[""] * 6]
    return [
        *cells,
        f"{(np.abs(found.errors) <= found.half_widths).mean():.0%}",
        f"{found.half_widths.mean():.2f}",
        f"{(np.abs(found.bond_errors) <= found.bond_half_widths).mean():.0%}",
        f"{found.bond_half_widths.mean():.2f}",
        f"{found.is_warned.mean():.0%}",
        f"{np.median(found.seconds):.0f}",
    ]


def report(title, by_run):
    columns = "mean | median | worst run | worst value | bonds' error | costs covered | half-width | bonds covered"
    print(f"\n| {title}, {len(by_run)} runs | {columns} | half-width | warned | seconds |\n|" + " --- |" * 12)
    for method in by_run[0]:
        print(f"| {method} | " + " | ".join(cells_of([outcomes[method] for outcomes in by_run])) + " |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", choices=("first", "other"))
    chosen = parser.parse_args().devices
    devices = sorted({run.split("_")[1] for run in runs()})
    groups = {"first": devices[:6], "other": devices[6:]}
    by_group = defaultdict(list)
    for group in [chosen] if chosen else groups:
        for run in (run for run in runs() if run.split("_")[1] in groups[group]):
            by_group[group].append(outcomes := outcomes_of(run))
            print(run, *(f"{name}: {outcomes[name].errors.round(3)}" for name in CAPS), flush=True)
    for group, by_run in by_group.items():
        report(f"the {group} six devices", by_run)
    if not chosen:
        report("all devices", by_group["first"] + by_group["other"])


if __name__ == "__main__":
    main()
