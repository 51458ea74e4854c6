"""The paper's hardware experiment on FakeAlmadenV2's calibration, and ZNE on the same circuits."""

import attrs
import numpy as np
from paper_runs import arguments, figure, minima, papers_chain, relative_errors, solve

from cdrframework import plots
from cdrframework.zne import extrapolate
from cdrplugins.executors import NoisyMPS

BEST_LINE = (0, 1, 2, 3, 8, 9, 14, 13, 18, 17, 16, 11, 12, 7, 6, 5)

options = arguments(__doc__)
qubits = 6 if options.quick else 16
with figure(options.output / "almaden.png", 1, 3) as (energies, comparison, training):
    device = NoisyMPS("fake_almaden", layout=BEST_LINE[:qubits])
    points = minima(qubits, 2, options.quick)
    chain = papers_chain(points, options.quick)
    solution = solve(points, attrs.evolve(chain, circuits=min(chain.circuits, 63)), device)
    errors = {"noisy": relative_errors(solution, "noisy"), "CDR": relative_errors(solution)}

    # The paper's ZNE: four stretch factors, two settings and 212992 shots each.
    extrapolations = [
        extrapolate(one.tasks[0].circuit, one.tasks[0].observable, device, shots=4 * 2 * 212_992, seed=1)
        for one in points.found
    ]
    exact = np.array([one.exact for one in points.found])
    errors["readout\ncorrected"] = np.abs(np.array([one.noisy[0] for one in extrapolations]) / exact - 1)
    for fit in ("linear", "quadratic", "cubic", "exponential"):
        errors[f"ZNE\n{fit[:4]}."] = np.abs(np.array([one.values[fit] for one in extrapolations]) / exact - 1)

    plots.plot_instances(solution, energies, divisor=qubits).set_ylabel("energy per qubit")
    plots.plot_training(solution.instances[0].results[0], training)
    for position, (name, values) in enumerate(errors.items()):
        comparison.semilogy([position] * len(values), values, "o", markersize=4, color="tab:gray")
        comparison.semilogy(position, values.mean(), "_", markersize=22, color="black")
        print(f"{' '.join(name.split()):<20} mean {values.mean():.4f}, largest {values.max():.4f}")
    comparison.set_xticks(range(len(errors)), list(errors), fontsize=8)
    comparison.set_ylabel("relative error (bar: mean)")
