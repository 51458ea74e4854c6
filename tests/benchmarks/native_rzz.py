"""The same problem on the same device, with its own faulty rzz and with two CX. Rows go to output/native-rzz/.

    python -m tests.benchmarks.native_rzz scrambling --qubits 10 --max-paulis 1000 --first 100000 --count 42
    python -m tests.benchmarks.native_rzz small --first 100000 --count 200

Choose on seeds below 100000, and report on seeds that have chosen nothing.
"""

import argparse
import json
import time

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from cdrframework import CDRError, Template, mitigate
from cdrframework.circuits.zz_rotations import in_rzz
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.devices import AsOffered, DenseDevice
from tests.benchmarks.judge.noise import draw_noise, with_rzz
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.judge.twirled_device import TwirledDevice
from tests.benchmarks.wide_cases import edges_of, mean_of, on_edges
from tests.shared_data import ROOT

FAMILIES = ("quench", "floquet", "xy", "xxz", "qaoa", "echo")
_LEAST_SIGNAL = 0.15


def scrambling_circuit(family, width, rng):
    """On a ladder, a ring or a line, with an observable that is a mean over sites or bonds."""
    circuit, every, line, half = QuantumCircuit(width), range(width), edges_of("line", width), width // 2
    ring = [*line, (0, width - 1)]
    ladder = [(at, at + half) for at in range(half)] + [
        (a + leg, b + leg) for a, b in edges_of("line", half) for leg in (0, half)
    ]
    observable = mean_of("Z", every, width)
    if family in ("quench", "floquet", "echo"):
        ranges = {"quench": (0.4, 0.8, 0.5, 0.9), "floquet": (0.9, 1.2, 0.4, 0.8), "echo": (0.5, 1.2, 0.6, 1.2)}[family]
        coupling, field, tilt = rng.uniform(*ranges[:2]), rng.uniform(*ranges[2:]), rng.uniform(0, 0.3)
        for _ in range(rng.integers(*{"quench": (6, 10), "floquet": (8, 15), "echo": (3, 6)}[family])):
            circuit.rx(field, every)
            circuit.rz(tilt, every)
            on_edges(circuit.rzz, coupling, ring if family == "floquet" else ladder)
        if family == "echo":
            back = circuit.inverse()
            circuit.ry(rng.uniform(0.4, 1), rng.choice(width, 3, replace=False).tolist())
            circuit.compose(back, inplace=True)
    elif family == "qaoa":
        circuit.h(every)
        depth, step = rng.integers(5, 9), rng.uniform(0.7, 1.1)
        for share in (np.arange(depth) + 0.5) / depth:
            on_edges(circuit.rzz, step * share, [*ladder, (0, half + 1)])
            circuit.rx(-step * (1 - share), every)
        observable = mean_of("ZZ", ladder, width)
    else:
        signs = np.where(np.arange(width) % half < half / 2, 1, -1) if family == "xy" else np.repeat([1, -1], half)
        circuit.x(np.flatnonzero(signs < 0).tolist())
        hopping = rng.uniform(0.25, 0.5) + 0.2 * (family == "xxz")
        for _ in range(rng.integers(3, 6)):
            for edge in ladder if family == "xy" else line:
                circuit.rxx(hopping, *edge)
                circuit.ryy(hopping, *edge)
                if family == "xxz":
                    circuit.rzz(0.7 * hopping, *edge)
        observable = mean_of("Z", every, width, signs)
    return circuit, observable


def scrambling_problem(seed, width):
    """The CX's error damps a typical path of the circuit, with two CX for each rotation, by 0.15 to 0.8."""
    rng, family = np.random.default_rng([seed, width]), FAMILIES[seed % len(FAMILIES)]
    exact = 0
    while abs(exact) < _LEAST_SIGNAL:
        circuit, observable = scrambling_circuit(family, width, rng)
        exact = Statevector(circuit).expectation_value(observable).real
    entanglers = [gate for gate in Template.from_circuit(circuit).gates if gate.is_entangling]
    # A path is on about two qubits at a time, and so meets four in `width` of the gates.
    error = -np.log(rng.uniform(0.15, 0.8)) * width / (4 * len(entanglers))
    noise = draw_noise(
        width, sorted({tuple(sorted(one.qubits)) for one in entanglers}), rng, is_pauli=True, error=error
    )
    return family, circuit, observable, exact, TwirledDevice(with_rzz(noise, rng)), 10**6


def small_problem(seed):
    """The judge's, with all that its devices have. None where the circuit has no rotation of two qubits."""
    problem = draw_problem(seed, "small")
    if in_rzz(problem.circuit) is None:
        return None
    noise = with_rzz(problem.executor.device.noise, np.random.default_rng(seed))
    executor = AsOffered(DenseDevice(noise), problem.strata["executor"][0], noise.reported)
    return problem.strata["family"][0], problem.circuit, problem.observable, problem.exact, executor, problem.shots


def compared(seed, options):
    if not (problem := small_problem(seed) if options.set == "small" else scrambling_problem(seed, options.qubits)):
        return {"seed": seed}
    family, circuit, observable, exact, executor, shots = problem
    row = {"seed": seed, "family": family, "shots": shots}
    for name in options.gates:
        start, twin = time.process_time(), Twin(max_paulis=options.max_paulis)
        try:
            result = mitigate(
                circuit, observable, executor, ansatz=twin, shots=shots, native_rzz=name == "rzz", seed=seed
            )
        except CDRError as error:
            return {"seed": seed, "refusal": str(error)}
        row[name] = {
            "error": result.value - exact,
            "half_width": result.interval[1] - result.value,
            "damping": result.diagnostics["damping"],
            "twin's error": result.diagnostics["classical_value"] - exact,
            "warnings": [warning[:40] for warning in result.warnings],
            "seconds": time.process_time() - start,
        }
    return row


def print_table(rows, gates):
    """Ratios are geometric means. Those of the errors, of which each is a matter of luck, are also given as rms."""
    print(
        "| circuits | runs | " + " | ".join(f"{name}: mean error | covered | worst, in half-widths" for name in gates),
        end="",
    )
    print(" | error ratio | of rms errors | half-width ratio | largest |" if len(gates) > 1 else " |")
    for family in (*sorted({row["family"] for row in rows}), "all"):
        own = [row for row in rows if family in (row["family"], "all")]
        errors, widths = np.abs(
            [[[row[name][key] for row in own] for name in gates] for key in ("error", "half_width")]
        )
        cells = [family, str(len(own))]
        for misses, error in zip(errors / widths, errors, strict=True):
            cells += [f"{error.mean():.4f}", f"{(misses <= 1).mean():.0%}", f"{misses.max():.2f}"]
        if len(gates) > 1:
            ratios = [np.exp(np.log((one[0] + 1e-6) / (one[1] + 1e-6)).mean()) for one in (errors, widths)]
            of_rms = np.linalg.norm(errors[0]) / np.linalg.norm(errors[1])
            cells += [f"{figure:.2f}" for figure in (ratios[0], of_rms, ratios[1], (widths[0] / widths[1]).max())]
        print(f"| {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("set", choices=["scrambling", "small"])
    parser.add_argument("--qubits", type=int, default=10)
    parser.add_argument("--max-paulis", type=int, help="cripples the twin, as a circuit beyond simulation would")
    parser.add_argument("--gates", nargs="+", choices=["rzz", "cx"], default=["rzz", "cx"])
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=42)
    parser.add_argument("--label", default="rows", help="keeps the rows of one version apart from another's")
    options = parser.parse_args()
    parts = options.label, options.set, options.set != "small" and options.qubits, options.max_paulis, *options.gates
    path = ROOT / "output" / "native-rzz" / f"{'-'.join(str(part) for part in parts if part)}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    rows = {row["seed"]: row for row in map(json.loads, path.read_text().splitlines())}
    for seed in (seeds := range(options.first, options.first + options.count)):
        if seed not in rows:
            rows[seed] = compared(seed, options)
            with path.open("a") as file:
                file.write(json.dumps(rows[seed]) + "\n")
    print_table([rows[seed] for seed in seeds if "family" in rows[seed]], options.gates)
    print(f"\nRefused: {[seed for seed in seeds if 'refusal' in rows[seed]]}")


if __name__ == "__main__":
    main()
