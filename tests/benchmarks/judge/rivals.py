"""Extrapolation by others, on a `TwirledDevice`, whose noise needs no twirl."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from scipy import stats

from cdrframework import Task, noisy_values
from cdrframework.zne import _fits, extrapolate
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.judge.twirled_device import TwirledDevice

# The lowest three of IBM's five default levels. Higher ones would add bias.
PEA_LEVELS, PEA_LEARNING = (1, 1.5, 2), 0.3


def zne(problem, seed):
    """Folds to level 3, corrects readout, and fits an exponential."""
    circuit, observable, device = problem.circuit, problem.observable, problem.executor.device
    return _chosen(extrapolate(circuit, observable, device, shots=problem.shots, noise_scales=(1, 3), seed=seed).values)


def pea(problem, seed):
    """IBM's probabilistic error amplification at its best: it pays for learning the noise, and is then told it."""
    device, observable = problem.executor.device, problem.observable
    contrasts = np.where(observable.paulis.z, 1 - 2 * device.noise.readout[:, 0], 1).prod(axis=1)
    tasks = [Task(problem.circuit, SparsePauliOp(observable.paulis, observable.coeffs / contrasts))]
    louder = [device, *(TwirledDevice(device.noise.amplified(one), device.trajectories) for one in PEA_LEVELS[1:])]
    shots = int((1 - PEA_LEARNING) * problem.shots / len(louder))
    values = [noisy_values(tasks, one, shots=shots, seed=3 * seed + at)[0] for at, one in enumerate(louder)]
    return _chosen(_fits(np.array(PEA_LEVELS), np.array(values)))


def _chosen(fits):
    return fits.get("exponential", fits["linear"])


def rivals_errors(seed, name):
    problem = draw_problem(seed, name)
    return {"seed": seed, "ZNE": zne(problem, seed) - problem.exact, "PEA": pea(problem, seed) - problem.exact}


def print_comparison(rows, rivals):
    """Ratios are geometric means. The better rival is chosen anew for each problem."""
    print(
        "| family | runs | raw | twin's own value | ZNE | PEA | error | over ZNE's | over the better rival's | covered "
        "| half-width | worst, in half-widths |\n|" + " --- |" * 12
    )
    for family in (*sorted({row["strata"]["family"][0] for row in rows}), "all"):
        own = [row | rivals[row["seed"]] for row in rows if family in (row["strata"]["family"][0], "all")]
        keys = "raw", "classical_error", "ZNE", "PEA", "error", "half_width"
        *_, of_zne, of_pea, errors, widths = sizes = np.abs([[row[key] for row in own] for key in keys])
        cells = [family, len(own), *(f"{one.mean():.4f}" for one in sizes[:-1])]
        cells += [f"{stats.gmean(errors / one):.2f}" for one in (of_zne, np.minimum(of_zne, of_pea))]
        cells += [(errors <= widths).sum(), f"{widths.mean():.4f}", f"{(errors / widths).max():.2f}"]
        print(f"| {' | '.join(map(str, cells))} |")
