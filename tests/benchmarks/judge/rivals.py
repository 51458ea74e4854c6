"""Extrapolation by others, on a device whose noise needs no twirl."""

import numpy as np
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp

from cdrframework import Task, noisy_values
from cdrframework.zne import _fits, extrapolate
from tests.benchmarks.judge.problems import draw_problem
from tests.benchmarks.judge.twirled_device import TwirledDevice

# The lowest three of IBM's five default levels. Higher ones would add bias.
PEA_LEVELS, PEA_LEARNING = (1, 1.5, 2), 0.3


def zne(problem, seed):
    """Folds to level 3, and fits an exponential. It is told the readout error."""
    task, device = (problem.circuit, _with_readout_undone(problem)), problem.executor.device
    found = extrapolate(*task, device, shots=problem.shots, noise_scales=(1, 3), correct_readout=False, seed=seed)
    return _chosen(found.values)


def _with_readout_undone(problem):
    paulis, misreads = problem.observable.paulis, problem.executor.device.noise.readout
    contrasts = np.where(paulis.x | paulis.z, 1 - misreads.sum(axis=1), 1).prod(axis=1)
    return SparsePauliOp(paulis, problem.observable.coeffs / contrasts)


def pea(problem, seed):
    """IBM's probabilistic error amplification at its best: it pays for learning the noise, and is then told it."""
    device, tasks = problem.executor.device, [Task(problem.circuit, _with_readout_undone(problem))]
    louder = [device, *(TwirledDevice(device.noise.amplified(one), device.trajectories) for one in PEA_LEVELS[1:])]
    shots = int((1 - PEA_LEARNING) * problem.shots / len(louder))
    values = [noisy_values(tasks, one, shots=shots, seed=3 * seed + at)[0] for at, one in enumerate(louder)]
    return _chosen(_fits(np.array(PEA_LEVELS), np.array(values)))[0]


def _chosen(fits):
    return fits.get("exponential", fits["linear"])


RIVALS = {"ZNE": zne, "PEA": pea}


def at_level_3(problem):
    """The device couples the pairs that the circuit has, so there is nothing to route."""
    circuit = transpile(problem.circuit, basis_gates=["rz", "sx", "x", "cx"], optimization_level=3, seed_transpiler=0)
    return problem._replace(circuit=circuit)


def rivals_row(seed, rival, name):
    problem = at_level_3(draw_problem(seed, name))
    return {"seed": seed, "error": RIVALS[rival](problem, seed) - problem.exact}
