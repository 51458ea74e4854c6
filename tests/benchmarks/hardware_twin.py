"""The twin on two public hardware sets, trained on their Clifford points alone.

    python -m tests.benchmarks.hardware_twin

The sets have means, but no single shots and no readout data. Nominal shot counts stand in for Eagle.
"""

import json

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from scipy import optimize

from cdrframework import Experiment, Measurement, Setting, Template, TrainingSet, nearest_clifford, parse_observable
from cdrframework.circuits.folding import fold
from cdrplugins.ansatzes import Twin
from cdrplugins.simulators import PauliPropagation
from tests.benchmarks.hardware_fits import print_row, read
from tests.benchmarks.wide_cases import edges_of
from tests.shared_data import DATA


def assess(template, observable, gains, clifford, target, shots):
    """`clifford` has the circuit's angles, its exact values, and its measured ones by gain and term."""
    angles, exact, levels = clifford
    paulis, coefficients = observable.paulis, observable.coeffs.real
    experiment = Experiment(
        qubits=tuple(range(template.num_qubits)),
        templates=tuple(fold(template, gain) for gain in gains),
        paulis=paulis,
        groups=(tuple(range(len(paulis))),),
        is_twirled=True,
        classical_seconds=0.1,
        outcomes=[[[[Measurement.from_means(means, shots)]] for means in levels]],
        readout_setting=Setting(paulis),
        readout=(),
        target_variance=lambda weights: float((weights**2 * (1 - target**2)).sum() / shots),
    )
    training = TrainingSet(
        labels=tuple(paulis.to_labels()),
        coefficients=coefficients,
        noise_scales=gains,
        angles=[angles],
        exact=[exact],
        levels=[levels],
        shots=np.full((1, *target.shape), shots),
        target=target,
        target_shots=np.full(target.shape, shots),
        experiment=experiment,
    )
    fit = Twin().fit(training)
    return fit.predict(target[np.newaxis])[0], fit.assess


def outcome(value, assessment, truth):
    return abs(value - truth), 1.96 * np.sqrt(assessment.variance), bool(assessment.warnings)


def report(name, trials):
    raw, rescaled, outcomes = zip(*trials, strict=True)
    print_row(
        f"{name} ({len(raw)}; over the Clifford point's damping: {np.mean(rescaled):.3f})", np.mean(raw), outcomes
    )


def _with_mean(damping, met):
    """Dampings whose exponents go as the gates that each term has `met`."""
    return np.exp(-met * optimize.brentq(lambda rate: np.exp(-rate * met).mean() - damping, 0, 10))


def eagle(gains):
    """Its gains come from inserted errors, and not from folding, which is what the twin takes them for."""
    layout, rows = json.loads((DATA / "eagle127" / "circuit.json").read_text()), read("eagle127")
    texts = layout["observables"] | {"magnetisation": " + ".join(f"{1 / 127!r} Z{qubit}" for qubit in range(127))}
    circuit = QuantumCircuit(127)
    for _ in range(layout["steps"]):
        circuit.rx(0.5, circuit.qubits)
        for pair in (pair for layer in layout["layers"] for pair in layer):
            circuit.sdg(pair)
            circuit.cz(*pair)
    template, degrees = Template.from_circuit(circuit), np.bincount(np.concatenate(layout["layers"]).ravel())
    for name in dict.fromkeys(row["observable"] for row in rows):
        observable, own = (
            parse_observable(texts[name], num_qubits=127),
            [row for row in rows if row["observable"] == name],
        )
        angles, exact = (np.array([float(row[key]) for row in own]) for key in ("theta_h", "exact"))
        means = np.array([[float(row[f"noisy_gain{gain}"]) for gain in gains] for row in own])
        strongest, trials, weights = np.abs(exact).argmax(), [], observable.coeffs.real
        row, sign = np.full(len(template.angles), nearest_clifford(angles[strongest])), np.round(exact[strongest])
        # Only the mean of the magnetisation's terms is published. Were they all taken to be equal, that would show
        # noise which does not come from the gates. So they differ from the mean as on a device with equal pairs.
        met = (observable.paulis.x | observable.paulis.z) @ degrees
        dampings = np.array([_with_mean(sign * one, met) for one in means[strongest]])
        clifford = row, np.full(len(observable), sign), sign * dampings
        terms_at = PauliPropagation().prepare(template, observable.paulis) if len(weights) > 1 else None
        for angle, truth, measured in list(zip(angles, exact, means, strict=True))[1:-1]:
            at_angle = template.with_angles(np.full(len(row), angle))
            pattern = dampings * (terms_at(at_angle.angles[np.newaxis]) if terms_at else 0)
            target = measured[:, np.newaxis] + pattern - pattern.mean(axis=1, keepdims=True)
            values, account = assess(at_angle, observable, gains, clifford, target, 128_000)
            raw, rescaled = measured[0], measured[0] * exact[strongest] / means[strongest, 0]
            trials.append((abs(raw - truth), abs(rescaled - truth), outcome(weights @ values, account(weights), truth)))
        report(f"Eagle {name}, gains {gains}", trials)


def brisbane():
    """The Clifford circuit has signal at even depths."""
    rows = read("brisbane100")
    # With only five twirls, values scatter far beyond their shots. The Clifford circuits without signal show how far.
    zeros = [
        float(row[gain])
        for row in rows
        if row["circuit"] == "0" and int(row["steps"]) % 2
        for gain in ("gain1", "gain3")
    ]
    shots = round(1 / np.mean(np.square(zeros)))
    for steps in range(2, 11, 2):
        circuit = QuantumCircuit(100)
        for _ in range(steps):
            circuit.rx(0.5, circuit.qubits)
            for edge in edges_of("line", 100):
                circuit.rzz(0.25, *edge)
        template, trials = Template.from_circuit(circuit), []
        points = []
        for number in range(50):
            own = [row for row in rows if (int(row["steps"]), int(row["circuit"])) == (steps, number)]
            angles = np.where(template.angles == 0.5, float(own[0]["rx_angle"]), float(own[0]["rzz_angle"]))
            exact, *measured = (np.array([float(row[key]) for row in own]) for key in ("exact", "gain1", "gain3"))
            points.append((angles, exact, np.array(measured)))
        observable = SparsePauliOp.from_sparse_list([("Z", [int(row["qubit"])], 1) for row in own], 100)
        clifford = nearest_clifford(points[0][0]), *points[0][1:]
        for angles, exact, target in points[1:]:
            values, account = assess(template.with_angles(angles), observable, (1, 3), clifford, target, shots)
            rescaled = target[0] * clifford[1] / clifford[2][0]
            trials += [
                (abs(target[0, term] - truth), abs(rescaled[term] - truth), outcome(values[term], account(unit), truth))
                for term, (unit, truth) in enumerate(zip(np.eye(len(exact)), exact, strict=True))
            ]
        report(f"Brisbane, {steps} steps", trials)


if __name__ == "__main__":
    print("| data (values) | raw error | error | covered | half-width | warned |\n|" + " --- |" * 6)
    eagle((1,))
    eagle((1, 1.2, 1.6))
    brisbane()
