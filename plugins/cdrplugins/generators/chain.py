"""The Metropolis chain of Appendix B, over any simulator."""

import math
from collections.abc import Callable

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.generators.replacement import KEPT, Choices, Replacements

_DRAWS_AT_ONCE = 4096
_MOST_PROPOSALS_AT_ONCE = 2048
_TIMES_FOR_A_CORRELATION = 1024


class Chain:
    """Holds only the accepted states, each with the step at which it was entered.

    Until one is accepted all proposals start from the same state, so they are simulated in batches, and those
    after the first that is accepted are dropped. The chain is the very one that single steps would give.
    """

    def __init__(
        self,
        start: Choices,
        replacements: Replacements,
        pairs: int,
        observe: Callable[[FloatArray], FloatArray],
        log_likelihood: Callable[[FloatArray], FloatArray],
        rng: np.random.Generator,
    ) -> None:
        self._replacements, self._observe, self._log_likelihood, self._rng = (
            replacements,
            observe,
            log_likelihood,
            rng,
        )
        self._kept = int((start == KEPT).sum())
        self._groups = np.empty(replacements.may_be_kept.sum(), np.int64)
        pairs = min(pairs, self._kept, len(self._groups) - self._kept)
        if 2 * pairs == len(self._groups) > 2:
            # Swapping every slot would only ever alternate between two sets of kept rotations.
            pairs -= 1
        self._draws = np.empty((0, 3 * pairs + 1))
        self._states: list[Choices] = []
        self._entered: list[int] = []
        self._values: list[float] = []
        self.length = 0
        value = observe(replacements.rows(start[np.newaxis]))
        self._enter(start, value[0], log_likelihood(value)[0])
        self.length = 1

    @property
    def acceptance(self) -> float:
        return (len(self._states) - 1) / max(1, self.length - 1)

    def extend_to(self, length: int, report: Callable[[int, int], None]) -> None:
        from cdrplugins.generators.chain_kernels import first_accepted, propose

        replacements = self._replacements
        while self.length < length:
            if not len(self._draws):
                self._draws = self._rng.random((_DRAWS_AT_ONCE, self._draws.shape[1]))
                report(self.length, length)
            # The size that balances a call's overhead, worth some three rows, against dropped proposals.
            wait = self.length / len(self._states)
            size = min(math.ceil(math.sqrt(6 * (wait - 1)) + 0.01), _MOST_PROPOSALS_AT_ONCE, length - self.length)
            draws = self._draws[:size]
            proposals, rows = propose(
                self._states[-1],
                self._groups,
                self._kept,
                replacements.angles,
                replacements.cumulative_weights,
                draws,
            )
            values = self._observe(rows)
            log_likelihoods = self._log_likelihood(values)
            accepted = first_accepted(log_likelihoods, self._current_log_likelihood, draws)
            if accepted >= 0:
                self.length += accepted
                self._enter(proposals[accepted].copy(), values[accepted], log_likelihoods[accepted])
                self.length += 1
            else:
                self.length += len(draws)
            self._draws = self._draws[accepted + 1 if accepted >= 0 else len(draws) :]

    def rows_at(self, steps: IntArray) -> FloatArray:
        return self._replacements.rows(np.array([self._states[state] for state in self._states_at(steps)]))

    def values_at(self, steps: IntArray) -> FloatArray:
        return np.asarray(np.array(self._values)[self._states_at(steps)])

    def settling_time(self) -> int:
        """The start, within the first half, after which the observable's mean has the least standard error."""
        steps = np.linspace(0, self.length - 1, min(self.length, 400)).astype(np.int64)
        values = self.values_at(steps)
        starts = range(0, len(steps) // 2 + 1, 4)
        return int(steps[min(starts, key=lambda start: round(values[start:].var() / (len(steps) - start), 14))])

    def autocorrelation_length(self, start: int) -> int | None:
        """The lag at which the angles' autocorrelation falls to 1/10, from an even sample of the steps.

        None if the chain is too short to show it.
        """

        def sample(end: int) -> IntArray:
            return np.linspace(start, end - 1, min(end - start, _TIMES_FOR_A_CORRELATION)).astype(np.int64)

        mean = self.rows_at(sample(self.length)).mean(axis=0)

        def has_decayed(lag: int) -> bool:
            steps = sample(self.length - lag)
            earlier, later = self.rows_at(steps) - mean, self.rows_at(steps + lag) - mean
            return bool((earlier * later).sum() < 0.1 * (earlier * earlier).sum() - 1e-9)

        longest = (self.length - start) // 4
        high = 1
        while high <= longest and not has_decayed(high):
            high *= 2
        if high > longest:
            return None
        low = high // 2
        while high - low > max(1, high // 16):
            middle = (low + high) // 2
            low, high = (low, middle) if has_decayed(middle) else (middle, high)
        return high

    def _states_at(self, steps: IntArray) -> list[int]:
        return list((np.searchsorted(self._entered, steps, side="right") - 1).tolist())

    def _enter(self, state: Choices, value: float, log_likelihood: float) -> None:
        from cdrplugins.generators.chain_kernels import regroup

        self._states.append(state)
        self._entered.append(self.length)
        self._values.append(value)
        self._current_log_likelihood = float(log_likelihood)
        regroup(state, self._replacements.may_be_kept, self._groups)
