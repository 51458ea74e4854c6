"""What a saved noise is worth as a prior, on the judge's problems. Rows go to output/saved_noise/, and a run resumes.

    python -m tests.benchmarks.saved_noise --first 100000 --count 200 --cases same
    python -m tests.benchmarks.saved_noise --first 100000 --count 100 --set small

The noise is learnt from a run of 400000 shots. Then the problem runs with 20000, with that noise and without it, on
the same device or on one that has changed. Choose on seeds below 100000, and report on seeds that have chosen nothing.
"""

import argparse
import json

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliLindbladMap

from cdrframework import PauliNoise, learn_noise, mitigate
from cdrplugins.ansatzes import Twin
from tests.benchmarks.judge.devices import AsOffered, DenseDevice
from tests.benchmarks.judge.noise import PAIR_LABELS
from tests.benchmarks.judge.problems import SETS, draw_problem
from tests.shared_data import ROOT

LEARNING_SHOTS = 400_000


def scaled(noise, of_pairs=1.0, of_pulses=1.0, of_readout=1.0):
    """Each factor is one number, or one for each place."""
    factors = np.broadcast_to(of_pairs, len(noise.gates))
    return attrs.evolve(
        noise,
        gates={pair: factor * rates for (pair, rates), factor in zip(noise.gates.items(), factors, strict=True)},
        pulses=noise.pulses * np.reshape(of_pulses, (-1, 1)),
        readout=np.minimum(noise.readout * np.reshape(of_readout, (-1, 1)), 0.4),
    )


def drifted(noise, rng):
    """By 5% as a whole, and by 10% at each place."""
    sizes = len(noise.gates), len(noise.pulses), len(noise.readout)
    return scaled(noise, *(rng.lognormal(0, 0.05) * rng.lognormal(0, 0.1, size) for size in sizes))


def with_a_bad_pair(noise, rng):
    return scaled(noise, np.where(np.arange(len(noise.gates)) == rng.integers(len(noise.gates)), 4, 1))


def with_other_letters(noise, rng):
    return attrs.evolve(noise, gates={pair: rng.permutation(rates) for pair, rates in noise.gates.items()})


CHANGES = {
    "drift": drifted,
    "gates x 1.15": lambda noise, rng: scaled(noise, 1.15, 1.15),
    "gates x 1.5": lambda noise, rng: scaled(noise, 1.5, 1.5),
    "one pair x 4": with_a_bad_pair,
    "readout x 2": lambda noise, rng: scaled(noise, of_readout=2),
    "other letters": with_other_letters,
}
CASES = ("same", "lindblad", *CHANGES)


def from_maps(noise, rng):
    """A map for each pair's gate, with 10% of error on each rate. It knows of no crosstalk, fault or readout."""
    maps, layers, stds = [], [], []
    for pair, rates in noise.gates.items():
        terms = zip(PAIR_LABELS, [pair] * 15, rates * rng.lognormal(0, 0.1, 15), strict=True)
        maps.append(PauliLindbladMap.from_sparse_list(list(terms), len(noise.readout)))
        layers.append(QuantumCircuit(len(noise.readout)))
        layers[-1].cx(*pair)
        stds.append(0.1 * maps[-1].rates)
    return PauliNoise.from_lindblad(maps, layers, site="after", stds=stds)


def outcome(problem, result):
    return {
        "error": result.value - problem.exact,
        "half_width": result.interval[1] - result.value,
        "overruled": any("overruled" in warning for warning in result.warnings),
        "target_share": result.diagnostics["target_shots"] / result.shots,
    }


def untrained(problem, result, noise):
    """The same target's shots, with no training circuit and no circuit for readout."""
    training = result.training.subset(np.arange(0))
    training = attrs.evolve(training, experiment=attrs.evolve(training.experiment, readout=(), prior=noise))
    fit, coefficients = Twin().fit(training), training.coefficients
    known = result.value - sum(term.coefficient * term.value for term in result.terms if term.label in training.labels)
    return {
        "error": known + coefficients @ fit.predict(training.target) - problem.exact,
        "half_width": 1.96 * fit.assess(coefficients).variance ** 0.5,
        "overruled": False,
        "target_share": 1.0,
    }


def rows_of(seed, name, cases, shots):
    problem, rows = draw_problem(seed, name), []
    task, offered = (problem.circuit, problem.observable), problem.executor
    saved = learn_noise(mitigate(*task, offered, shots=LEARNING_SHOTS, seed=2 * seed, shorten=False).data)
    for case in cases:
        rng, executor = np.random.default_rng([seed, CASES.index(case)]), offered
        if case in CHANGES:
            changed = DenseDevice(CHANGES[case](offered.device.noise, rng))
            executor = AsOffered(changed, problem.strata["executor"][0], offered.reported)
        noise = from_maps(offered.device.noise, rng) if case == "lindblad" else saved
        plain, helped = (
            mitigate(*task, executor, shots=shots, seed=2 * seed + 1, noise=prior, shorten=False)
            for prior in (None, noise)
        )
        rows.append({"seed": seed, "case": case, "without": outcome(problem, plain), "with": outcome(problem, helped)})
        if case in ("same", "drift", "lindblad"):
            rows.append(rows[-1] | {"case": f"{case}, no training", "with": untrained(problem, helped, noise)})
    return rows


def summary(rows):
    """Errors are in units of the half-width without the noise, so that all problems count alike."""
    (errors, widths), (plain_errors, plain_widths) = (
        np.abs([[row[side][key] for row in rows] for key in ("error", "half_width")]) for side in ("with", "without")
    )
    logarithms, ours, theirs = np.log(widths / plain_widths), errors / plain_widths, plain_errors / plain_widths
    ratio, error_ratio, root = np.exp(logarithms.mean()), ours.mean() / theirs.mean(), np.sqrt(len(rows))
    return {
        "runs": len(rows),
        "half-width ratio": f"{ratio:.2f} ± {ratio * logarithms.std() / root:.2f}",
        "error ratio": f"{error_ratio:.2f} ± {(ours - error_ratio * theirs).std() / theirs.mean() / root:.2f}",
        "covered": f"{np.mean(errors <= widths):.1%} ({np.mean(theirs <= 1):.1%})",
        "worst, in half-widths": f"{(errors / widths).max():.1f} ({theirs.max():.1f})",
        "overruled": f"{np.mean([row['with']['overruled'] for row in rows]):.1%}",
        "target's share": "{:.0%} ({:.0%})".format(
            *(np.mean([row[side]["target_share"] for row in rows]) for side in ("with", "without"))
        ),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--set", choices=SETS, default="any")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--shots", type=int, default=20_000)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--label", default="rows", help="keeps the rows of one version apart from another's")
    options = parser.parse_args()
    if options.set != "small" and set(options.cases) != {"same"}:
        parser.error("only the devices of --set small can be changed: give that, or --cases same")
    path = ROOT / "output" / "saved_noise" / f"{options.label}-{options.set}-{options.shots}.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    seeds, rows = range(options.first, options.first + options.count), [*map(json.loads, path.read_text().splitlines())]
    for seed in seeds:
        done = {row["case"] for row in rows if row["seed"] == seed}
        if left := [case for case in options.cases if case not in done]:
            rows += (new := rows_of(seed, options.set, left, options.shots))
            with path.open("a") as file:
                file.writelines(json.dumps(row) + "\n" for row in new)
    print_table([row for row in rows if row["seed"] in seeds])


def print_table(rows):
    cases = dict.fromkeys(row["case"] for row in rows)
    table = {case: summary([row for row in rows if row["case"] == case]) for case in cases}
    columns = list(next(iter(table.values())))
    print(f"In brackets: without the noise.\n\n| case | {' | '.join(columns)} |\n|{' --- |' * (1 + len(columns))}")
    for case, figures in table.items():
        print(f"| {case} | {' | '.join(map(str, figures.values()))} |")


if __name__ == "__main__":
    main()
