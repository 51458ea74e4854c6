"""Learns the rates of an `ErrorModel` from observations, with priors that pool over pairs and letters."""

from typing import Any

import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin.observations import Observations
from cdrplugins.kernels.propagation.error_model import KINDS, ErrorModel, Spread
from cdrplugins.kernels.propagation.information import Information

# The widths of the prior on each kind's mean rate, in the order of KINDS.
_WIDTHS = np.array([0.03, 1e-3, 1e-3, 3e-3, 0.1, 0.2, 1e-3])
_ROUGH_ROUNDS, _FEWEST_ROUNDS, _MOST_ROUNDS = 2, 4, 16
# In squared standard deviations, over all observations. The next step would be a small share of it.
_SETTLED_STEP = 10.0
_SMALLEST_VARIANCE = 1e-14
# The share by which the noise may have changed since the earlier calls.
_LIKELY_CHANGE = 0.25


class LearntNoise:
    """The posterior of the rates, as a Gaussian.

    `misfit` is how far a path's exponent is from the model's beyond shot noise, as a share of it. Where some data are
    from earlier calls, they give the pattern of the rates, and the latest their size. `is_outdated` says that this
    has changed too much to trust the pattern. `has_settled` is False where the fit was still moving at its end.
    """

    def __init__(self, model: ErrorModel, seen: Observations) -> None:
        self._model, self._seen, self.typical_counts = model, seen, seen.typical
        self.misfit, self._is_exact = 0.05, bool(np.isinf(seen.shots).all())
        self.rates: FloatArray
        means, errors = self._fit_means()
        self.rates = model.means() @ means
        sizes = dict(zip(KINDS, np.hypot(means, errors), strict=True))
        widths = np.maximum(_WIDTHS * (np.array(KINDS) != "folded"), 0.1 * sizes["pair"])
        of_pairs = np.full(len(model.pairs), sizes["pair"])
        for turn in range(_MOST_ROUNDS):
            spread = Spread(0.6 * sizes["pair"], 0.25 * of_pairs, sizes["gate"], sizes["waiting"], sizes["readout"])
            self._prior = model.prior(widths, spread)
            step = self._step(is_rough=turn < _ROUGH_ROUNDS)
            # Rates far above their kind's mean, as on a device's worst qubits, take more rounds to reach.
            self.has_settled = turn + 1 >= _FEWEST_ROUNDS and step < _SETTLED_STEP
            if self.has_settled:
                break
            of_pairs = np.maximum(self.rates[model.places["pair"]].reshape(-1, 15).mean(axis=1), 0.5 * sizes["pair"])
            self._rescale(self._information.degrees_used())
        self._size_errors, self.is_outdated = np.zeros((0, len(self.rates))), False
        if seen.is_earlier.any():
            self._catch_up()

    def covariance(self, gradients: FloatArray) -> FloatArray:
        """Of the quantities that have these rows as their gradients in the rates."""
        wanted = np.ascontiguousarray((gradients @ self._prior).T)
        solved = self._information.solve(wanted)
        # The observations' own pulls on each quantity, whose correlations the fit has not weighed.
        pulls = np.sqrt(self._weights)[:, np.newaxis] * (self._design @ solved)
        wanted[self._information.learnt] = solved[self._information.learnt]
        covariance, start = wanted.T @ wanted, 0
        for block in self._seen.correlations:
            own = pulls[start : (start := start + len(block))]
            covariance += own.T @ (block @ own)
        of_sizes = gradients @ self._size_errors.T
        return np.asarray(covariance + of_sizes @ of_sizes.T)

    def shared_errors(self, gradient: FloatArray) -> FloatArray:
        """What one standard deviation of each independent unknown does to a quantity with this gradient."""
        return np.concatenate([self._information.whitened(gradient @ self._prior), self._size_errors @ gradient])

    @property
    def typical_exponents(self) -> FloatArray:
        """Of the gates' damping on an average path of the training circuits, by level."""
        return np.asarray(self.typical_counts @ self.rates)

    def is_learnt(self) -> Any:
        """For each pair, whether the data have shown its rate."""
        touched = np.sqrt(self._weights) @ abs(self._seen.counts)
        return touched[self._model.places["pair"]].reshape(-1, 15).sum(axis=1) > 0

    def _catch_up(self) -> None:
        """Scales the gates' rates, and the readout's, to fit the latest data."""
        seen, exponents = self._seen, self._seen.counts @ self.rates
        is_final = np.zeros(len(self.rates), dtype=bool)
        is_final[self._model.places["readout"]] = is_final[self._model.places["constant"]] = True
        parts = np.array([~is_final, is_final]) * self.rates
        pointed, weights = self._linearised(exponents, is_rough=False)
        roots = np.sqrt(weights * ~seen.is_earlier)
        design, prior = roots[:, np.newaxis] * (seen.counts @ parts.T), np.eye(2) / _LIKELY_CHANGE**2
        inverse = np.linalg.pinv(design.T @ design + prior, rcond=1e-15)
        changes = inverse @ design.T @ (roots * (pointed - exponents))
        blocks = np.split(design, np.cumsum([len(block) for block in seen.correlations])[:-1])
        scatter = sum(own.T @ block @ own for own, block in zip(blocks, seen.correlations, strict=True))
        variances, axes = np.linalg.eigh(inverse @ (scatter + prior) @ inverse)
        errors = (axes * np.sqrt(np.maximum(variances, 0))).T
        self.rates, self._size_errors = self.rates + changes @ parts, errors @ parts
        self.is_outdated = bool(
            (np.abs(changes) > np.maximum(3 * np.linalg.norm(errors, axis=0), _LIKELY_CHANGE)).any()
        )

    def _variances(self, exponents: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Of each damping: from shots, and from a misfit of one. Weights from the measured value would be biased."""
        seen, expected = self._seen, np.exp(-np.maximum(exponents, 0))
        of_shots = (1 - (seen.signals * expected) ** 2 + 4 / np.sqrt(seen.shots)) / seen.shots / seen.signals**2
        return of_shots + _SMALLEST_VARIANCE, (expected * (np.abs(exponents) + 0.02)) ** 2

    def _linearised(self, exponents: FloatArray, is_rough: bool) -> tuple[FloatArray, FloatArray]:
        """The exponents that the data point to, and their weights."""
        of_shots, of_misfit = self._variances(exponents)
        variances, measured = of_shots + self.misfit**2 * of_misfit, self._seen.dampings
        expected = np.exp(-np.clip(exponents, -1, 30))
        pointed = exponents + 1 - measured / expected
        if is_rough:
            # Far from the answer, a tangent overshoots where the logarithm does not.
            is_clear = measured > 5 * np.sqrt(of_shots)
            pointed[is_clear], expected[is_clear] = -np.log(measured[is_clear]), measured[is_clear]
        return pointed, expected**2 / variances

    def _fit_means(self) -> tuple[FloatArray, FloatArray]:
        design = (self._seen.counts @ self._model.means()).toarray() * _WIDTHS
        scaled, covariance = np.zeros(len(KINDS)), np.eye(len(KINDS))
        for turn in range(12):
            pointed, weights = self._linearised(design @ scaled, is_rough=turn < 8)
            covariance = np.linalg.pinv(np.eye(len(KINDS)) + design.T @ (weights[:, np.newaxis] * design), rcond=1e-15)
            scaled = covariance @ (design.T @ (weights * pointed))
            if self._is_exact and turn >= 4:
                self.rates = self._model.means() @ (scaled * _WIDTHS)
                self._rescale(0)
        return scaled * _WIDTHS, np.sqrt(np.abs(np.diag(covariance))) * _WIDTHS

    def _step(self, is_rough: bool) -> float:
        """Returns how far it has moved the fitted exponents, in squared standard deviations."""
        before = self._seen.counts @ self.rates
        pointed, self._weights = self._linearised(before, is_rough)
        self._design = self._seen.counts @ self._prior
        self._information = Information(self._design, self._weights)
        self.rates = self._prior @ self._information.solve((self._weights * pointed) @ self._design)
        return float(self._weights @ (self._seen.counts @ self.rates - before) ** 2)

    def _rescale(self, degrees_used: float) -> None:
        """Sets the misfit so that the residuals are as large as they should be."""
        exponents = self._seen.counts @ self.rates
        squares = (self._seen.dampings - np.exp(-np.clip(exponents, -1, 30))) ** 2
        freedom = len(squares) - degrees_used
        if freedom < 4 and not self._is_exact:
            return
        of_shots, of_misfit = self._variances(exponents)
        misfits = np.concatenate([[0], np.geomspace(1e-9, 1e-3, 6, endpoint=False), np.geomspace(1e-3, 3, 36)])
        is_enough = [(squares / (of_shots + misfit**2 * of_misfit)).sum() <= max(freedom, 1) for misfit in misfits[:-1]]
        self.misfit = float(misfits[[*is_enough, True].index(True)])
