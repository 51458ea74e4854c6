"""Looks for the inversion, and for the order of bits, under which measured values agree best with known ones."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import BoolArray, FloatArray, IntArray
from cdrframework.engine.measure.agreement import Agreement
from cdrframework.engine.measure.known_answers import Finding, Register

# In standard deviations of a score: what tells two readings apart.
_CLEAR = 3.0
_MOST_STEPS, _MOST_LISTED = 6, 12
# Among fewer, another fault can look like one of all bits.
_FEW_QUBITS = 6
_ONE_MEANS_MINUS = "Have the executor give 0 for a qubit in |0>, which is the eigenvalue +1, and 1 for |1>."
_IN_ORDER = (
    "Have the executor return each qubit in its place: bit 0 is on the right in counts and in Pauli labels, and in "
    "the first column of an array of bits."
)


class Misreading(NamedTuple):
    """The `reading` with the fault undone, which has `changed` some parities. It was found among e^`choices`."""

    finding: Finding
    reading: FloatArray
    changed: BoolArray
    choices: float


def misreadings(agreement: Agreement) -> Iterator[Misreading]:
    yield from _inversion(agreement)
    if len(agreement.register.qubits) > 1:
        yield from _permutation(agreement)


def _inversion(agreement: Agreement) -> Iterator[Misreading]:
    register, width = agreement.register, len(agreement.register.qubits)
    strengths = agreement.scores(register.measured) / np.sqrt(agreement.best_scores + 1e-300)
    clear = [column for column in np.argsort(-np.abs(strengths)) if abs(strengths[column]) > _CLEAR]
    is_inverted, rank = _solved(register.supports[clear], strengths[clear] < 0, width)
    if not is_inverted.any():
        return

    def odd(bits: BoolArray) -> BoolArray:
        return np.asarray(np.logical_xor.reduce(np.append(bits, False)[register.supports], axis=1))

    # Parities of even weight cannot tell some bits from all the others.
    if (odd(~is_inverted) == odd(is_inverted))[clear].all() and 2 * is_inverted.sum() > width:
        is_inverted = ~is_inverted
    if (odd(np.ones(width, bool)) == odd(is_inverted))[clear].all():
        is_inverted = np.ones(width, bool)
    which = f"The bits of {_qubits(register, np.flatnonzero(is_inverted))} are inverted"
    if width > 1 and is_inverted.all():
        which = "All bits are inverted" if 2 * rank > width else "Some or all bits are inverted"
    elif rank < width:
        which += ", or others in the same terms"
    cause = f"{which}: circuits with known values came back with the opposite sign."
    is_settled = rank == _solved(register.supports, strengths < 0, width)[1]
    finding = Finding(cause, _ONE_MEANS_MINUS, is_settled or (bool(is_inverted.all()) and rank >= _FEW_QUBITS))
    reading = np.where(odd(is_inverted), -register.measured, register.measured)
    choices = 0.0 if is_inverted.all() else min(is_inverted.sum() * math.log(width), width * math.log(2))
    yield Misreading(finding, reading, odd(is_inverted), choices)


def _solved(supports: IntArray, is_odd: BoolArray, width: int) -> tuple[BoolArray, int]:
    """Bits with these parities, and how many of the equations are independent. Earlier ones overrule later ones."""
    pivots: dict[int, tuple[int, bool]] = {}
    for support, parity in zip(supports.tolist(), is_odd.tolist(), strict=True):
        mask = sum(1 << bit for bit in support if bit < width)
        while mask.bit_length() in pivots:
            other, other_parity = pivots[mask.bit_length()]
            mask, parity = mask ^ other, parity ^ other_parity
        if mask:
            pivots[mask.bit_length()] = mask, parity
    solution = 0
    for length, (mask, parity) in sorted(pivots.items()):
        solution |= (parity ^ (mask & solution).bit_count() % 2) << (length - 1)
    return np.array([bool(solution >> bit & 1) for bit in range(width)]), len(pivots)


def _permutation(agreement: Agreement) -> Iterator[Misreading]:
    """An *order* has, for each qubit, the bit that holds its outcome."""
    register, plain = agreement.register, np.arange(len(agreement.register.qubits))
    if not _doubtful(agreement, plain).any():
        return
    starts = [plain, plain[::-1], *(_by_twirls(register) if agreement.is_twirled else ())]
    orders = [plain, plain[::-1], *(_improved(agreement, order) for order in starts)]
    # Each qubit that is moved has to earn its place, and to reverse them all is one choice.
    choices = [0.0, 0.0, *((order != plain).sum() * math.log(len(plain)) for order in orders[2:])]
    best = int(np.argmax([_score(agreement, order) - cost for order, cost in zip(orders, choices, strict=True)]))
    if not len(moved := np.flatnonzero((order := orders[best]) != plain)):
        return
    is_reversed = (order == plain[::-1]).all()
    # An executor of means may not have given the parities that would tell two orders apart.
    is_whole = np.isfinite((reading := _reading(register, order))[np.isfinite(register.known)]).all()
    is_certain = bool((is_reversed and len(order) >= _FEW_QUBITS) or (is_whole and not _has_rival(agreement, order)))
    if is_reversed:
        which = f"The bits of {_qubits(register, moved)} are {'swapped, and so ' * (len(moved) == 2)}in reversed order"
    elif not is_certain:
        which = f"The bits are in another order, which is known only in part, and moves {_qubits(register, moved)}"
    elif len(moved) == 2:
        which = f"The bits of {_qubits(register, moved)} are swapped"
    else:
        places = _qubits(register, order[moved])
        which = f"The bits are in another order, with those of {_qubits(register, moved)} in the places of {places}"
    cause = f"{which}: the measured values agree with known ones only once that is undone."
    changed = (np.sort(_supports(register, order), axis=1) != register.supports).any(axis=1)
    yield Misreading(Finding(cause, _IN_ORDER, is_certain), reading, changed, choices[best])


def _supports(register: Register, order: IntArray) -> IntArray:
    return np.asarray(np.append(order, len(order))[register.supports])


def _reading(register: Register, order: IntArray) -> FloatArray:
    return register.parities(_supports(register, order))


def _score(agreement: Agreement, order: IntArray) -> float:
    return float(agreement.scores(_reading(agreement.register, order)).sum())


def _doubtful(agreement: Agreement, order: IntArray) -> BoolArray:
    """The qubits that may be out of place. Under twirls, those have a parity with little of the signal."""
    if not agreement.is_twirled:
        return np.ones(len(order), bool)
    scores, best = agreement.scores(_reading(agreement.register, order)), agreement.best_scores + 1e-300
    is_weak = scores < np.maximum(best * (scores / best).max() / 2, 2 * _CLEAR * np.sqrt(best))
    return np.isin(np.arange(len(order)), agreement.register.supports[is_weak & (agreement.best_scores > 0)])


def _moves(agreement: Agreement, order: IntArray, qubits: IntArray) -> FloatArray:
    """For each two of these qubits, the score of the first's parities if it had the second's bit."""
    register, scores = agreement.register, np.zeros((len(qubits), len(qubits)))
    supports, bits = _supports(register, order), order[qubits]
    for of_qubit, bit in zip(scores, bits, strict=True):
        for column in np.flatnonzero((supports == bit).any(axis=1) & (agreement.best_scores > 0)):
            # Two bits of one parity can trade places without changing it.
            others = np.where(np.isin(bits, supports[column]), bit, bits)
            trials = np.where(supports[column] == bit, others[:, np.newaxis], supports[column])
            of_qubit += agreement.weights[:, column] @ np.nan_to_num(register.parities(trials))
    return scores


def _improved(agreement: Agreement, order: IntArray) -> IntArray:
    from scipy.optimize import linear_sum_assignment

    score = _score(agreement, order)
    for _ in range(_MOST_STEPS):
        if len(qubits := np.flatnonzero(_doubtful(agreement, order))) < 2:
            break
        moves = _moves(agreement, order, qubits)
        moves += math.log(len(order)) * (order[qubits] == qubits[:, np.newaxis])
        gains = moves - np.diag(moves)[:, np.newaxis]
        pair = qubits[list(np.unravel_index((gains + gains.T).argmax(), gains.shape))]
        assigned, swapped = order.copy(), order.copy()
        assigned[qubits], swapped[pair] = order[qubits[linear_sum_assignment(moves, True)[1]]], order[pair[::-1]]
        better = max(assigned, swapped, key=lambda trial: _score(agreement, trial))
        if (higher := _score(agreement, better)) <= score:
            break
        order, score = better, higher
    return order


def _by_twirls(register: Register) -> Iterator[IntArray]:
    """The order in which the bits follow the twirls' flips, which needs no known value."""
    from scipy.optimize import linear_sum_assignment

    answers, copies = [*register.answers, *register.targets], defaultdict(list)
    for number, answer in enumerate(answers):
        copies[answer.gates, answer.row].append(number)
    signs, means = 1.0 - 2 * np.array([answer.flips for answer in answers]), np.nan_to_num(register.bit_means)
    if many := [members for members in copies.values() if len(members) > 2]:
        following = sum(np.square(signs[members].T @ means[members]) / len(members) for members in many)
        yield linear_sum_assignment(following, True)[1]


def _has_rival(agreement: Agreement, order: IntArray) -> bool:
    """Whether a qubit that was moved could trade places with another, and agree about as well."""
    qubits = np.arange(len(order))
    moves = _moves(agreement, order, qubits)
    losses = np.diag(moves)[:, np.newaxis] - moves + np.diag(np.full(len(order), np.inf))
    return bool(((losses + losses.T)[order != qubits] < _CLEAR**2).any())


def _qubits(register: Register, bits: Sequence[int] | IntArray) -> str:
    *first, last = (str(register.qubits[bit]) for bit in bits)
    if len(first) >= _MOST_LISTED:
        first, last = first[:_MOST_LISTED], f"{len(bits) - _MOST_LISTED} more"
    return f"qubits {', '.join(first)} and {last}" if first else f"qubit {last}"
