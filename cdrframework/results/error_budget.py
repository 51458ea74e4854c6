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
from cdrframework.measuring.shot_noise import SHOTS_FOR_A_VARIANCE, TargetShots
from cdrframework.measuring.weights import Weights, compact, dense, scaled, squared_norms

Place: TypeAlias = tuple[int, int]
"""A circuit, and one of its observables."""

# A wide device has some ten thousand unknown rates, and each quantity has an error from each.
_ROWS_AT_ONCE = 1000
# Up to here a circuit's covariance is built once and kept. Beyond, each question goes through the shots again.
_MOST_OBSERVABLES_IN_A_MATRIX = 256
_SHOTS_FOR_DRAWS = 2000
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
    coefficients: Weights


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
    signals: Weights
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
        factors = self._directions[0]
        capped = np.sign(factors) * np.minimum(np.abs(factors), _MOST_IN_COMMON**0.5)
        return np.column_stack([factors * np.sqrt(self.lasting), capped * np.sqrt(self._passing)])

    @cached_property
    def separate(self) -> FloatArray:
        """The covariance of all that is not common."""
        return _gram_matrix(self._from_causes(np.eye(len(self.variances)), SHOTS_FOR_A_VARIANCE))

    def separate_errors(self, weights: Weights, most_shots: int = SHOTS_FOR_A_VARIANCE) -> Iterator[Weights]:
        """Matrices E, whose E E' add up to W `separate` W' for these `weights` W of the observables."""
        if len(self.variances) <= _MOST_OBSERVABLES_IN_A_MATRIX:
            return iter([weights @ self._root])
        return self._from_causes(weights, most_shots)

    def of_shots(self, observable: int) -> float:
        """The variance from the circuit's own shots and twirls."""
        return float(min(self._of_shots[1][observable], self.variances[observable]))

    def parts(self, weights: FloatArray, *, can_train: bool) -> ErrorParts:
        """Of a sum of the observables, for a run: all its sources have the same levels and settings."""
        if np.count_nonzero(weights) > 1:
            separate = sum(map(squared_norms, self.separate_errors(weights[np.newaxis])))
            total = float(np.sum(separate) + np.square(weights @ self.common).sum())
            biases = weights * np.sqrt(self.lasting)
            lasting = min(float(sum(np.square(biases @ directions).sum() for directions in self._directions)), total)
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
    def _root(self) -> FloatArray:
        return root_of(self.separate)

    def _from_causes(self, weights: Weights, most_shots: int) -> Iterator[Weights]:
        (factors, of_terms), of_shots = self._directions, self._of_shots[0]
        rest_of_factor = np.sign(factors) * np.sqrt(np.maximum(factors**2 - _MOST_IN_COMMON, 0) * self._passing)
        yield weights @ rest_of_factor[:, np.newaxis]
        for variances in (self.lasting, self._passing):
            yield scaled(weights, np.sqrt(variances)) @ of_terms
        of_model = rest_of_factor**2 + (self.lasting + self._passing) * squared_norms(of_terms)
        # All that is left is correlated as the shots are.
        left = np.maximum(self.variances - squared_norms(self.common) - of_model, 0)
        yield scaled(weights, np.sqrt(left * (of_shots == 0)))
        stretched = scaled(weights, np.sqrt(left / np.where(of_shots > 0, of_shots, np.inf)))
        for shots, slopes, coefficients in self.sources:
            yield from shots.errors(compact(stretched @ coefficients), slopes, most_shots)

    @cached_property
    def _of_shots(self) -> FloatArray:
        """The variances from shots, and those with the scatter between twirls."""
        variances = np.zeros((2, len(self.variances)))
        for shots, slopes, coefficients in self.sources:
            variances += shots.variances(coefficients, slopes)
        return variances

    @cached_property
    def _passing(self) -> FloatArray:
        """The model's error beyond the lasting one. More shots would tell more of it, as of an extrapolation."""
        of_noise = np.square(self.shared, dtype=float).sum(axis=1)
        return np.asarray(np.maximum(self.variances - self.lasting - of_noise - self._of_shots[1], 0))

    @cached_property
    def _directions(self) -> tuple[FloatArray, Weights]:
        """What a common factor does to an observable, and what each term's own does. Together they are a unit row."""
        totals = np.asarray(self.signals.sum(axis=1))
        norms = np.sqrt(totals**2 + squared_norms(self.signals))
        norms[norms == 0] = 1
        return totals / norms, scaled(self.signals, 1 / norms[:, np.newaxis])


@attrs.frozen(eq=False)
class Covariance:
    """Of the values at the `places`, from the budget of each circuit. Only `of` makes a matrix of their square."""

    budgets: Sequence[ErrorBudget]
    places: Sequence[Place]

    def of(self, slopes: Any) -> FloatArray:
        """Of quantities with these slopes in the values, which may be a sparse matrix."""
        covariance = np.zeros((slopes.shape[0],) * 2)
        for rows, weights, budget in self._by_circuit(slopes):
            covariance[np.ix_(rows, rows)] += _gram_matrix(budget.separate_errors(weights))
        for errors in self._by_cohort(slopes):
            covariance += errors @ errors.T
        return covariance

    def variances_of(self, slopes: Any) -> FloatArray:
        variances = np.zeros(slopes.shape[0])
        for rows, weights, budget in self._by_circuit(slopes):
            variances[rows] += sum(map(squared_norms, budget.separate_errors(weights)))
        for start in range(0, len(variances), _ROWS_AT_ONCE):
            for errors in self._by_cohort(slopes[start : start + _ROWS_AT_ONCE]):
                variances[start : start + _ROWS_AT_ONCE] += squared_norms(errors)
        return variances

    def draws(self, slopes: Any, count: int, rng: np.random.Generator) -> FloatArray:
        """Columns of errors that quantities with these slopes might have."""
        draws, scores = np.zeros((slopes.shape[0], count)), dict[Hashable, FloatArray]()
        for rows, weights, budget in self._by_circuit(slopes):
            common = scores.setdefault(_sharers(budget), rng.standard_normal((budget.common.shape[1], count)))
            separate = budget.separate_errors(weights, _SHOTS_FOR_DRAWS)
            draws[rows] += sum(errors @ rng.standard_normal((errors.shape[1], count)) for errors in separate)
            draws[rows] += weights @ (budget.common @ common)
        return draws

    def _by_circuit(self, slopes: Any) -> Iterator[tuple[Any, Weights, ErrorBudget]]:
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
            yield (rows := np.unique(weights.indices)), compact(weights.tocsr()[rows]), self.budgets[circuit]

    def _by_cohort(self, slopes: Any) -> Iterator[FloatArray]:
        cohorts = defaultdict(list)
        for rows, weights, budget in self._by_circuit(slopes):
            cohorts[_sharers(budget)].append((rows, weights, budget))
        for members in cohorts.values():
            errors = np.zeros((slopes.shape[0], members[0][2].common.shape[1]))
            for rows, weights, budget in members:
                errors[rows] += weights @ budget.common
            yield errors


def root_of(covariance: FloatArray) -> FloatArray:
    """R with R R' = `covariance`. It is found from the correlations, since the rows may be in any units."""
    deviations = np.sqrt(np.diag(covariance))[:, np.newaxis]
    units = np.where(deviations > 0, deviations, 1)
    sizes, axes = np.linalg.eigh(covariance / units / units.T)
    return np.asarray(deviations * axes * np.sqrt(sizes.clip(0)))


def _gram_matrix(errors: Iterator[Weights]) -> FloatArray:
    return np.asarray(sum(dense(columns @ columns.T) for columns in errors))


def _sharers(budget: ErrorBudget) -> Hashable:
    """An ansatz that has other unknowns at each circuit shares none of them."""
    return budget.cohort, budget.shared.shape[1]
