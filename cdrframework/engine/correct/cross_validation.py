"""How far a mitigated value may be from the truth, for an ansatz that does not say so itself."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import FloatArray, checked_floats
from cdrframework.extension.ansatz import Ansatz, Fit
from cdrframework.extension.returns import returned
from cdrframework.extension.training_set import TrainingSet
from cdrframework.measuring.shot_noise import TargetShots, variance_of_mean
from cdrframework.results.result import NORMAL_QUANTILE

_FOLDS = 8
_WEAKEST_DAMPING = 0.1
# The variance of a damping of which nothing is known but that it lies between 0 and 1.
_OF_ANY_DAMPING = 1 / 12


class Variances(NamedTuple):
    """From shots (the target's, and the training circuits' through the fit), and from the model.

    Of the first, `of_fit` is the training circuits'. Of the second, `doubtful` may be no more than their shot noise.
    `pull` is the least by which the fit has drawn the value towards the training circuits, where that is beyond chance.
    """

    statistical: float
    systematic: float
    of_fit: float
    doubtful: float
    pull: float


class CrossValidation:
    """A fit, and the same fit with each fold of the training circuits held out."""

    def __init__(self, ansatz: Ansatz, training: TrainingSet, fit: Fit) -> None:
        self._ansatz, self._training, self.fit = ansatz, training, fit
        self.values = self._predict(fit, training.target[np.newaxis])[0]
        self._gradient = slopes_of(ansatz, fit, training)

        circuits = np.arange(len(training.exact))
        fold_of = circuits % _FOLDS
        self._held_out = np.empty_like(training.exact)
        refitted = []
        for fold in range(fold_of.max() + 1):
            fit = checked_fit(ansatz, training.subset(circuits[fold_of != fold]))
            unseen = np.concatenate([training.target[np.newaxis], training.levels[fold_of == fold]])
            predictions = self._predict(fit, unseen)
            refitted.append(predictions[0])
            self._held_out[fold_of == fold] = training.exact[fold_of == fold] - predictions[1:]
        self._refitted = np.array(refitted)

    def variances(self, coefficients: FloatArray, target: TargetShots, twirl_noise: FloatArray | None) -> Variances:
        training = self._training
        weights = self._gradient * coefficients
        errors = self._held_out * coefficients
        of_sum = float(np.mean(errors.sum(axis=1) ** 2))
        of_terms = float(np.mean(errors**2, axis=0).sum())
        correlation = of_sum / of_terms if of_terms else 1.0
        of_target = target.variance(weights, correlation)
        jackknife = (len(self._refitted) - 1) * float((self._refitted @ coefficients).var())

        # Held-out errors include the training circuits' own noise, which the target does not share. Only
        # what is beyond that, and beyond the chance in measuring it, is the model's.
        if twirl_noise is None:
            independent = weights**2 * variance_of_mean(training.levels, training.shots)
            of_noise = float(independent.mean(axis=0).sum())
        else:
            of_noise = float(np.mean((weights * twirl_noise).sum(axis=(1, 2)) ** 2))
        of_model = max(0.0, of_sum - of_noise * (1 + 2 / math.sqrt(len(errors))))

        is_twirled = training.experiment.is_twirled if training.experiment else len(target.times) > 1
        share = self._ansatz.unseen_bias(is_twirled=is_twirled, is_folded=len(training.noise_scales) > 1)
        returned(self._ansatz, "ansatz.unseen_bias", share)
        pulls, dampings = self._pulls
        to_exact = np.outer(np.eye(len(training.target))[0], coefficients * (pulls != 0) / dampings)
        of_mean = (to_exact[0] ** 2 @ training.noisy.var(axis=0)) / len(errors)
        pull = abs(float(coefficients @ pulls))
        pull *= pull**2 > 4 * (target.variance(to_exact, correlation) + of_mean) + of_model
        systematic = max(of_model, pull**2) + self._unseen(coefficients, share)
        return Variances(of_target + jackknife, systematic, jackknife, min(of_model, 3 * of_noise), pull)

    def _unseen(self, coefficients: FloatArray, share: float) -> float:
        """The variance from the target's paths, whose exponents differ from the training circuits' by this share.

        One part is common to all paths, and goes with the value. But paths of either sign also stray by themselves.
        Their squares add up to 1, so that part is as large for a term near zero as for any other.
        """
        if (exponents := self._exponents) is None:
            return float(np.abs(coefficients) @ (1 - np.minimum(np.abs(self.values), 1)) / NORMAL_QUANTILE) ** 2
        common = np.maximum(np.abs(self.values) * exponents, np.abs(self.values - self._training.target[0]))
        return share**2 * float((np.abs(coefficients) @ common) ** 2 + coefficients**2 @ exponents**2)

    @cached_property
    def _exponents(self) -> FloatArray | None:
        """By term, minus the logarithm of its damping. None where the training circuits do not show any term's."""
        exact, noisy = self._training.exact, self._training.noisy
        signals, products = (exact**2).sum(axis=0), (exact * noisy).sum(axis=0)
        pooled = products.sum() / (signals.sum() + 1e-30)
        if np.mean((noisy - pooled * exact) ** 2) + 1e-12 > _OF_ANY_DAMPING * signals.sum():
            return None
        # The other terms count as one more circuit, so a term without signal takes their damping.
        return np.asarray(-np.log(np.clip((products + pooled) / (signals + 1), _WEAKEST_DAMPING**2, 1)))

    @cached_property
    def _pulls(self) -> tuple[FloatArray, FloatArray]:
        """By term: how far the value falls short of its distance from the training circuits, and the damping.

        Held-out circuits show a fit's error only for a target that is like them. A fit that shrinks towards their mean
        does well on those, and fails on any other. But noise only damps: a target that measures a distance y from
        them is y / d from them, and the damping d is at most 1, and at most what their own line allows.
        """
        training = self._training
        exact, noisy = training.exact - training.exact.mean(axis=0), training.noisy - training.noisy.mean(axis=0)
        spreads = (exact**2).sum(axis=0) + 1e-20
        slopes = (exact * noisy).sum(axis=0) / spreads
        errors = np.sqrt(((noisy - slopes * exact) ** 2).sum(axis=0) / max(len(exact) - 2, 1) / spreads)
        dampings = np.where(spreads < 1e-12, 1, np.clip(slopes + 2 * errors, _WEAKEST_DAMPING, 1))
        distances = training.target[0] - training.noisy.mean(axis=0)
        (centre,) = self._predict(self.fit, training.levels.mean(axis=0, keepdims=True))
        pulls = np.clip(centre + distances / dampings, -1, 1) - self.values
        return np.where(pulls * distances > 0, pulls, 0), dampings

    def _predict(self, fit: Fit, levels: FloatArray) -> FloatArray:
        return checked_predictions(self._ansatz, fit, levels)


def checked_fit(ansatz: Ansatz, training: TrainingSet) -> Fit:
    return returned(ansatz, "ansatz.fit", ansatz.fit(training))


def checked_predictions(ansatz: Ansatz, fit: Fit, levels: FloatArray) -> FloatArray:
    return checked_floats(fit.predict(levels), (len(levels), levels.shape[2]), f"{type(ansatz).__name__}'s predictions")


def slopes_of(ansatz: Ansatz, fit: Fit, training: TrainingSet) -> FloatArray:
    """Each estimate's slope in its own measured values, over the range that shot noise covers."""
    target = training.target
    steps = np.maximum(np.sqrt(variance_of_mean(target, training.target_shots)), 1e-3)
    nudges = np.eye(len(target))[:, :, np.newaxis] * steps
    higher, lower = (checked_predictions(ansatz, fit, target + sign * nudges) for sign in (1, -1))
    return np.asarray((higher - lower) / (2 * steps))
