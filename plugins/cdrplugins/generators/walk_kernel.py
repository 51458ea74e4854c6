"""Follows a term back as one Pauli, and steers it to the diagonal.

Row 0 of `held` is the Pauli, as X words and Z words, and then a bit for each rotation at which it has turned. The other
rows are *moves*: multiplying row 0 by any of them gives another valid path up to here. So the walk holds 2^moves paths
at the price of a few. Where row 0 would miss the diagonal, a move takes back choices that were made before.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.instructions import count_ones
from cdrplugins.kernels.jit import lazy_kernel, subroutine

UNLISTED, _NO_MORE = -2, -1
_DISCOUNT = 0.8


class Guide(NamedTuple):
    """By rotation, in time order.

    Where `check_of` is not -1, it names a row of `checks`: a product of Z that anticommutes with this rotation and with
    none before it. So this is the last chance for the Pauli to commute with it. `log_factors` are those of staying and
    of turning. `ahead` lists the nearest earlier rotations that anticommute with this one, once a walk has asked.
    """

    axes: IntArray
    log_factors: FloatArray
    check_of: IntArray
    checks: IntArray
    ahead: IntArray


@lazy_kernel
def walk_paths(guide: Guide, term: IntArray, pulls: FloatArray, rng: Any) -> tuple[IntArray, FloatArray]:
    """The needs of the walks that arrive, and the logarithms of their sizes.

    `pulls` say how strongly each walk is drawn to the larger branch, to a light Pauli and to the diagonal.
    """
    width, words = len(term), len(guide.axes) // 64 + 1
    held = np.zeros((2 * len(guide.checks) + 3, width + words), np.int64)
    needs, log_sizes, arrivals = np.zeros((len(pulls), 2, words), np.int64), np.zeros(len(pulls)), 0
    lines = np.zeros((3, width), np.int64)
    for walk in range(len(pulls)):
        for word in range(width + words):
            held[0, word] = term[word] if word < width else 0
        if _walk(guide, held, lines, pulls[walk, 0], pulls[walk, 1], pulls[walk, 2], rng):
            log_sizes[arrivals] = _retrace(guide, held, needs, arrivals)
            arrivals += 1
    return needs[:arrivals], log_sizes[:arrivals]


@subroutine
def _walk(
    guide: Guide, held: IntArray, lines: IntArray, to_large: float, to_light: float, to_diagonal: float, rng: Any
) -> bool:
    axes, rows = guide.axes, 1
    for rotation in range(len(axes) - 1, -1, -1):
        if guide.check_of[rotation] >= 0:
            rows = _take_last_chance(guide, held, rows, rotation, lines, rng.random() < 0.5)
            if not rows:
                return False
        elif _anticommute(held, 0, axes, rotation):
            rows = min(_hold_to(held, rows, axes, rotation, 1), len(held) - 1) + 1
            for word in range(held.shape[1]):
                held[rows - 1, word] = 0
            _turn(held, rows - 1, axes, rotation)
            pull = to_large * (guide.log_factors[rotation, 1] - guide.log_factors[rotation, 0])
            pull += to_light * _rotations_avoided(guide, held, rotation)
            pull += to_diagonal * _flips_removed(held, axes, rotation)
            if rng.random() * (1 + math.exp(min(-pull, 50.0))) < 1:
                _turn(held, 0, axes, rotation)
    flips = 0
    for word in range(axes.shape[1] // 2):
        flips |= held[0, word]
    return flips == 0


@subroutine
def _take_last_chance(guide: Guide, held: IntArray, rows: int, rotation: int, lines: IntArray, coin: bool) -> int:
    """The rows that are left, or 0. A Pauli that anticommutes with the check has to turn, and so must be able to.

    Any of three conditions ensures that: it commutes with the check, it anticommutes with the axis, or it commutes with
    their product. The one is taken that row 0 meets already, and that the fewest moves would break.
    """
    for word in range(lines.shape[1]):
        lines[0, word], lines[1, word] = guide.checks[guide.check_of[rotation], word], guide.axes[rotation, word]
        lines[2, word] = lines[0, word] ^ lines[1, word]
    best, least = -1, 2 * rows
    for number in range(3):
        line, breaking = 2 - number if coin else number, 0
        for row in range(1, rows):
            breaking += _anticommute(held, row, lines, line)
        is_unmet = _anticommute(held, 0, lines, line) != line & 1
        if (breaking or not is_unmet) and breaking + rows * is_unmet < least:
            best, least = line, breaking + rows * is_unmet
    if best < 0:
        return 0
    rows = _hold_to(held, rows, lines, best, best & 1)
    for row in range(rows):
        if _anticommute(held, row, lines, 0):
            _turn(held, row, guide.axes, rotation)
    return rows


@subroutine
def _hold_to(held: IntArray, rows: int, paulis: IntArray, which: int, parity: int) -> int:
    """Keeps the paths whose anticommutation with a Pauli has this parity, by one step of Gaussian elimination."""
    pivot = 0
    for row in range(rows - 1, -1, -1):
        if _anticommute(held, row, paulis, which) != (parity if row == 0 else 0):
            if not pivot:
                pivot = row
                continue
            for word in range(held.shape[1]):
                held[row, word] ^= held[pivot, word]
    # The pivot is spent, and so is a move that no longer changes the Pauli.
    for row in range(pivot, 0, -1):
        letters = 0
        for word in range(paulis.shape[1]):
            letters |= held[row, word]
        if row == pivot or not letters:
            rows -= 1
            for word in range(held.shape[1]):
                held[row, word] = held[rows, word]
    return rows


@subroutine
def _rotations_avoided(guide: Guide, held: IntArray, rotation: int) -> float:
    """How many fewer the Pauli would meet if it turned here, the nearest counting most. A light Pauli meets few."""
    axes, ahead = guide.axes, guide.ahead
    if ahead[rotation, 0] == UNLISTED:
        earlier = rotation - 1
        for place in range(ahead.shape[1]):
            while earlier >= 0 and not _anticommute(axes, earlier, axes, rotation):
                earlier -= 1
            ahead[rotation, place] = max(earlier, _NO_MORE)
            earlier -= 1
    avoided, share = 0.0, 1.0
    for place in range(ahead.shape[1]):
        if ahead[rotation, place] != _NO_MORE:
            avoided += share * (2 * _anticommute(held, 0, axes, ahead[rotation, place]) - 1)
            share *= _DISCOUNT
    return avoided


@subroutine
def _flips_removed(held: IntArray, axes: IntArray, rotation: int) -> float:
    """How much nearer to the diagonal a turn would bring the Pauli, from -1 to 1."""
    shared = flips = 0
    for word in range(axes.shape[1] // 2):
        shared += count_ones(held[0, word] & axes[rotation, word])
        flips += count_ones(axes[rotation, word])
    return (2 * shared - flips) / max(flips, 1)


@subroutine
def _retrace(guide: Guide, held: IntArray, needs: IntArray, path: int) -> float:
    """From the diagonal to the term again. Fills in where the path stays and turns, and returns its log size."""
    axes, width, log_size = guide.axes, guide.axes.shape[1], 0.0
    for rotation in range(len(axes)):
        if _anticommute(held, 0, axes, rotation):
            has_turned = (held[0, width + (rotation >> 6)] >> (rotation & 63)) & 1
            needs[path, has_turned, rotation >> 6] |= np.int64(1) << (rotation & 63)
            log_size += guide.log_factors[rotation, has_turned]
            if has_turned:
                _turn(held, 0, axes, rotation)
    return log_size


@subroutine
def _turn(held: IntArray, row: int, axes: IntArray, rotation: int) -> None:
    for word in range(axes.shape[1]):
        held[row, word] ^= axes[rotation, word]
    held[row, axes.shape[1] + (rotation >> 6)] ^= np.int64(1) << (rotation & 63)


@subroutine
def _anticommute(rows: IntArray, row: int, paulis: IntArray, which: int) -> int:
    half, overlap = paulis.shape[1] // 2, 0
    for word in range(half):
        overlap ^= (rows[row, word] & paulis[which, half + word]) ^ (rows[row, half + word] & paulis[which, word])
    return count_ones(overlap) & 1
