"""The same problem on the same device, with its own faulty rzz and with two CX. Rows go to output/native-rzz/.

    python -m tests.benchmarks.native_rzz scrambling --qubits 10 --max-paulis 1000 --first 100000 --count 42
    python -m tests.benchmarks.native_rzz small --first 100000 --count 200

Choose on seeds below 100000, and report on seeds that have chosen nothing.
"""

import argparse
import json
import time

import numpy as np

from cdrframework import CDRError, mitigate
from cdrframework.circuits.zz_rotations import in_rzz
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.devices import AsOffered, DenseDevice
from tests.benchmarks.judge.noise import with_rzz
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.judge.scrambling import device_with
from tests.shared_data import ROOT


def scrambling_problem(seed, width):
    """The judge's, on a device that also has an rzz."""
    problem = draw_problem(seed, f"scrambling-{width}")
    device = device_with(with_rzz(problem.executor.device.noise, np.random.default_rng(seed)))
    return problem.strata["family"][0], problem.circuit, problem.observable, problem.exact, device, problem.shots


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
                circuit,
                observable,
                executor,
                ansatz=twin,
                shots=shots,
                native_rzz=name == "rzz",
                seed=seed,
                shorten=False,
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
