"""Extrapolation by others, on a `TwirledDevice`, whose noise needs no twirl."""

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from cdrframework import Task, noisy_values
from cdrframework.zne import _fits, extrapolate
from tests.benchmarks.judge.twirled_device import TwirledDevice

# The lowest three of IBM's five default levels. Higher ones would add bias.
_PEA_LEVELS, _PEA_LEARNING = (1, 1.5, 2), 0.3


def zne(problem, seed):
    """Folds to level 3, corrects readout, and fits an exponential."""
    circuit, observable, device = problem.circuit, problem.observable, problem.executor.device
    return _chosen(extrapolate(circuit, observable, device, shots=problem.shots, noise_scales=(1, 3), seed=seed).values)


def pea(problem, seed):
    """IBM's probabilistic error amplification at its best: it pays for learning the noise, and is then told it."""
    device, observable = problem.executor.device, problem.observable
    contrasts = np.where(observable.paulis.z, 1 - 2 * device.noise.readout[:, 0], 1).prod(axis=1)
    tasks = [Task(problem.circuit, SparsePauliOp(observable.paulis, observable.coeffs / contrasts))]
    louder = [device, *(TwirledDevice(device.noise.amplified(one), device.trajectories) for one in _PEA_LEVELS[1:])]
    shots = int((1 - _PEA_LEARNING) * problem.shots / len(louder))
    values = [noisy_values(tasks, one, shots=shots, seed=3 * seed + at)[0] for at, one in enumerate(louder)]
    return _chosen(_fits(np.array(_PEA_LEVELS), np.array(values)))


def _chosen(fits):
    return fits.get("exponential", fits["linear"])


RIVALS = {"ZNE": zne, "PEA": pea}
