"""A density matrix as a real matrix product state in the Pauli basis."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cdrframework import CDRError, FloatArray
from cdrplugins.executors.simulated.pauli_states import TRACE, ZERO_STATE, PauliState
from cdrplugins.kernels.gate_program import Fused

_SWAP = np.eye(16).reshape(4, 4, 16).transpose(1, 0, 2).reshape(16, 16)
_HOPELESS_TRUNCATION = 0.05
_SHOTS_AT_ONCE = 4096


class PauliMPS(PauliState):
    """Tensors are (left, Pauli, right). `truncation` is the relative error of the state, cuts added in squares.

    Past `most_work`, a count of operations, it stops with `gates_left`, and is good only for what it has found so far.
    """

    def __init__(self, fused: Fused, max_bond: int, cutoff: float, most_work: float = math.inf) -> None:
        self._tensors: list[FloatArray] = [ZERO_STATE.reshape(1, 4, 1) / math.sqrt(2) for _ in fused.last]
        self._centre = 0
        self._max_bond, self._cutoff = max_bond, cutoff
        self.truncation, self.gates_left, self._work = 0.0, len(fused.pairs), 0
        for index in _sweeping_order(fused.pairs.tolist(), len(fused.last)):
            if self._work > most_work:
                break
            self.gates_left -= 1
            left, right = fused.pairs[index]
            # These swaps are bookkeeping, and so are perfect.
            for site in range(left, right - 1):
                self._apply(_SWAP, site)
            self._apply(fused.blocks[index], right - 1)
            for site in range(right - 2, left - 1, -1):
                self._apply(_SWAP, site)
        self._tensors = [matrix @ tensor for matrix, tensor in zip(fused.last, self._tensors, strict=True)]

    @property
    def is_full(self) -> bool:
        return max(map(len, self._tensors)) >= self._max_bond

    def means(self, effects: Mapping[int, FloatArray], supports: Sequence[Sequence[int]]) -> FloatArray:
        traces = [tensor[:, 0] for tensor in self._tensors]
        lefts, rights = (
            _partial_products(traces),
            _partial_products([one.T for one in reversed(traces)])[::-1],
        )
        parities = {site: (rows[0] - rows[1]) @ self._tensors[site] for site, rows in effects.items()}
        means = np.empty(len(supports))
        for index, support in enumerate(supports):
            both = np.array([lefts[min(support)]] * 2)
            for site in range(min(support), max(support) + 1):
                both = np.array([both[0] @ (parities if site in support else traces)[site], both[1] @ traces[site]])
            value, norm = both @ rights[max(support) + 1]
            means[index] = value / norm
        return means

    def sample(self, effects: Mapping[int, FloatArray], shots: int, rng: np.random.Generator) -> Any:
        tensors = _compressed([effects.get(site, TRACE) @ tensor for site, tensor in enumerate(self._tensors)])
        rights = _partial_products([tensor.sum(axis=1).T for tensor in reversed(tensors)])[::-1]
        # One product gives, for both outcomes, the next left vector and with it the outcome's weight.
        # Single precision moves a probability by about 1e-6, which is less than truncation does.
        steps = [
            np.ascontiguousarray(np.dstack([tensor, tensor @ rights[site + 1]]).transpose(1, 2, 0), np.float32)
            for site, tensor in enumerate(tensors)
        ]
        bits = np.empty((len(effects), shots), dtype=bool)
        for start in range(0, shots, _SHOTS_AT_ONCE):
            some = bits[:, start : start + _SHOTS_AT_ONCE]
            lefts, rows = np.ones((1, some.shape[1]), np.float32), iter(some)
            for step in steps:
                branches = step @ lefts
                weights = branches[:, -1]
                if len(branches) == 1:
                    lefts = branches[0, :-1] / weights[0]
                    continue
                outcomes = next(rows)
                outcomes[:] = rng.random(len(outcomes), np.float32) < weights[1] / (weights[0] + weights[1])
                # Arithmetic, because choosing between the branches on a random mask is several times slower.
                scale = 1 / (weights[0] * ~outcomes + weights[1] * outcomes)
                lefts = branches[0, :-1] * (scale * ~outcomes) + branches[1, :-1] * (scale * outcomes)
        return bits

    def _apply(self, block: FloatArray, site: int) -> None:
        tensors = self._tensors
        while self._centre < site:
            here = tensors[self._centre]
            isometry, rest = np.linalg.qr(here.reshape(-1, here.shape[2]))
            tensors[self._centre] = isometry.reshape(len(here), 4, -1)
            self._centre += 1
            tensors[self._centre] = _absorbed(rest, tensors[self._centre])
        is_going_left = self._centre > site
        while self._centre > site + 1:
            here = tensors[self._centre]
            isometry, rest = np.linalg.qr(here.reshape(len(here), -1).T)
            tensors[self._centre] = isometry.T.reshape(-1, 4, here.shape[2])
            self._centre -= 1
            tensors[self._centre] = tensors[self._centre] @ rest.T
        left, right = len(tensors[site]), tensors[site + 1].shape[2]
        pair = tensors[site].reshape(4 * left, -1) @ tensors[site + 1].reshape(-1, 4 * right)
        pair = (block @ pair.reshape(left, 16, right)).reshape(4 * left, 4 * right)
        self._work += pair.size * max(pair.shape)
        isometry, rest, lost = _split(pair.T if is_going_left else pair, self._cutoff, self._max_bond)
        first, second = (rest.T, isometry.T) if is_going_left else (isometry, rest)
        tensors[site], tensors[site + 1] = first.reshape(left, 4, -1), second.reshape(-1, 4, right)
        self._centre = site if is_going_left else site + 1
        self.truncation = math.hypot(self.truncation, lost)
        if self.truncation > _HOPELESS_TRUNCATION:
            raise CDRError(
                f"The circuit is too entangled for noisy-mps: truncation to bond dimension {self._max_bond} would "
                "spoil the values. Use noisy-pauli, raise max_bond, lower cutoff, or use a shallower circuit."
            )


def _absorbed(matrix: FloatArray, tensor: FloatArray) -> FloatArray:
    return (matrix @ tensor.reshape(len(tensor), -1)).reshape(-1, *tensor.shape[1:])


def _split(matrix: FloatArray, cutoff: float, max_bond: int) -> tuple[FloatArray, FloatArray, float]:
    """An isometry, the rest with norm 1, and the relative norm that was cut.

    From the Gram matrix, which is twice as fast as an SVD and accurate for singular values above 1e-7.
    """
    if cutoff < 1e-7:
        vectors, singular, _ = np.linalg.svd(matrix, full_matrices=False)
        weights = singular**2
    else:
        rising, vectors = np.linalg.eigh(matrix @ matrix.T)
        weights, vectors = np.maximum(rising[::-1], 0), vectors[:, ::-1]
    tails = np.cumsum(weights[::-1])[::-1] / weights.sum()
    bond = min(max(1, int((tails > max(cutoff, 1e-14) ** 2).sum())), max_bond)
    isometry = np.ascontiguousarray(vectors[:, :bond])
    lost = math.sqrt(tails[bond]) if bond < len(tails) else 0.0
    return isometry, isometry.T @ matrix / math.sqrt(weights[:bond].sum()), lost


def _sweeping_order(pairs: Sequence[Sequence[int]], sites: int) -> list[int]:
    """Layer by layer, back and forth, so that the centre of the state moves as little as it can."""
    depth = [0] * sites
    keys = []
    for left, right in pairs:
        depth[left] = depth[right] = layer = 1 + max(depth[left], depth[right])
        keys.append((layer, left if layer % 2 else -left))
    return sorted(range(len(pairs)), key=keys.__getitem__)


def _partial_products(matrices: Sequence[FloatArray]) -> list[FloatArray]:
    """Each scaled to norm 1, or a thousand sites would underflow."""
    products = [np.ones(1)]
    for matrix in matrices:
        product = products[-1] @ matrix
        products.append(product / np.linalg.norm(product))
    return products


def _compressed(tensors: list[FloatArray]) -> list[FloatArray]:
    """The outcomes' distribution needs far smaller bonds than the state. Nothing above rounding is cut."""
    for site in range(len(tensors) - 1, 0, -1):
        here = tensors[site]
        isometry, rest = np.linalg.qr(here.reshape(len(here), -1).T)
        tensors[site] = isometry.T.reshape(-1, *here.shape[1:])
        tensors[site - 1] = tensors[site - 1] @ rest.T / np.linalg.norm(rest)
    for site in range(len(tensors) - 1):
        here = tensors[site]
        isometry, rest, _ = _split(here.reshape(-1, here.shape[2]), 1e-7, here.shape[2])
        tensors[site] = isometry.reshape(*here.shape[:2], -1)
        tensors[site + 1] = _absorbed(rest, tensors[site + 1])
    return tensors
