"""Takes each term's gaps to no noise: by the curve of the pooled sum, and by a smoother one for the rest.

With the pooled gap P, a term's share a of it and its residual r = G - a P, the term's gap at no noise is
a P(0) + v r. P(0) is the posterior mean, and has the slopes w in P. The weights v are the same for all terms.
"""

import math
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework import FloatArray
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.curves import Cases, Curve
from cdrplugins.ansatzes.twin.correcting.gaps import Gaps, Sum
from cdrplugins.ansatzes.twin.correcting.levels import Joined, error_of, lasting_of, without_luck
from cdrplugins.ansatzes.twin.correcting.pooling import Pooling


class Account(NamedTuple):
    """One observable's variances, and what each error of the rates does to it. `lasting` is a part `of_model`.

    `fit` has the gaps without their noise.
    """

    of_shots: float
    of_rates: float
    of_model: float
    lasting: float
    errors: FloatArray
    fit: FloatArray


@attrs.frozen(eq=False)
class Extrapolation:
    """`curve` is what was expected of the `pooled` sum, and `joined` what became of it."""

    gaps: Gaps
    pooling: Pooling
    pooled: Sum
    curve: Curve
    joined: Joined

    @cached_property
    def weights(self) -> FloatArray:
        """v. The fewer the terms, the more each of them is the pooled sum."""
        of_terms = self._of_terms.mean(self._of_terms.weights)
        return np.asarray(of_terms + (self.joined.slopes - of_terms) * (self._squares @ self._squares))

    @cached_property
    def shifts(self) -> FloatArray:
        """By term: what the pooled curve adds to v G."""
        return np.asarray(self.pooling.shares * (self.joined.value - self.weights @ self.pooled.gaps))

    def account(self, coefficients: FloatArray, total: Sum) -> Account:
        """The sum is a multiple of the pooled one, and a rest whose shot noise is independent of that."""
        pooled, joined, slopes, weights = self.pooled, self.joined, self.joined.slopes, self.weights
        multiple = float(coefficients @ self.pooling.shares)
        rest = coefficients - multiple * self.pooling.coefficients
        of_rest = max(total.of_shots[0] - multiple**2 * pooled.of_shots[0], 0)
        of_shots = weights**2 * total.of_shots + multiple**2 * (slopes**2 - weights**2) * pooled.of_shots
        through_pool = multiple * (slopes - weights)
        errors = weights @ total.errors + through_pool @ pooled.errors
        added = weights @ total.added + through_pool @ pooled.added
        # Neighbours lack much the same signal, so it adds up half way between their squares and their amplitudes.
        alike = math.sqrt(np.abs(rest).sum() / (np.linalg.norm(rest) + 1e-300))
        covariance = self._of_terms.mean(self._cases_of_terms(rest**2, math.sqrt(of_rest), alike).covariances)
        of_misses = float(slopes @ total.of_misses @ slopes)
        of_terms = float(error_of(weights, covariance))
        return Account(
            of_shots=float(np.maximum(of_shots, np.minimum(weights**2, slopes**2) * total.of_shots).sum()),
            of_rates=float(errors @ errors + added**2),
            of_model=multiple**2 * joined.of_model + of_terms + of_misses,
            lasting=multiple**2 * joined.lasting + min(lasting_of(covariance, total.noise), of_terms) + of_misses,
            errors=errors,
            fit=without_luck(total.gaps, multiple**2 * joined.covariance + covariance, total.noise),
        )

    @cached_property
    def _of_terms(self) -> Joined:
        """All terms' residuals are draws from one case, so their scatter shows how far their exponents differ."""
        gaps, squares = self.gaps, self._squares
        residuals = gaps.lines.gaps.T - np.outer(self.pooling.shares, self.pooled.gaps)
        of_rates = (gaps.lines.factors[0] ** 2 * gaps.terms.replay.of_rates) @ squares
        over_levels = self.pooled.of_rates / (self.pooled.of_rates[0, 0] + 1e-300)
        noise = np.diag(gaps.of_shots @ squares) + of_rates * over_levels
        cases = self._cases_of_terms(squares, math.sqrt(noise[0, 0]))
        # There are as many draws as terms that matter, less the one that the pooled sum has taken.
        draws = 1 / float(squares @ squares) - 1
        return Joined.of(cases, noise, residuals * np.sqrt(squares)[:, np.newaxis], draws)

    @cached_property
    def _squares(self) -> FloatArray:
        """How much each term matters. They add up to 1."""
        squares = (self.pooling.coefficients / np.abs(self.pooling.coefficients).max()) ** 2
        return np.asarray(squares / squares.sum())

    def _cases_of_terms(self, squares: FloatArray, noise: float, alike: float = 1.0) -> Cases:
        exponent, bend = self._usual
        curve = self.gaps.curve_of_terms(squares, exponent, bend, noise)
        curve = attrs.evolve(curve, missing=alike * curve.missing)
        return curve.cases_near(exponent, bend, constants.EXPONENT_DOUBT / 4, 0.0)

    @cached_property
    def _usual(self) -> tuple[float, float]:
        return self.joined.usual(self.joined.cases.exponents), self.joined.usual(self.joined.cases.bends)
