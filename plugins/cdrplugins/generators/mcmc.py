"""Appendix B of the paper."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

from cdrframework import CDRError, FloatArray, Needs, Search
from cdrframework.validators import number, one_of, whole_number
from cdrplugins.generators.chain import Chain
from cdrplugins.generators.replacement import Replacements
from cdrplugins.generators.sized import SizedGenerator

LogLikelihood: TypeAlias = Callable[[FloatArray], FloatArray]

# The paper's widths, as shares of the sum of the coefficients' sizes, which is 3 a qubit for its Ising chain.
_WIDTHS = {"gaussian": 0.05 / 3, "exponential": 0.02 / 3, "noisy": 0.1}
_TYPICAL_AUTOCORRELATION_LENGTH = 100
_MEASURED_PROPOSALS = 2
_TRACE_POINTS = 500
_NO_SIGNAL, _SWAPS_TRIED = 1e-6, 200
_USUAL_CAP = 1_000_000


class RaisedCap(int):
    """A recipe's `max_steps`. Stored runs know it as the default, so that those made under the default still resume."""


def _cap_as_stored(steps: int) -> int:
    return _USUAL_CAP if isinstance(steps, RaisedCap) else steps


def _check_likelihood(owner: Any, field: Any, likelihood: Any) -> None:
    if not callable(likelihood):
        one_of(*_WIDTHS)(owner, field, likelihood)


@attrs.frozen(kw_only=True)
class MCMC(SizedGenerator):
    """A Markov chain of pair swaps, thinned by its measured autocorrelation length.

    It samples the likelihood times the weights of the replaced slots. X below is the whole observable.
    `Result.diagnostics` gets `acceptance`, `autocorrelation_length`, `burn_in`, `steps` and `trace`.

    Attributes:
        likelihood: "gaussian" is exp(-(X - centre)^2 / width^2) in the exact value, "exponential" is
            exp(-X / width), and "noisy" is the Gaussian in the noisy value around the target's, which
            spends shots. Or a function from an array of exact values to their log-likelihoods.
        centre: For "gaussian".
        width: By default the paper's, scaled to the observable.
        pairs: The pairs swapped in one step; fewer where there are not so many.
        starts: The chain begins at the likeliest of this many Clifford swaps.
        burn_in: The steps dropped at the start. By default until the observable has settled.
        max_steps: The cap on the chain's length. The result warns when it binds.
    """

    likelihood: str | LogLikelihood = attrs.field(default="noisy", validator=_check_likelihood)
    centre: float | None = attrs.field(default=None, validator=number(optional=True))
    width: float | None = attrs.field(default=None, validator=number(positive=True, optional=True))
    pairs: int = attrs.field(default=5, validator=whole_number(1))
    starts: int = attrs.field(default=200, validator=whole_number(1))
    burn_in: int | None = attrs.field(default=None, validator=whole_number(0, optional=True))
    max_steps: int = attrs.field(default=_USUAL_CAP, validator=whole_number(10), metadata={"stored_as": _cap_as_stored})

    def __attrs_post_init__(self) -> None:
        if (self.likelihood == "gaussian") != (self.centre is not None):
            raise CDRError("MCMC: the gaussian likelihood needs a centre, and no other likelihood takes one.")
        if self.burn_in is not None and 2 * self.burn_in > self.max_steps:
            raise CDRError("MCMC: burn_in must be at most half of max_steps. Raise max_steps.")

    def needs(self, rotations: int) -> Needs:
        return attrs.evolve(
            super().needs(rotations),
            simulations_per_circuit=_TYPICAL_AUTOCORRELATION_LENGTH,
            probes_per_circuit=1 + _MEASURED_PROPOSALS if self.likelihood == "noisy" else 0,
        )

    def generate(self, search: Search, rng: np.random.Generator) -> FloatArray:
        if callable(self.likelihood):
            return self._sample(search, _checked(self.likelihood), search.circuits, rng)
        width = self.width or _WIDTHS[self.likelihood] * float(np.abs(search.coefficients).sum())
        if self.likelihood == "noisy":
            return self._sample_by_noisy_values(search, width, rng)
        if self.centre is None:
            return self._sample(search, lambda values: -values / width, search.circuits, rng)
        return self._sample(search, _gaussian(self.centre, width), search.circuits, rng)

    def _sample(
        self, search: Search, log_likelihood: LogLikelihood, count: int, rng: np.random.Generator
    ) -> FloatArray:
        def observe(rows: FloatArray) -> FloatArray:
            return search.exact(rows) @ search.coefficients + search.offset

        replacements = Replacements.of(search.template.angles, self.sigma)
        starts = replacements.draw(max(self.starts, count) if search.kept == 0 else self.starts, search.kept, rng)
        scores = log_likelihood(observe(replacements.rows(starts)))
        if search.kept == 0:
            search.warnings.append("With no rotation kept there is no pair to swap, so the starts were resampled.")
            return replacements.rows(starts[np.argmax(scores + rng.gumbel(size=(count, len(starts))), axis=1)])
        chain = Chain(starts[scores.argmax()], replacements, self.pairs, observe, log_likelihood, rng)
        burn_in, measured = self._run(chain, count, search.progress)
        spacing = max(1, (chain.length - burn_in) // count)
        if measured is None or measured > spacing:
            search.warnings.append(
                f"The chain reached max_steps ({self.max_steps}) before it could space {count} circuits by its "
                "autocorrelation length, so they are more alike than they should be. Raise max_steps or width."
            )
        trace_steps = np.linspace(0, chain.length - 1, min(chain.length, _TRACE_POINTS)).astype(np.int64)
        search.diagnostics.update(
            acceptance=chain.acceptance,
            autocorrelation_length=measured,
            burn_in=burn_in,
            steps=chain.length,
            trace=chain.values_at(trace_steps),
        )
        return chain.rows_at(burn_in + min(spacing, measured or spacing) * np.arange(count))

    def _run(self, chain: Chain, count: int, report: Callable[[int, int], None]) -> tuple[int, int | None]:
        """Lengthens the chain until it holds `count` autocorrelation lengths after its burn-in."""
        length = (self.burn_in or 0) + 8 * max(count, 25)
        while True:
            chain.extend_to(min(length, self.max_steps), report)
            burn_in = chain.settling_time() if self.burn_in is None else self.burn_in
            measured = chain.autocorrelation_length(burn_in)
            # A short chain understates the length, so a few circuits still need a long one.
            needed = 4 * chain.length if measured is None else burn_in + max(count, 30) * measured
            if needed <= chain.length or chain.length >= self.max_steps:
                report(chain.length, chain.length)
                return burn_in, measured
            length = min(math.ceil(1.05 * needed), 4 * chain.length)

    def _sample_by_noisy_values(self, search: Search, width: float, rng: np.random.Generator) -> FloatArray:
        """Two rounds on the device, where a step at a time would wait in its queue thousands of times.

        The first gives a line from exact to noisy values, on which the chain runs for free. Its thinned
        states are measured in the second, and a Metropolis test on the ratio of the true likelihood to the
        line's makes the law the paper's own.
        """

        def observed(values: FloatArray) -> FloatArray:
            return values @ search.coefficients + search.offset

        replacements = Replacements.of(search.template.angles, self.sigma)
        scouts = replacements.rows(replacements.draw(search.circuits - 1, search.kept, rng))
        exact = self._values_of_scouts(search, replacements, scouts)
        measured = observed(search.noisy(np.vstack([search.template.angles, scouts])))
        true_likelihood = _gaussian(measured[0], width)
        exact, noisy = observed(exact), measured[1:]
        slope = np.cov(exact, noisy)[0, 1] / exact.var(ddof=1) if np.ptp(exact) > width / 10 else 1.0
        # Widened by the line's scatter, so that the proposals cover all that the true likelihood favours.
        wide_likelihood = _gaussian(measured[0], math.hypot(width, 2 * (noisy - slope * exact).std()))

        intercept = noisy.mean() - slope * exact.mean()

        def guessed_likelihood(values: FloatArray) -> FloatArray:
            return wide_likelihood(intercept + slope * values)

        proposals = self._sample(search, guessed_likelihood, _MEASURED_PROPOSALS * search.circuits, rng)
        ratios = true_likelihood(observed(search.noisy(proposals))) - guessed_likelihood(
            observed(search.exact(proposals))
        )
        visited = [int(np.argmax(ratios + rng.gumbel(size=len(ratios))))]
        for proposal, draw in enumerate(rng.random(len(proposals))):
            visited.append(proposal if math.log(draw) + ratios[visited[-1]] <= ratios[proposal] else visited[-1])
        search.diagnostics["noisy_acceptance"] = float(np.mean(np.diff(visited) != 0))
        return np.asarray(proposals[visited[_MEASURED_PROPOSALS::_MEASURED_PROPOSALS]])

    def _values_of_scouts(self, search: Search, replacements: Replacements, scouts: FloatArray) -> FloatArray:
        """A few may be zero by chance. Where hundreds more are too, measuring them would teach nothing."""
        if (np.abs(values := search.exact(scouts)) < _NO_SIGNAL).all():
            more = replacements.draw(max(self.starts, _SWAPS_TRIED), search.kept, np.random.default_rng(0))
            if (np.abs(search.exact(replacements.rows(more))) < _NO_SIGNAL).all():
                raise CDRError(
                    f"MCMC: none of {len(more)} Clifford swaps has signal. Their exact values are all zero, so the "
                    "chain has nothing to follow. Keep more rotations, or use the generator steered-swap or the twin."
                )
        return values


def _gaussian(centre: float, width: float) -> LogLikelihood:
    return lambda values: -(((values - centre) / width) ** 2)


def _checked(log_likelihood: LogLikelihood) -> LogLikelihood:
    def checked(values: FloatArray) -> FloatArray:
        scores = np.array(log_likelihood(values), dtype=np.float64)
        if scores.shape != values.shape or not (scores < np.inf).all():
            raise CDRError("MCMC: the likelihood must return one log-likelihood for each value, and no NaN.")
        return scores

    return checked
