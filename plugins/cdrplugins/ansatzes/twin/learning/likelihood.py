"""The chance of the training data, given the parameters theta: the letters' exponents, and then the conditions."""

from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.learning import heating
from cdrplugins.ansatzes.twin.learning.observations import Observations
from cdrplugins.kernels.noise_learning.gram import gram_matrix

# Heating times a rate is not linear. With no misfit at all, exact means would be fitted to the error of its tangent.
_MISFITS = np.geomspace(1e-4, 2, 44)
_FADED, _FAINTEST, _DEVIATIONS, _SMALLEST_VARIANCE = 15.0, 4.0, 5.0, 1e-13


class Tangent(NamedTuple):
    """The observations' `exponents` E at some theta, and dE / d theta."""

    exponents: FloatArray
    slopes: Any


def tangent_at(theta: FloatArray, seen: Observations, further: int) -> Tangent:
    """No observation depends on the `further` unknowns at the end of theta."""
    from scipy import sparse

    # E = g_gates (plain + g_level added + weights . heated) . exponents + g_final final . exponents,
    # where g_gates and g_final are 1 for the latest data
    size, theta = seen.plain.shape[1], theta[: len(theta) - further]
    exponents, fold_factors, factors, changes = np.split(theta, [size, -2 - heating.FACTORS, -2])
    fold_factors, weights = np.append(1, fold_factors), factors - 1
    of_gates, of_final = np.where(seen.is_earlier, changes[:, np.newaxis], 1.0)
    plain, added, final, *heated = (counts @ exponents for counts in (seen.plain, seen.added, seen.final, *seen.heated))
    gates = plain + fold_factors[seen.levels] * added + weights @ heated
    of_fold_factors = np.eye(len(fold_factors))[seen.levels, 1:].T * added
    of_changes = np.array([gates, final]) * seen.is_earlier
    of_conditions = sparse.csr_array(np.vstack([of_gates * of_fold_factors, of_gates * heated, of_changes]).T)
    counts = seen.plain + _rows_scaled(seen.added, fold_factors[seen.levels])
    counts += weights[0] * seen.heated[0] + weights[1] * seen.heated[1]
    counts = _rows_scaled(counts, of_gates) + _rows_scaled(seen.final, of_final)
    slopes = sparse.hstack([counts, of_conditions], format="csr")
    slopes.resize(len(plain), len(theta) + further)
    return Tangent(np.clip(of_gates * gates + of_final * final, -1, _FADED), slopes)


def _rows_scaled(matrix: Any, factors: FloatArray) -> Any:
    if (factors == 1).all():
        return matrix
    scaled = matrix.copy()
    scaled.data *= np.repeat(factors, np.diff(matrix.indptr))
    return scaled


def normal_equations(
    theta: FloatArray, tangent: Tangent, seen: Observations, misfit: float, is_first: bool, matrix: FloatArray
) -> FloatArray:
    """A' C^-1 r, for slopes A and residuals r of the exponents with covariance C. It sets `matrix` to A' C^-1 A."""
    from scipy import sparse

    from cdrplugins.kernels.noise_learning.whitening_kernel import whitening

    near, residuals = _residuals(tangent, seen)
    by_code, (blocks, starts, codes) = seen.counts @ np.maximum(theta[: seen.counts.shape[1]], 0), seen.passes
    # In the first round no noise is known, and so none that two paths share.
    passes = blocks, starts * (not is_first), codes
    variances = seen.shots, _of_shots(near, seen), (misfit * near) ** 2
    columns, entries = whitening(*passes, by_code, *variances, misfit, constants.OWN_NOISE, seen.has_bits)
    # Paths far below their shot noise say next to nothing, and are the dearest.
    rows = np.nonzero(entries * (variances[1] < _FAINTEST)[:, np.newaxis])
    white = sparse.csr_array((entries[rows], (rows[0], columns[rows])), shape=(len(near), len(near)))
    slopes = white @ tangent.slopes
    gram_matrix(slopes, matrix)
    return np.asarray(white @ residuals @ slopes)


def _residuals(tangent: Tangent, seen: Observations) -> tuple[FloatArray, FloatArray]:
    """exp(-E) is linearised at the exponent nearest to E that the measurement allows, so that no step overshoots."""
    reach = _DEVIATIONS / np.sqrt(seen.shots) / seen.signals
    lowest, highest = (-np.log(np.clip(seen.dampings + shift, np.exp(-_FADED), 2)) for shift in (reach, -reach))
    near = np.clip(tangent.exponents, lowest, highest)
    return near, near - tangent.exponents + 1 - seen.dampings * np.exp(near)


def _of_shots(exponents: FloatArray, seen: Observations) -> FloatArray:
    """The variance of the measured damping over the expected one. A few errors may be expected where none were seen."""
    relative = np.exp(2 * np.maximum(exponents, 0)) / seen.signals**2
    return np.asarray((relative - 1 + 8 / seen.shots) / seen.shots + _SMALLEST_VARIANCE)


def misfit_of(tangent: Tangent, seen: Observations, fitted: FloatArray, before: float, usual: float) -> float:
    """Its posterior mean. `fitted` is the posterior variance of each exponent, under the misfit from `before`."""
    near, residuals = _residuals(tangent, seen)
    of_shots, squares = _of_shots(near, seen), near**2
    # Of each residual's variance V, the fit leaves the share 1 - fitted / V (MacKay, 1992).
    left = np.maximum(1 - fitted / (of_shots + before**2 * squares), 0)
    variances = of_shots + _MISFITS[:, np.newaxis] ** 2 * squares
    belief = -(np.log(variances) @ left + (1 / variances) @ residuals**2) / 2
    belief -= 2 * np.log1p(np.log(_MISFITS / usual) ** 2 / 3)
    return float(np.average(_MISFITS, weights=np.exp(belief - belief.max())))
