"""The fits and their intervals on three public sets of hardware results.

    python -m tests.benchmarks.hardware_fits

None has near-Clifford training circuits of ours. None gives single shots, so a nominal number stands in for them.
"""

import csv
from collections import defaultdict
from itertools import product
from typing import NamedTuple

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework import Experiment, Gate, Measurement, Setting, Template, TrainingSet
from cdrframework.engine.correct.cross_validation import CrossValidation
from cdrframework.engine.correct.diagnosis import diagnose
from cdrframework.measuring.shot_noise import TargetShots
from cdrplugins.ansatzes import Calibration, Constant, Linear
from tests.shared_data import DATA

ANSATZES = {"constant": Constant(), "linear": Linear(), "calibration": Calibration()}
# Post-selection keeps about 4500 shots of a circuit, and a part of the energy is a mean over about eight Paulis.
HUBBARD_SHOTS = 36_000


def read(name):
    with (DATA / name / "pairs.csv").open() as file:
        return list(csv.DictReader(file))


def training_set(exact, levels, target, scales, shots):
    terms = exact.shape[1]
    return TrainingSet(
        labels=tuple("I" * (terms - 1 - term) + "Z" + "I" * term for term in range(terms)),
        coefficients=np.ones(terms),
        noise_scales=scales,
        angles=np.zeros((len(exact), 1)),
        exact=exact,
        levels=levels,
        shots=np.full(levels.shape, shots),
        target=target,
        target_shots=np.full(target.shape, shots),
    )


def with_angles(training, angles, target_angles):
    """Published means come without their circuits. A line reads only the angles, so a row of slots stands in."""
    slots = [Gate("rz", (0,), slot=slot) for slot in range(len(target_angles))]
    paulis = PauliList(training.labels)
    experiment = Experiment(
        qubits=tuple(range(paulis.num_qubits)),
        templates=(Template(paulis.num_qubits, slots, target_angles),) * len(training.noise_scales),
        paulis=paulis,
        groups=(tuple(range(len(paulis))),),
        is_twirled=False,
        classical_seconds=0.0,
        outcomes=[outcomes_of(levels, training) for levels in training.levels],
        readout_setting=Setting(paulis),
        readout=(),
        target_variance=target_shots_of(training).variance,
    )
    return attrs.evolve(training, angles=angles, experiment=experiment)


def outcomes_of(levels, training):
    return [[[Measurement.from_means(means, int(training.target_shots[0, 0]))]] for means in levels]


def target_shots_of(training):
    settings, groups = [Setting(PauliList(training.labels))], [range(len(training.labels))]
    return TargetShots(outcomes_of(training.target, training), settings, groups, np.zeros(1), 1)


def trial(ansatz, training, truth, sums):
    """Signed error, half-width and whether it warned, for each row of coefficients in `sums`."""
    measured = target_shots_of(training)
    inference = CrossValidation(ansatz, training, ansatz.fit(training))
    for weights in sums:
        variances = inference.variances(weights, measured, None)
        warnings = diagnose(training, weights, weights @ (inference.values - training.target[0]), variances)
        yield (
            weights @ (inference.values - truth),
            1.96 * np.sqrt(variances.statistical + variances.systematic),
            bool(warnings or inference.fit.warnings),
        )


def print_row(name, raw, outcomes):
    errors, widths, warned = np.abs(outcomes).T
    print(
        f"| {name} | {raw:.3f} | {errors.mean():.3f} | {(errors <= widths).mean():.0%} | "
        f"{widths.mean():.3f} | {warned.mean():.0%} |"
    )


def eagle():
    """Leaves out one angle at a time."""
    rows = read("eagle127")
    for observable in dict.fromkeys(row["observable"] for row in rows):
        of_observable = [row for row in rows if row["observable"] == observable]
        exact = np.array([[float(row["exact"])] for row in of_observable])
        levels = np.array([[[float(row[f"noisy_gain{gain}"])] for gain in (1, 1.2, 1.6)] for row in of_observable])
        for name, count in [("constant", 1), ("linear", 1), ("calibration", 1), ("linear", 3), ("calibration", 3)]:
            outcomes, gains = [], (1, 1.2, 1.6)[:count]
            for left_out in range(len(exact)):
                rest = np.arange(len(exact)) != left_out
                training = training_set(exact[rest], levels[rest, :count], levels[left_out, :count], gains, 128_000)
                outcomes += trial(ANSATZES[name], training, exact[left_out], np.eye(1))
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
        outcomes = []
        for train, test in splits:
            for row in test:
                training = training_set(exact[train], noisy[train, None], noisy[row, None], (1,), 10_000)
                outcomes += trial(ansatz, training, exact[row], np.eye(4))
        print_row(f"Algiers, {name}", raw, outcomes)


class HubbardRun(NamedTuple):
    """The parts of the energy as means of Paulis, by circuit. It is a constant plus `coefficients` times them."""

    interaction: int
    electrons: int
    coefficients: np.ndarray
    roles: np.ndarray
    angles: np.ndarray
    exact: np.ndarray
    noisy: np.ndarray

    @property
    def raw_error(self):
        return abs((self.noisy - self.exact)[self.roles == "target"].mean(axis=0) @ self.coefficients)


def hubbard_runs():
    by_run = defaultdict(list)
    for row in read("hubbard16"):
        if row["shots"] == "20000":
            by_run[int(row["U"]), int(row["n_up"]) + int(row["n_down"]), row["run"]].append(row)
    runs = []
    for (interaction, electrons, _), rows in by_run.items():
        # With the electrons counted, U n n on 8 sites is U (electrons / 2 - 2) + 2 U <ZZ>. Hops are on 8 and 6 bonds.
        constants, coefficients = [interaction * (electrons / 2 - 2), 0, 0], np.array([2 * interaction, 8, 6])
        roles = np.array([row["role"] for row in rows])
        exact, noisy = (
            (np.array([[float(row[kind + part]) for part in ("onsite", "even", "odd")] for row in rows]) - constants)
            / coefficients
            for kind in ("exact_", "")
        )
        angles = np.array([[float(row[name]) for name in ("phi", "theta_even", "theta_odd")] for row in rows])
        runs.append(HubbardRun(interaction, electrons, coefficients, roles, angles, exact, noisy))
    return runs


def hubbard_trial(ansatz, run, *, in_parts, with_nearest):
    """Each circuit also ran with its angles negated, which keeps its energy. The result is the mean of both targets."""
    size = run.coefficients.sum()
    to_terms, weights = (np.eye(3), run.coefficients) if in_parts else (run.coefficients[:, None] / size, [size])
    exact, noisy = run.exact @ to_terms, run.noisy @ to_terms
    trains = (run.roles == "train") | (with_nearest & (run.roles == "nearest"))
    outcomes = []
    for target in np.flatnonzero(run.roles == "target"):
        training = training_set(exact[trains], noisy[trains, None], noisy[target, None], (1,), HUBBARD_SHOTS)
        training = with_angles(attrs.evolve(training, coefficients=weights), run.angles[trains], run.angles[target])
        outcomes += trial(ansatz, training, exact[target], [training.coefficients])
    errors, widths, warned = np.array(outcomes).T
    return errors.mean(), widths.mean(), warned.any()


def hubbard():
    """The kernel of `calibration` was chosen on odd numbers of electrons, so the even ones have a column."""
    runs = hubbard_runs()
    raw, interactions, electrons = np.array([[run.raw_error, run.interaction, run.electrons] for run in runs]).T
    print(
        "\n| Hubbard | raw error | error | on even fillings | worst | covered | half-width | warned | worse than raw |"
    )
    print("| --- " * 9 + "|")
    for name, in_parts, with_nearest in product(("linear", "calibration"), (False, True), (False, True)):
        outcomes = np.abs(
            [hubbard_trial(ANSATZES[name], run, in_parts=in_parts, with_nearest=with_nearest) for run in runs]
        )
        title = f"{name}, {'three terms' if in_parts else 'one term'}{', with nearest' * with_nearest}"
        for interaction in (4, 8):
            chosen = interactions == interaction
            errors, widths, warned = outcomes[chosen].T
            of_even = errors[electrons[chosen] % 2 == 0]
            print(
                f"| U = {interaction}, {title} | {raw[chosen].mean():.3f} | {errors.mean():.3f} | "
                f"{of_even.mean():.3f} | {errors.max():.2f} | {(errors <= widths).mean():.0%} | "
                f"{widths.mean():.2f} | {warned.mean():.0%} | {(errors > raw[chosen]).sum()} of {len(errors)} |"
            )


if __name__ == "__main__":
    print(
        "| data and ansatz | raw error | error | covered | half-width | warned |\n| --- | --- | --- | --- | --- | --- |"
    )
    eagle()
    algiers()
    hubbard()
