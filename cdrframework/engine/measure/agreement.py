"""Whether a reading of the bits agrees with the known values, by the law that noise damps a value towards zero."""

import math
from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray, IntArray
from cdrframework.engine.measure.known_answers import READOUT, Register

# How far coherent errors and uneven readout move one circuit's value, as a standard deviation.
STRAY = 0.15
# A twirl gives such errors either sign. Without one they can be alike in all circuits, by up to this.
_UNTWIRLED_BIAS = 0.15
# Smaller known values may change their sign under noise, and weaker agreement may be crosstalk in the readout.
_LEAST_VALUE, _LEAST_DAMPING = 0.1, 0.05
_FEWEST_TWIRLS = 6
# The chance that one circuit comes back as nonsense from a sound device.
_NONSENSE = 0.02
_BIASED, _STUCK = 0.25, 0.995


@attrs.frozen(eq=False)
class Agreement:
    """A *reading* is an array like `Register.measured`: the same shots, once a suspected fault is undone.

    `liveliness` is by bit. It is negative for a dead qubit, which leans one way whatever is run and so gives its
    parities signs of their own; and NaN where that cannot be told.
    """

    register: Register
    is_twirled: bool
    liveliness: FloatArray

    @cached_property
    def known(self) -> FloatArray:
        """Without the values that say nothing of the wiring."""
        known = np.where(self.register.touching(self.liveliness < 0), np.nan, self.register.known)
        return np.where(np.abs(known) < _LEAST_VALUE, np.nan, known) if self.is_twirled else known

    @cached_property
    def weights(self) -> FloatArray:
        """Each known value over the variance of its measurement, or 0."""
        return np.asarray(np.nan_to_num(self.known) / self._variances)

    def scores(self, reading: FloatArray) -> FloatArray:
        """By parity. The better the reading agrees, the higher."""
        return np.asarray(np.nansum(self.weights * reading, axis=0))

    @cached_property
    def best_scores(self) -> FloatArray:
        """Those of a device without noise. They are also the variances of the scores."""
        return self.scores(self.known)

    def favours(self, reading: FloatArray, changed: BoolArray, chance: float) -> bool:
        """Whether the reading is right on the `changed` parities, and the plain one wrong, beyond this log chance."""
        reading, plain = reading[:, changed], self.register.measured[:, changed]
        known = np.where(np.isnan(reading), np.nan, self.known[:, changed])
        weights, bar = np.nan_to_num(known) / self._variances, math.sqrt(-2 * chance)
        scores, best = np.nansum(weights * reading, axis=1), np.nansum(weights * known, axis=1)
        if (count := np.count_nonzero(best)) < (_FEWEST_TWIRLS if self.is_twirled else 2):
            return False
        damping = scores.sum() / best.sum()
        scatter = np.square(scores - damping * best).sum() * count / (count - 1)
        if damping < _LEAST_DAMPING or scores.sum() < bar * math.sqrt(max(best.sum(), scatter)):
            return False
        if self.is_twirled:
            return bool(np.nansum(weights * (reading - plain)) > bar * math.sqrt(2 * best.sum()))
        if self._may_be_one_dead_qubit(reading, known, changed):
            return False
        # Unequal dampings can make the wrong order of two qubits score higher. They cannot break the law.
        before, after = (np.nansum(self._breaches(values, known)) for values in (plain, reading))
        return bool(before - 4 * after > bar**2)

    def is_contradicted(self, reading: FloatArray, chance: float) -> bool:
        """Whether so many answers break the law that a sound device has less than this log chance of it.

        On a sound device a breach is at most the square of a normal number's negative part. Then exp(breach / 3)
        has a mean of at most (1 + sqrt 3) / 2, however an answer's parities are correlated, and Markov's inequality
        bounds the product over the answers.
        """
        breaches = self._breaches(reading - self._offsets(reading), self.known)
        if (is_unseen := np.isnan(self.liveliness)).any():
            # Means may not show a qubit by itself, so the one that looks worst may be dead.
            totals = np.nansum(breaches, axis=0).repeat(self.register.supports.shape[1])
            by_bit = np.bincount(self.register.supports.ravel(), totals, len(is_unseen))[: len(is_unseen)]
            worst = np.arange(len(is_unseen)) == np.where(is_unseen, by_bit, -1).argmax()
            breaches[:, self.register.touching(worst)] = np.nan
        counts = np.isfinite(breaches).sum(axis=1)
        evidence = np.nansum(breaches, axis=1) / np.maximum(counts, 1) / 3 - math.log((1 + math.sqrt(3)) / 2)
        evidence = np.minimum(evidence, -math.log(_NONSENSE)) * (counts > 0)
        # Folded circuits have less signal, and larger coherent errors.
        choices = self._levels == READOUT, self._levels <= 0
        return any(evidence[is_used].sum() > math.log(len(choices)) - chance for is_used in choices)

    def beats_luck(self, reading: FloatArray, changed: BoolArray, choices: float) -> bool:
        """Whether it scores clearly more than the best of e^`choices` readings would, if all signs were random.

        The readout circuit's own twirls, taken backwards, look like inverted bits. So where the other circuits have
        a signal, that must follow the known signs too.
        """
        scores, is_other = (self.weights * reading)[:, changed], self._levels != READOUT
        others = (reading * np.sign(self.known))[is_other][:, changed]
        squares = np.nansum(others**2 - 1 / self.register.shots[is_other])
        if squares > STRAY**2 * np.isfinite(others).sum() and np.nansum(others * np.abs(others)) < squares / 3:
            return False
        return bool(np.nansum(scores) > math.sqrt(2.5 * choices * np.nansum(scores**2)))

    def _may_be_one_dead_qubit(self, reading: FloatArray, known: FloatArray, changed: BoolArray) -> bool:
        """Without twirls, a constant can have the wrong sign throughout. A live qubit follows the known values."""
        supports, width = self.register.supports[changed], len(self.register.qubits)
        if np.bincount(supports[supports < width]).max() < len(supports):
            return False
        varying = (known - _mean(known, np.isfinite(known))) * np.sqrt(self.register.shots)
        return bool(np.nansum(varying * reading * np.sqrt(self.register.shots)) <= 3 * np.nansum(varying**2) ** 0.5)

    @cached_property
    def _levels(self) -> IntArray:
        return np.array([answer.level for answer in self.register.answers])

    @cached_property
    def _variances(self) -> FloatArray:
        return 1 / self.register.shots + STRAY**2

    def _breaches(self, reading: FloatArray, known: FloatArray) -> FloatArray:
        """How far each value is from those that damping can give, squared and over its variance."""
        if self.is_twirled:
            beyond = -reading * np.sign(known)
        else:
            beyond = np.abs(reading - known / 2) - np.abs(known) / 2 - _UNTWIRLED_BIAS
        return np.asarray(np.maximum(beyond, 0) ** 2 / self._variances)

    def _offsets(self, reading: FloatArray) -> FloatArray:
        """By parity, the part that follows no known sign, as from decay. NaN where twirls have not shown it yet."""
        if self.is_twirled:
            return (_mean(reading, self.known > 0) + _mean(reading, self.known < 0)) / 2
        return _mean(reading - np.clip(reading, np.minimum(self.known, 0), np.maximum(self.known, 0)), self.known < 2)


def agreements_of(registers: Sequence[Register], *, is_twirled: bool) -> list[Agreement]:
    sums = np.zeros((3, 1 + max(register.qubits[-1] for register in registers)))
    for register in registers:
        means = register.bit_means
        sums[:, register.qubits] += np.nansum([np.isfinite(means), means, means**2], axis=1)
    leaning, squares = sums[1:] / np.where(sums[0], sums[0], np.nan)
    # A twirl reverses a live qubit half of the time. Without twirls, only one that never moves is surely dead.
    bound = np.maximum(_BIASED, np.sqrt(squares / 2)) if is_twirled else _STUCK
    return [Agreement(register, is_twirled, (bound - np.abs(leaning))[[*register.qubits]]) for register in registers]


def _mean(values: FloatArray, is_used: BoolArray) -> FloatArray:
    counts = (is_used & np.isfinite(values)).sum(axis=0)
    return np.asarray(np.nansum(values * is_used, axis=0) / np.where(counts, counts, np.nan))
