"""The fits and their intervals on two public sets of hardware results.

    python -m tests.benchmarks.hardware_fits

Both are parameter sweeps and not near-Clifford training sets. Neither gives single shots, so a nominal number
stands in for them.
"""

import csv

import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework import Measurement, Setting, TrainingSet
from cdrframework.engine.infer.cross_validation import CrossValidation
from cdrframework.engine.infer.diagnosis import diagnose
from cdrframework.engine.measure.shot_noise import TargetShots
from cdrplugins.ansatzes import Calibration, Constant, Linear
from tests.shared_data import DATA

ANSATZES = {"constant": Constant(), "linear": Linear(), "calibration": Calibration()}


def read(name):
    with (DATA / name / "pairs.csv").open() as file:
        return list(csv.DictReader(file))


def trial(ansatz, exact, levels, truth, target, scales, shots):
    """Error, half-width and whether it warned, for each term."""
    terms = len(truth)
    labels = tuple("I" * (terms - 1 - term) + "Z" + "I" * term for term in range(terms))
    training = TrainingSet(
        labels=labels,
        coefficients=np.ones(terms),
        noise_scales=scales,
        angles=np.zeros((len(exact), 1)),
        exact=exact,
        levels=levels,
        shots=np.full(levels.shape, shots),
        target=target,
        target_shots=np.full(target.shape, shots),
    )
    outcomes = [[[Measurement.from_means(means, shots)]] for means in target]
    measured = TargetShots(outcomes, [Setting(PauliList(labels))], [range(terms)], np.zeros(1), 1)
    inference = CrossValidation(ansatz, training, ansatz.fit(training))
    for term, weights in enumerate(np.eye(terms)):
        variances = inference.variances(weights, measured, None)
        warnings = diagnose(training, weights, inference.values[term] - target[0, term], variances)
        yield (
            abs(inference.values[term] - truth[term]),
            1.96 * np.sqrt(variances.statistical + variances.systematic),
            bool(warnings),
        )


def print_row(name, raw, outcomes):
    errors, widths, warned = np.array(outcomes).T
    print(
        f"| {name} | {raw:.3f} | {errors.mean():.3f} | {(errors <= widths).mean():.0%} | "
        f"{widths.mean():.3f} | {warned.mean():.0%} |"
    )


def eagle():
    """Leaves out one angle at a time."""
    rows = read("eagle127")
    for observable in dict.fromkeys(row["observable"] for row in rows):
        own = [row for row in rows if row["observable"] == observable]
        exact = np.array([[float(row["exact"])] for row in own])
        levels = np.array([[[float(row[f"noisy_gain{gain}"])] for gain in (1, 1.2, 1.6)] for row in own])
        for name, count in [("constant", 1), ("linear", 1), ("calibration", 1), ("linear", 3), ("calibration", 3)]:
            outcomes = [
                outcome
                for left_out in range(len(own))
                for rest in [np.arange(len(own)) != left_out]
                for outcome in trial(
                    ANSATZES[name],
                    exact[rest],
                    levels[rest, :count],
                    exact[left_out],
                    levels[left_out, :count],
                    (1, 1.2, 1.6)[:count],
                    128_000,
                )
            ]
            print_row(
                f"Eagle {observable}, {name}{', three gains' * (count > 1)}",
                np.abs(levels[:, 0] - exact).mean(),
                outcomes,
            )


def algiers():
    """For each depth, trains on the first 50 circuits and tests on the rest."""
    rows = read("algiers4")
    depths = np.array([row["trotter_steps"] for row in rows])
    exact, noisy = (
        np.array([[float(row[f"{kind}_z{qubit}"]) for qubit in range(4)] for row in rows])
        for kind in ("exact", "noisy")
    )
    splits = [np.split(np.flatnonzero(depths == depth), [50]) for depth in np.unique(depths)]
    raw = np.abs(noisy - exact)[np.concatenate([test for _, test in splits])].mean()
    for name, ansatz in ANSATZES.items():
        outcomes = [
            outcome
            for train, test in splits
            for one in test
            for outcome in trial(ansatz, exact[train], noisy[train, None], exact[one], noisy[one, None], (1,), 10_000)
        ]
        print_row(f"Algiers, {name}", raw, outcomes)


if __name__ == "__main__":
    print(
        "| data and ansatz | raw error | error | covered | half-width | warned |\n| --- | --- | --- | --- | --- | --- |"
    )
    eagle()
    algiers()
