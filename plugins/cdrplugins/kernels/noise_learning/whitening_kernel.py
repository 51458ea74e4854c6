"""Makes the errors of Clifford paths independent, where they were measured with the same shots.

Paths `blocks[b]` to `blocks[b + 1]` share their shots. Path i passes `codes[starts[i] : starts[i + 1]]`, and
`exponents` has the damping's exponent for each code. Two paths that pass the same errors flip together, which gives
their covariance. `of_shots` and `of_misfit` are each path's own variance, from shots and from noise outside the model.
"""

import math
from typing import Any

import numpy as np

from cdrframework import FloatArray, IntArray
from cdrplugins.kernels.jit import index, kernel, lazy_kernel

_NEIGHBOURS, _LEAST_CORRELATION, _FADED = 6, 0.15, 30.0


@lazy_kernel
def whitening(
    blocks: IntArray,
    starts: IntArray,
    codes: IntArray,
    exponents: FloatArray,
    shots: FloatArray,
    of_shots: FloatArray,
    of_misfit: FloatArray,
    misfit: float,
    own_noise: float,
    has_bits: bool,
) -> tuple[IntArray, FloatArray]:
    """Columns and entries, by row, of a sparse W for which W' W is nearly the inverse of the covariance C.

    Each path is compared with the few earlier ones of its block that it is most like (Vecchia, 1988).
    """
    columns, entries = np.zeros((len(shots), _NEIGHBOURS + 1), np.int64), np.zeros((len(shots), _NEIGHBOURS + 1))
    spans, longest = np.zeros((len(exponents) // 16, 2), np.int64), 0
    for block in range(len(blocks) - 1):
        longest = max(longest, starts[blocks[block + 1]] - starts[blocks[block]])
    passes = np.empty(longest, np.int32)
    for block in range(len(blocks) - 1):
        first, count = blocks[block], blocks[block + 1] - blocks[block]
        shared = _overlaps(starts[first : first + count + 1], codes, exponents, spans, passes)
        # C_ij = (exp(O_ij) - 1) / shots + misfit^2 O_ij^2 / 8
        covariance, variances, likeness = np.zeros((count, count)), np.empty(count), np.full(count, own_noise)
        for row in range(count):
            variances[row] = max(of_shots[first + row], math.expm1(min(shared[row, row], _FADED)) / shots[first])
            for other in range(row):
                overlap = shared[row, other]
                if overlap > 0 and max(shared[row, row], shared[other, other]) < _FADED:
                    both = math.expm1(overlap) / shots[first]
                    covariance[row, other] = covariance[other, row] = both + (misfit * overlap) ** 2 / 8
                    # Means may come from the same shots or not, so they get enough variance for both cases.
                    alike = both / np.sqrt(variances[row] * variances[other]) * (not has_bits)
                    likeness[row] = max(likeness[row], alike)
                    likeness[other] = max(likeness[other], alike)
        for row in range(count):
            of_both = (misfit * min(shared[row, row], _FADED)) ** 2 / 8 + of_misfit[first + row] / 2
            covariance[row, row] = variances[row] * (1 + likeness[row]) + max(of_both, of_misfit[first + row])
            _condition(covariance, own_noise * variances, row, columns[first + row], entries[first + row])
            for place in range(_NEIGHBOURS + 1):
                columns[first + row, place] += first
    return columns, entries


@kernel
def _overlaps(starts: IntArray, codes: IntArray, exponents: FloatArray, spans: IntArray, passes: Any) -> FloatArray:
    """O_ij = E(i) + E(j) - E(ij) for j up to i, where E is a path's exponent, and ij the product of two paths.

    `passes` gets each site's paths with their letters, side by side, and `spans` where those start and end. Between
    calls `spans` is zero.
    """
    shared, filled, both = np.zeros((len(starts) - 1, len(starts) - 1)), 0, np.empty(16)
    for listed in range(starts[0], starts[-1]):
        spans[index(codes[index(listed)] >> 4), 1] -= 1
    for path in range(len(starts) - 1):
        row = shared[path]
        for listed in range(starts[path], starts[path + 1]):
            code = codes[index(listed)]
            site, own = index(code >> 4), exponents[index(code)]
            if spans[site, 1] < 0:
                spans[site, 0], spans[site, 1], filled = filled, filled, filled - spans[site, 1]
            passes[index(spans[site, 1])] = path << 4 | code & 15
            spans[site, 1] += 1
            if spans[site, 1] - spans[site, 0] > len(both):
                for letter in range(16):
                    both[letter] = own + exponents[index(code & -16 | letter)] - exponents[index(code ^ letter)]
                for place in range(spans[site, 0], spans[site, 1]):
                    row[index(passes[index(place)] >> 4)] += both[index(passes[index(place)] & 15)]
                continue
            for place in range(spans[site, 0], spans[site, 1]):
                other, letter = index(passes[index(place)] >> 4), passes[index(place)] & 15
                row[other] += own + exponents[index(code & -16 | letter)] - exponents[index(code ^ letter)]
    for listed in range(starts[0], starts[-1]):
        spans[index(codes[index(listed)] >> 4), 1] = 0
    return shared


@kernel
def _condition(covariance: FloatArray, least: FloatArray, row: int, columns: IntArray, entries: FloatArray) -> None:
    """Takes out, one by one, the earlier path that explains most of what is left: steps of a Cholesky factorisation.

    Each path keeps the `least` variance, which is its own.
    """
    steps, left, along = np.zeros((_NEIGHBOURS, row + 1)), np.empty(row + 1), covariance[row, : row + 1].copy()
    for other in range(row + 1):
        left[other] = covariance[other, other]
    count = 0
    for _ in range(_NEIGHBOURS):
        best, most = -1, _LEAST_CORRELATION**2 * left[row]
        for other in range(row):
            if 2 * left[other] > least[other] and along[other] ** 2 > most * left[other]:
                best, most = other, along[other] ** 2 / left[other]
        if best < 0:
            break
        root = np.sqrt(left[best])
        for other in range(row, -1, -1):
            entry = covariance[best, other]
            for step in range(count):
                entry -= steps[step, best] * steps[step, other]
            steps[count, other] = entry / root
            left[other] -= steps[count, other] ** 2
            along[other] -= steps[count, other] * steps[count, row]
        left[best], columns[count], count = 0.0, best, count + 1
    columns[count], entries[count] = row, 1 / np.sqrt(max(left[row], least[row]))
    for step in range(count - 1, -1, -1):
        for later in range(step + 1, count + 1):
            entries[step] -= entries[later] * steps[step, columns[later]] / steps[step, columns[step]]
