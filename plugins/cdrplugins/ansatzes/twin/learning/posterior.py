"""Learns the noise: the posterior of all factors, as a Gaussian, by expectation propagation."""

from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.learning import heating
from cdrplugins.ansatzes.twin.learning.joint_model import JointModel
from cdrplugins.ansatzes.twin.learning.likelihood import Tangent, misfit_of, normal_equations, tangent_at
from cdrplugins.ansatzes.twin.learning.observations import Observations
from cdrplugins.ansatzes.twin.learning.prior import Factors
from cdrplugins.ansatzes.twin.learning.saved_noise import Change, SavedNoise
from cdrplugins.ansatzes.twin.learning.widths import Gaussians
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.noise_learning.gram import congruent, congruent_diagonal

# These only say how closely the posterior is approached.
_FEWEST_ROUNDS, _MOST_ROUNDS, _SWEEPS, _SETTLED_STEP, _DAMPING = 3, 12, 4, 0.02, 0.6
_FACTORS_FOR_A_ROUND, _MOST_UNKNOWNS, _LEAST_INFORMATION, _FLAT, _PROBES = 1200, 3500, 0.02, 1e6, 64
# In standard deviations of the posterior, which the prior has already drawn towards no change.
_CLEAR_CHANGE = 2.0


class Posterior:
    """`theta` has the letters' exponents, and then the conditions. `has_settled` is False where it was still moving."""

    def __init__(self, model: JointModel, seen: Observations, saved: SavedNoise | None) -> None:
        self.model, self._saved, self._changes = model, saved, saved.changes if saved else []
        self._factors = factors = Factors(model, saved)
        ones = np.ones(len(factors.families))
        self._sites, self._widths = factors.updated(Gaussians(ones, _FLAT * ones))
        self._to_theta = model.to_exponents(then_unchanged=factors.conditions.stop - model.size)
        offset, slopes = factors.linearised(None, self._widths)
        self.rates, self.is_seen = offset + slopes @ ones, seen.plain.sum(axis=0) != 0
        self.misfit = usual_misfit = max(constants.USUAL_MISFIT, saved.misfit if saved else 0)
        if saved:
            np.copyto(self.rates[: model.size], saved.rates, where=~np.isnan(saved.rates))
            self.is_seen |= saved.is_seen
        tangent, observations = self._tangent(seen), len(seen.dampings) + (saved.sums if saved else 0)
        # Every round uses the same two large arrays, since fresh memory is slow.
        matrix, self._room = np.empty(2 * self.theta.shape), np.empty(min(len(ones), _MOST_UNKNOWNS) ** 2)
        for turn in range(_MOST_ROUNDS):
            start = self.theta
            right = self._normal_equations(tangent, seen, turn == 0, matrix)
            for _ in range(np.clip(_FACTORS_FOR_A_ROUND // len(ones), 1, _SWEEPS)):
                self._match(self._solve(matrix, right, start))
            step, tangent, before = self.theta - start, self._tangent(seen), self.misfit
            fitted = np.square(tangent.slopes @ self._deviations()).sum(axis=1)
            self.misfit = misfit_of(tangent, seen, fitted, before, usual_misfit)
            self.has_settled = float(step @ matrix @ step) < 1 + _SETTLED_STEP * observations
            if turn + 1 >= _FEWEST_ROUNDS and self.has_settled and 0.7 < self.misfit / before < 1.4:
                break

    @property
    def theta(self) -> FloatArray:
        return np.asarray(self._to_theta @ self.rates)

    @property
    def is_outdated(self) -> bool:
        """Whether the noise has changed too much since the earlier calls to trust their pattern."""
        first = self._factors.changes.start
        then_over_now, scores = self._changes_in(slice(first - 2, first))
        return bool(((scores > 3) & (np.abs(1 / then_over_now - 1) > constants.CHANGE_WIDTH)).any())

    @property
    def large_changes(self) -> dict[Change, float]:
        """Those since the saved noise that are too large to trust its pattern, each with its factor."""
        factors, scores = self._changes_in(self._factors.changes)
        is_large = (scores > _CLEAR_CHANGE) & (np.abs(factors - 1) > constants.CHANGE_WIDTH)
        return dict(compress(zip(self._changes, factors.tolist(), strict=True), is_large))

    def conflict_with(self, other: "Posterior", seen: Observations) -> float:
        """In standard deviations: how much further the other's theta is from this one than chance allows.

        The distance d' G d, by the information G of the observations, is a chi-square with tr(G covariance) degrees.
        """
        matrix, step = np.empty(2 * self.theta.shape), other.theta[: len(self.theta)] - self.theta
        self._normal_equations(self._tangent(seen), seen, False, matrix)
        degrees = len(self._learnt) - float(np.einsum("ij,ij->", self._root, self._root))
        return float((step @ matrix @ step - degrees) / np.sqrt(2 * degrees + 1))

    def _changes_in(self, span: slice) -> tuple[FloatArray, FloatArray]:
        """These factors of theta, and how many standard deviations each is from 1."""
        errors = np.linalg.norm(self.errors(np.eye(span.stop - span.start, len(self.theta), span.start)), axis=1)
        factors = np.maximum(self.theta[span], 1e-3)
        return factors, np.abs(factors - 1) / errors

    def errors(self, gradients: FloatArray) -> FloatArray:
        """What one standard deviation of each independent unknown does to quantities with these gradients in theta."""
        errors = gradients @ self._slopes
        errors[:, self._learnt] = errors[:, self._learnt] @ self._root
        return np.asarray(errors)

    def stds_of_rates(self) -> FloatArray:
        slopes = self._rate_slopes[: self.model.size]
        unlearnt = slopes[:, np.setdiff1d(np.arange(slopes.shape[1]), self._learnt)]
        learnt = slopes[:, self._learnt] @ self._root
        return np.asarray(np.sqrt(unlearnt.power(2).sum(axis=1) + np.einsum("ij,ij->i", learnt, learnt)))

    def information_on_rates(self, seen: Observations) -> tuple[FloatArray, FloatArray]:
        """The curvature and gradient of the log likelihood at the mean rates, with the conditions integrated out."""
        size, theta = self.model.size, self.theta
        matrix = np.empty(2 * theta.shape)
        gradient = self._normal_equations(self._tangent(seen), seen, False, matrix) @ self._to_theta
        matrix = self._to_theta.T @ (self._to_theta.T @ matrix).T
        # In units of its site's deviation, a condition has the prior N(z, 1) about its mean.
        centres, variances = (part[self._factors.conditions] for part in self._sites)
        deviations = np.sqrt(variances) * self._factors.is_free
        across, pulls = matrix[:size, size:] * deviations, (centres - theta[size:]) / np.sqrt(variances)
        inner = np.eye(len(deviations)) + matrix[size:, size:] * np.outer(deviations, deviations)
        taken = np.linalg.solve(inner, across.T)
        return matrix[:size, :size] - across @ taken, gradient[:size] - (gradient[size:] * deviations + pulls) @ taken

    def _tangent(self, seen: Observations) -> Tangent:
        return tangent_at(self.theta, seen, len(self._changes))

    def _normal_equations(self, tangent: Tangent, seen: Observations, is_first: bool, matrix: FloatArray) -> FloatArray:
        """Those of the training circuits and of the saved noise together."""
        right = normal_equations(theta := self.theta, tangent, seen, self.misfit, is_first, matrix)
        if self._saved:
            unknowns = np.r_[: self.model.size, self._factors.changes]
            matrix[np.ix_(unknowns, unknowns)] += self._saved.matrix
            right[unknowns] += self._saved.pull - self._saved.matrix @ theta[unknowns]
        return right

    def _solve(self, matrix: FloatArray, right: FloatArray, start: FloatArray) -> Gaussians:
        """Sets theta to its mean under the sites, and returns the cavities."""
        from scipy.linalg import cholesky, lapack

        # x = site means + site deviations * z, so that z has the precision M = 1 + S' G S, with S = d theta / dz.
        offset, slopes = self._factors.linearised(self.rates, self._widths)
        centres, variances = self._sites
        self._rate_slopes: Any = slopes.multiply(np.sqrt(variances)).tocsr()
        self._slopes: Any = self._to_theta @ slopes
        self._slopes.data *= np.sqrt(variances)[self._slopes.indices]
        centre = self._to_theta @ (offset + slopes @ centres)
        information = congruent_diagonal(by_factor := self._slopes.T.tocsr(), matrix)
        # Factors of which the data say next to nothing keep their prior, which bounds the size of M.
        worth = information * np.maximum(1, self._widths[self._factors.families] ** 2 / variances)
        ranked = np.argsort(-worth, kind="stable")[:_MOST_UNKNOWNS]
        self._learnt = learnt = np.sort(ranked[: max(1, int((worth > _LEAST_INFORMATION).sum()))])
        precision = congruent(by_factor[learnt], matrix, self._room)
        precision[np.diag_indices(len(learnt))] += 1 + 1e-13 * information[learnt]
        self._root = lapack.dtrtri(cholesky(precision.T, overwrite_a=True, check_finite=False), overwrite_c=1)[0]
        scores, taken = np.zeros((2, len(centres)))
        scores[learnt] = self._root @ (((right - matrix @ (centre - start)) @ self._slopes)[learnt] @ self._root)
        self.rates = offset + slopes @ (centres + np.sqrt(variances) * scores)

        # The data have taken the share t = 1 - (M^-1)_jj of a site's variance v. The cavity's is v (1 - t) / t.
        left = np.ones(len(centres))
        left[learnt] = np.einsum("ij,ij->i", self._root, self._root)
        taken = np.maximum(1 - left, variances / _FLAT)
        is_flat = 1 - left < np.maximum(1e-13, taken)
        cavities = np.where(is_flat, 1, centres + np.sqrt(variances) * scores / taken)
        return Gaussians(cavities, np.where(is_flat, _FLAT, variances * left / taken))

    def _match(self, cavities: Gaussians) -> None:
        old = self._sites
        new, self._widths = self._factors.updated(cavities)
        # All sites move at once, so each goes only a part of the way, in its natural parameters.
        old_weights, new_weights = (1 - _DAMPING) / old.variances, _DAMPING / new.variances
        variances = 1 / (old_weights + new_weights)
        self._sites = Gaussians((old_weights * old.means + new_weights * new.means) * variances, variances)

    def _deviations(self) -> FloatArray:
        """Columns whose squares add up to the covariance of theta: exactly, or on average where it is large."""
        root = self._root
        if len(root) > 4 * _PROBES:
            root = root @ np.random.default_rng(0).choice([-1, 1], (len(root), _PROBES)) / np.sqrt(_PROBES)
        return np.asarray(self._slopes[:, self._learnt] @ root)


class CodeSlopes(NamedTuple):
    """How the codes' exponents change with theta, by level: with the letters' exponents, the fold factor and heating.

    It is small enough to be sent to a worker.
    """

    counts: list[Any]
    added: FloatArray
    of_heating: FloatArray

    def in_theta(self, sensitivities: FloatArray) -> FloatArray:
        """From a gradient in the codes' exponents, for each level."""
        levels = len(self.counts)
        of_letters = [gradient @ counts for gradient, counts in zip(sensitivities, self.counts, strict=True)]
        of_fold_factors = np.diag((sensitivities * self.added).sum(axis=1))[:, 1:]
        of_heating = np.einsum("lc,lfc->lf", sensitivities, self.of_heating)
        return np.hstack([of_letters, of_fold_factors, of_heating, np.zeros((levels, 2))])


class LearntNoise:
    """The posterior as one circuit meets it: in the unknowns of its own `model`. `typical` is its training's path."""

    def __init__(
        self, posterior: Posterior, joint: JointModel, circuit: int, model: ErrorModel, typical: FloatArray
    ) -> None:
        self.posterior, self.model, self.typical = posterior, model, typical
        self.misfit, self.has_settled = posterior.misfit, posterior.has_settled
        self._longest, self._to_circuit = joint.longest, joint.to_circuit_theta(circuit, len(posterior.theta))
        self.theta: FloatArray = self._to_circuit @ posterior.theta
        self.is_seen = joint.to_circuit[circuit] @ posterior.is_seen > 0

    @property
    def exponents(self) -> FloatArray:
        return np.asarray(self.theta[: self.model.size])

    @property
    def _fold_factors(self) -> FloatArray:
        """By level: the noise that folding adds, over that of as many plain gates, apart from heating."""
        return np.append(1, self.theta[self.model.size : -2 - heating.FACTORS])

    @cached_property
    def by_code(self) -> FloatArray:
        """The exponents, by level and code."""
        return np.asarray(np.maximum([counts @ self.exponents for counts in self.slopes.counts], -0.1))

    @cached_property
    def slopes(self) -> CodeSlopes:
        from scipy import sparse

        model, plain = self.model, self.model.counts[0]
        weights = self.theta[-2 - heating.FACTORS : -2] - 1
        counts, of_heating, by_level = [], [], heating.shapes_of(model, self._longest)
        for whole, factor, shapes in zip(model.counts, self._fold_factors, by_level, strict=True):
            entanglers = heating.of_entanglers(whole, model)
            counts.append(plain + factor * (whole - plain) + sparse.diags_array(weights @ shapes) @ entanglers)
            of_heating.append(shapes * (entanglers @ self.exponents))
        by_code = np.array([whole @ self.exponents for whole in model.counts])
        return CodeSlopes(counts, by_code - by_code[0], np.array(of_heating))

    def errors(self, gradients: FloatArray) -> FloatArray:
        """As the posterior's, so that all circuits have the same columns."""
        return self.posterior.errors(gradients @ self._to_circuit)
