"""The chances of a noisy circuit's outcomes, as a mean over state vectors that each meet errors of their own.

All Clifford gates are moved to the start. What is left are Pauli rotations, and an error only reverses the later ones
that it anticommutes with, and flips outcomes. So all trajectories take the same steps, side by side.
"""

import itertools

import numba
import numpy as np
import stim
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from scipy import stats

from cdrplugins.kernels.propagation.circuit.operations import CX, CZ, NONE, RZ, SX, X

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
# Rotations are taken in runs that mix only 2^8 amplitudes with each other, which then stay in the cache.
_MIXED_BITS = 8
_NAMES = {SX: "SQRT_X", X: "X", CX: "CX", CZ: "CZ"}


def mean_chances(operations, row, rates, width, count, rng):
    """By outcome, with qubit 0 as the lowest bit. `rates` has the Lindblad rates of each noise's errors.

    Each error strikes its expected number of the `count` trajectories, and the numbers of errors that those meet are
    the quantiles of their Poisson distribution. So little is left to luck.
    """
    start, axes, angles, errors, error_rates = _rotations(operations, row, rates, width)
    # Errors of one kind follow each other in the list, so that what rounding takes from one goes to its like.
    strikes = np.repeat(
        errors, np.diff((np.append(0, error_rates.cumsum()) * count + rng.random()).astype(int)), axis=0
    )
    quantiles = stats.poisson.ppf((np.arange(count) + 0.5) / count, len(strikes) / count).astype(int)
    struck = np.resize(rng.permutation(np.repeat(np.arange(count), quantiles)), len(strikes))
    frames = np.zeros((count, len(axes) + 1, 2), np.int64)
    np.bitwise_xor.at(frames, (rng.permutation(struck), strikes[:, 0]), strikes[:, 1:])
    frames = np.bitwise_xor.accumulate(frames, axis=1)
    is_reversed = np.bitwise_count(frames[:, :-1, 0] & axes[:, 1] ^ frames[:, :-1, 1] & axes[:, 0]) % 2
    sines = ((1 - 2.0 * is_reversed) * np.sin(angles / 2)).astype(np.float32)
    cosines, runs, chances = np.cos(angles / 2).astype(np.float32), [*_runs(axes[:, 0], width)], np.zeros(2**width)
    state = np.empty((2 ** (width + 1), LANES), np.float32)
    for lanes in np.arange(count).reshape(-1, LANES):
        state[:], own = start.view(np.float32)[:, np.newaxis], np.ascontiguousarray(sines[lanes].T)
        for span, bases, offsets, partners in runs:
            _rotate(state, bases, offsets, partners, axes[span], cosines[span], own[span])
        _add_chances(state, frames[lanes, -1, 0], chances)
    return chances / chances.sum()


def _rotations(operations, row, rates, width):
    """Axes are (x, z, k) for i^k X^x Z^z. Errors are (rotations before them, x, z)."""
    later, gate = stim.Tableau(width), stim.Tableau.from_named_gate
    axes, angles, errors, kinds, powers = [], [], [], [], 2 ** np.arange(width)
    for kind, first, second, turns, slot, noise in operations[::-1].tolist():
        qubits = [first] if second == NONE else [first, second]
        if noise != NONE:
            letters = [
                [np.dot(later.x_output(at).to_numpy(), powers), np.dot(later.z_output(at).to_numpy(), powers)]
                for at in qubits
            ]
            products = np.zeros((1, 2), int)
            for x, z in letters:
                products = (products[:, np.newaxis] ^ np.array([0 * x, x, x ^ z, z])).reshape(-1, 2)
            errors.append(np.column_stack([np.full(len(products) - 1, len(axes)), products[1:]]))
            kinds += [(noise, letter) for letter in range(len(products) - 1)]
        if slot != NONE:
            turns = round(row[slot] / (np.pi / 2))
            if abs(left := row[slot] - turns * np.pi / 2) > 1e-9:
                axis = later.z_output(first)
                x, z = np.dot(axis.to_numpy(), powers).tolist()
                axes.append((x, z, (x & z).bit_count() % 4))
                angles.append(left * axis.sign.real)
        for name in ["S"] * (turns % 4) if kind == RZ else [_NAMES[kind]] if kind in _NAMES else []:
            later.prepend(gate(name), qubits)
    order = np.lexsort(np.transpose(kinds))
    errors, error_rates = (
        np.concatenate(errors)[order],
        np.array([rates[noise][letter] for noise, letter in kinds])[order],
    )
    errors[:, 0] = len(axes) - errors[:, 0]
    start = later.to_state_vector(endian="little")
    return start, np.array(axes[::-1]), np.array(angles[::-1]), errors, error_rates


def _runs(masks, width):
    """Each with the first index of every block, the offsets within one, and each rotation's mask among those."""
    first = 0
    while first < len(masks):
        offsets, last = [0], first
        while last < len(masks) and (masks[last] in offsets or len(offsets) < 2**_MIXED_BITS):
            offsets += [] if masks[last] in offsets else [one ^ masks[last] for one in offsets]
            last += 1
        leading = {int(one).bit_length() - 1 for one in offsets}
        free = [(0, 1 << bit) for bit in reversed(range(width)) if bit not in leading]
        places = {offset: place for place, offset in enumerate(offsets)}
        partners = np.array([places[mask] for mask in masks[first:last]])
        yield slice(first, last), np.array([*map(sum, itertools.product(*free))]), np.array(offsets), partners
        first = last


@numba.njit(cache=True)
def _rotate(state, bases, offsets, partners, axes, cosines, sines):
    """A row of `state` is the real or the imaginary part of an amplitude. Each becomes cos psi - i sin P psi."""
    rows = 2 * len(offsets)
    # Each rotation turns pairs of rows into each other. They are ordered so that the first gains in a block at 0.
    pairs = np.empty((len(axes), rows // 2, 2), np.int32)
    for step in range(len(axes)):
        turns, mask, found = (axes[step, 2] + 3) % 4, 2 * partners[step] + (~axes[step, 2] & 1), 0
        for row in range(rows):
            if (turns >> 1) ^ (turns & ~row & 1) == _parity((offsets[row >> 1] ^ axes[step, 0]) & axes[step, 1]):
                pairs[step, found, 0], pairs[step, found, 1] = row, row ^ mask
                found += 1
    block = np.empty((rows, LANES), np.float32)
    for base in bases:
        for row in range(rows):
            _store(block, row, _load(state, 2 * (base ^ offsets[row >> 1]) + (row & 1)))
        for step in range(len(axes)):
            cosine, sine, is_swapped = cosines[step], _load(sines, step), _parity(base & axes[step, 1])
            for pair in range(rows // 2):
                first, second = np.int64(pairs[step, pair, is_swapped]), np.int64(pairs[step, pair, 1 - is_swapped])
                gaining, losing = _turned(_load(block, first), _load(block, second), cosine, sine)
                _store(block, first, gaining)
                _store(block, second, losing)
        for row in range(rows):
            _store(state, 2 * (base ^ offsets[row >> 1]) + (row & 1), _load(block, row))


class _Lanes(types.Type):
    """A row in vector registers. Loops that numba vectorises by itself take five times as long."""


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager, kind):
        super().__init__(manager, kind, _VECTOR)


def _address(context, builder, signature, arguments):
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def _load(_, array, row):
    return _Lanes("lanes")(array, types.int64), lambda *call: call[1].load(_address(*call), align=4)


@intrinsic
def _store(_, array, row, lanes):
    def build(*call):
        call[1].store(call[3][2], _address(*call), align=4)

    return types.none(array, types.int64, lanes), build


@intrinsic
def _turned(_, first, second, cosine, sine):
    def build(context, builder, signature, arguments):
        x, y, one_cosine, sines = arguments
        cosines = builder.insert_element(_VECTOR(None), one_cosine, ir.IntType(32)(0))
        cosines = builder.shuffle_vector(cosines, cosines, ir.VectorType(ir.IntType(32), LANES)(None))
        xc, yc, xs, ys = (builder.fmul(one, factor, flags=["fast"]) for factor in (cosines, sines) for one in (x, y))
        turned = builder.fadd(xc, ys, flags=["fast"]), builder.fsub(yc, xs, flags=["fast"])
        return context.make_tuple(builder, signature.return_type, turned)

    return types.UniTuple(first, 2)(first, second, cosine, sine), build


@numba.njit(cache=True)
def _parity(bits):
    for shift in (16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return bits & 1


@numba.njit(cache=True)
def _add_chances(state, flips, chances):
    for index in range(len(chances)):
        for lane in range(LANES):
            chances[index ^ flips[lane]] += state[2 * index, lane] ** 2 + state[2 * index + 1, lane] ** 2
