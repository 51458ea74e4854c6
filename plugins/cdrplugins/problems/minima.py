"""Searches for low local minima of the QAOA energy."""

import math
from collections.abc import Callable

import numpy as np

from cdrframework import FloatArray
from cdrplugins.problems.free_fermions import qaoa_energy

_LOW = 0.05
_NOISY_ITERATIONS = 12


def low_minima(qubits: int, layers: int, g: float, count: int, rng: np.random.Generator) -> list[FloatArray]:
    """The lowest of distinct energy, within 5% of the best.

    Few layers have only a few such energies. The list is then filled with minima that share an energy by
    symmetry, but have other angles and so other noise.
    """
    from scipy.optimize import minimize

    periods = np.tile([math.pi, math.pi / abs(g)], layers)
    found: list[tuple[float, FloatArray]] = []
    # With many layers nearly every start ends low, and each takes long.
    for _ in range(max(2 * count, 20 * count // layers, 80 // layers)):
        start = rng.uniform(-0.5, 0.5, 2 * layers) * periods
        end = minimize(
            qaoa_energy, start, (qubits, g), "BFGS", jac=True, options={"gtol": 1e-7 * qubits, "maxiter": 400}
        )
        found.append((round(end.fun, 6), (end.x + periods / 2) % periods - periods / 2))
    found.sort(key=lambda minimum: minimum[0])
    best = found[0][0]

    chosen: list[tuple[float, FloatArray]] = []
    for wants_new_energy, highest in (
        (True, best + _LOW * abs(best)),
        (False, best + _LOW * abs(best)),
        (False, math.inf),
    ):
        for energy, parameters in found:
            is_new = all(
                np.abs(parameters - other).max() > 1e-2
                and (abs(energy - level) > 1e-5 * qubits or not wants_new_energy)
                for level, other in chosen
            )
            if is_new and energy <= highest and len(chosen) < count:
                chosen.append((energy, parameters))
    chosen.sort(key=lambda minimum: minimum[0])
    # Rounded, so that a stored run is still recognised on a machine whose last bits differ.
    return [np.round(parameters, 5) for _, parameters in chosen]


def refine(parameters: FloatArray, energies_at: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Descends to the nearby minimum of a noisy energy, with each gradient's points as one batch."""
    from scipy.optimize import minimize

    step = 1e-3
    nudges = step * np.eye(len(parameters))

    def energy_and_gradient(point: FloatArray) -> tuple[float, FloatArray]:
        energies = energies_at(np.vstack([point, point + nudges, point - nudges]))
        higher, lower = energies[1:].reshape(2, -1)
        return float(energies[0]), (higher - lower) / (2 * step)

    bounds = np.column_stack([parameters - 0.2, parameters + 0.2])
    limits = {"maxfun": _NOISY_ITERATIONS, "ftol": 1e-6}
    end = minimize(energy_and_gradient, parameters, method="L-BFGS-B", jac=True, bounds=bounds, options=limits)
    return np.asarray(np.round(end.x, 5))
