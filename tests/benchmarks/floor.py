"""The mean error of an estimator that is told the true damping, and spends every shot on the target."""

import numpy as np

from cdrframework import Task
from cdrframework.raw import measure_all, place
from cdrplugins.executors import NoisyPauli
from cdrplugins.simulators import PauliPropagation

_SHOTS = 20_000


def floor_for_one_shot(case, executor):
    """Shots go to the settings as their standard deviations do. The damping is that of the twirled device."""
    placed = place(Task(case.circuit, case.observable), executor)
    wanted = [(placed.template, setting, _SHOTS) for setting in placed.settings]
    is_twirled = isinstance(executor, NoisyPauli)
    twirled = executor if is_twirled else NoisyPauli(executor.noise)
    sampled = measure_all(wanted, executor, 0, None)
    averaged = measure_all([(*one[:2], 10**12) for one in wanted], twirled, 0, None)
    deviation = overlap = norm = 0.0
    for setting, weights, shots, means in zip(placed.settings, placed.coefficients, sampled, averaged, strict=True):
        noisy = means.term_means(setting)
        if is_twirled:
            deviation += np.sqrt(weights**2 @ (1 - noisy**2))
        else:
            deviation += 2 * (weights @ np.unpackbits(shots.term_parities(setting), axis=1, count=_SHOTS)).std()
        evaluate = PauliPropagation(cutoff=1e-5, max_paulis=4000).prepare(placed.template, setting.paulis)
        exact = evaluate(placed.template.angles[np.newaxis])[0]
        overlap, norm = overlap + weights**2 @ (exact * noisy), norm + weights**2 @ exact**2
    return np.sqrt(2 / np.pi) * deviation * norm / overlap
