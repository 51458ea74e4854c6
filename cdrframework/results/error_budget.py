"""A circuit's errors by their causes, and how the errors of a call's values go together.

The ansatz gives each variance. What the learnt noise leaves is shared by a cohort, as the ansatz says. What the shots
leave is correlated between a circuit's observables as its bits are. The rest is the model's. It is in part a common
factor on all signal of the cohort, and in part each term's own.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.measuring.shot_noise import TargetShots

Place: TypeAlias = tuple[int, int]
"""A circuit, and one of its observables."""

# A wide device has some ten thousand unknown rates, and each quantity has an error from each.
_ROWS_AT_ONCE = 1000
# Of a model's error that may fall with shots, the most that two circuits have in common. Whether they share all of it
# or none, neither their sum nor their difference then has more than twice the variance that is given for it.
_MOST_IN_COMMON = 0.5


class ErrorParts(NamedTuple):
    """`target` falls with the target's shots, by level and setting, and `training` with the others. `lasting` stays."""

    target: FloatArray
    training: float
    lasting: float

    @property
    def total(self) -> float:
        return float(self.target.sum() + self.training + self.lasting)


class ShotSource(NamedTuple):
    """Shots that values rest on. `slopes` are by level and term, and `coefficients` by observable and term."""

    shots: TargetShots
    slopes: FloatArray
    coefficients: FloatArray


@attrs.frozen(eq=False, kw_only=True)
class ErrorBudget:
    """Of one circuit. Arrays are by observable first.

    Attributes:
        variances: From all causes.
        lasting: The part that no shots remove.
        shared: What one standard deviation of each unknown of the noise does.
        signals: Each term's mitigated value times its coefficient.
        training_shares: Of what is not lasting, the share that the training circuits' shots would reduce.
        cohort: Equal for circuits that have learnt the noise together.
    """

    variances: FloatArray
    lasting: FloatArray
    shared: FloatArray
    signals: FloatArray
    training_shares: FloatArray
    sources: Sequence[ShotSource]
    cohort: Hashable

    @cached_property
    def common(self) -> FloatArray:
        """A column for each error that the cohort shares."""
        return np.hstack([self.shared, self.common_bias])

    @cached_property
    def common_bias(self) -> FloatArray:
        """The model's columns among them: for its lasting error, and for the rest of it."""
        factors = self._directions[:, 0]
        capped = np.sign(factors) * np.minimum(np.abs(factors), _MOST_IN_COMMON**0.5)
        return np.column_stack([factors * np.sqrt(self.lasting), capped * np.sqrt(self._passing)])

    @cached_property
    def separate(self) -> FloatArray:
        """The covariance of all that is not common."""
        directions, (covariance, _) = self._directions, self._of_shots
        rest_of_factor = np.sqrt(np.maximum(directions[:, :1] ** 2 - _MOST_IN_COMMON, 0)) * np.sign(directions[:, :1])
        passing = np.hstack([rest_of_factor, directions[:, 1:]]) * np.sqrt(self._passing)[:, np.newaxis]
        of_model = np.hstack([directions[:, 1:] * np.sqrt(self.lasting)[:, np.newaxis], passing])
        scales = np.sqrt(np.diag(covariance))
        correlations = covariance / np.maximum(np.outer(scales, scales), 1e-300)
        np.fill_diagonal(correlations, 1)
        left = np.sqrt(np.maximum(self.variances - np.square(self.common).sum(axis=1) - (of_model**2).sum(axis=1), 0))
        return np.asarray(correlations * np.outer(left, left) + of_model @ of_model.T)

    def of_shots(self, observable: int) -> float:
        """The variance from the circuit's own shots and twirls."""
        return float(min(self._of_shots[1][observable], self.variances[observable]))

    def parts(self, weights: FloatArray, *, can_train: bool) -> ErrorParts:
        """Of a sum of the observables, for a run: all its sources have the same levels and settings."""
        if np.count_nonzero(weights) > 1:
            total = float(weights @ self.separate @ weights + np.square(weights @ self.common).sum())
            lasting = min(float(np.square(weights * np.sqrt(self.lasting) @ self._directions).sum()), total)
        else:
            total, lasting = float(weights**2 @ self.variances), float(weights**2 @ self.lasting)
        falling = weights**2 * (self.variances - self.lasting)
        training = (total - lasting) * float(falling @ self.training_shares / (falling.sum() + 1e-300))
        by_setting = (
            np.zeros(0)
            if not self.sources
            else np.sum(
                [source.shots.of_shots(source.slopes * (weights @ source.coefficients)) for source in self.sources],
                axis=0,
            )
        )
        if not by_setting.any():
            training = total - lasting if training else 0.0
        target = by_setting * (total - lasting - training) / (by_setting.sum() + 1e-300)
        training *= can_train
        return ErrorParts(target, training, max(total - training - float(target.sum()), 0.0))

    @cached_property
    def _of_shots(self) -> tuple[FloatArray, FloatArray]:
        """The covariance from shots, and the variances with the scatter between twirls."""
        covariance, variances = np.zeros((len(self.variances),) * 2), np.zeros(len(self.variances))
        for shots, slopes, coefficients in self.sources:
            of_shots, with_twirls = shots.covariance(slopes * coefficients[:, np.newaxis])
            covariance, variances = covariance + of_shots, variances + with_twirls
        return covariance, variances

    @cached_property
    def _passing(self) -> FloatArray:
        """The model's error beyond the lasting one. More shots would tell more of it, as of an extrapolation."""
        of_noise = np.square(self.shared, dtype=float).sum(axis=1)
        return np.asarray(np.maximum(self.variances - self.lasting - of_noise - self._of_shots[1], 0))

    @cached_property
    def _directions(self) -> FloatArray:
        """Unit rows: what a common factor does to an observable, and what each term's own does."""
        directions = np.column_stack([self.signals.sum(axis=1), self.signals])
        return np.asarray(directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300))


@attrs.frozen(eq=False)
class Covariance:
    """Of the values at the `places`, from the budget of each circuit. Only `of` makes a matrix of their square."""

    budgets: Sequence[ErrorBudget]
    places: Sequence[Place]

    def of(self, slopes: Any) -> FloatArray:
        """Of quantities with these slopes in the values, which may be a sparse matrix."""
        covariance = np.zeros((slopes.shape[0],) * 2)
        for rows, weights, budget in self._by_circuit(slopes):
            covariance[np.ix_(rows, rows)] += weights @ budget.separate @ weights.T
        for errors in self._by_cohort(slopes):
            covariance += errors @ errors.T
        return covariance

    def variances_of(self, slopes: Any) -> FloatArray:
        variances = np.zeros(slopes.shape[0])
        for rows, weights, budget in self._by_circuit(slopes):
            variances[rows] += ((weights @ budget.separate) * weights).sum(axis=1)
        for start in range(0, len(variances), _ROWS_AT_ONCE):
            for errors in self._by_cohort(slopes[start : start + _ROWS_AT_ONCE]):
                variances[start : start + _ROWS_AT_ONCE] += np.einsum("ij,ij->i", errors, errors)
        return np.maximum(variances, 0)

    def draws(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Rows of errors that the values might have."""
        scores: dict[Hashable, FloatArray] = {}
        errors = []
        for budget in self.budgets:
            common = scores.setdefault(_sharers(budget), rng.standard_normal((budget.common.shape[1], count)))
            sizes, axes = np.linalg.eigh(budget.separate)
            errors.append(budget.common @ common + axes * np.sqrt(sizes.clip(0)) @ rng.normal(size=(len(sizes), count)))
        return np.array([errors[circuit][observable] for circuit, observable in self.places]).T

    def _by_circuit(self, slopes: Any) -> Iterator[tuple[Any, FloatArray, ErrorBudget]]:
        """The quantities that lean on each circuit, and their slopes in its observables."""
        from scipy import sparse

        starts = np.cumsum([0, *(len(budget.variances) for budget in self.budgets)])
        columns = [starts[circuit] + observable for circuit, observable in self.places]
        gathering = sparse.csr_array(
            (np.ones(len(columns)), (range(len(columns)), columns)), (len(columns), starts[-1])
        )
        whole = (sparse.csr_array(slopes) @ gathering).tocsc()
        for circuit in np.flatnonzero(np.diff(whole.indptr[starts])).tolist():
            weights = whole[:, starts[circuit] : starts[circuit + 1]]
            yield (rows := np.unique(weights.indices)), weights.tocsr()[rows].toarray(), self.budgets[circuit]

    def _by_cohort(self, slopes: Any) -> Iterator[FloatArray]:
        cohorts = defaultdict(list)
        for rows, weights, budget in self._by_circuit(slopes):
            cohorts[_sharers(budget)].append((rows, weights, budget))
        for members in cohorts.values():
            errors = np.zeros((slopes.shape[0], members[0][2].common.shape[1]))
            for rows, weights, budget in members:
                errors[rows] += weights @ budget.common
            yield errors


def _sharers(budget: ErrorBudget) -> Hashable:
    """An ansatz that has other unknowns at each circuit shares none of them."""
    return budget.cohort, budget.shared.shape[1]
