"""The caller's noise as further data: what it measured of the rates, before the device drifted.

docs/guides/learnt-noise.md has the formulas.
"""

from collections import defaultdict
from collections.abc import Collection
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cdrframework import FloatArray, Gate, IntArray, PauliNoise
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.learning.joint_model import LETTERS, OF_READOUT, JointModel, Key
from cdrplugins.kernels.noise_learning.rzz_noise import GROWING_KINDS

# How far a device usually drifts, as a share of its rates: all gates or all readout, one place, and one rate.
OVERALL_DRIFT, PLACE_DRIFT, RATE_DRIFT = 0.05, 0.06, 0.15
# No rate is taken to stay exactly 0.
_SMALLEST_RATE = 1e-6
_OF_PAIRS = ("pair", *GROWING_KINDS)


class Change(NamedTuple):
    """Rates that drift by one factor: those of the gates or of readout, at one place, or everywhere if that is ()."""

    is_of_readout: bool
    qubits: tuple[int, ...]

    @property
    def name(self) -> str:
        where = f" of qubit{'s' * (len(self.qubits) > 1)} {' and '.join(map(str, self.qubits))}"
        return ("the readout" if self.is_of_readout else "the gates") + (where if self.qubits else " as a whole")


_Sums: TypeAlias = tuple[list[Key], FloatArray, FloatArray, FloatArray, FloatArray]


class SavedNoise:
    """Its log likelihood is `pull` . x - x' `matrix` x / 2, where x has the model's exponents and then the `changes`.

    It is not used for the rates of the `overruled` changes. `rates` are those that it has for the model, else NaN.
    `drifts` has by rate and change how the one grows with the other.
    """

    def __init__(self, noise: PauliNoise, model: JointModel, overruled: Collection[Change] = ()) -> None:
        from scipy.linalg import cholesky, solve_triangular
        from scipy.sparse.linalg import splu

        keys, rates, stds, weights, values = _sums_of(noise)
        columns, units = _in_model(keys, noise, model)
        edges = {tuple(sorted(pair)) for pair in model.places["pair"]}
        is_on_an_edge = [kind == "pair" and tuple(sorted(qubits)) in edges for kind, qubits, _ in keys]
        self.is_for_other_gates = any(is_on_an_edge) and (columns[is_on_an_edge] < 0).all()
        columns[[any(change in overruled for change in _changes_of(key)) for key in keys]] = -1
        used = np.flatnonzero(columns >= 0)
        self.changes, members = _members([keys[at] for at in used])
        self.misfit, self.sums = noise.misfit or 0.0, len(values)
        self.rates = np.full(model.size, np.nan)
        self.rates[columns[used]] = rates[used] / units[used]
        self.drifts = np.zeros((model.size, len(self.changes)))
        self.drifts[columns[used]] = self.rates[columns[used], np.newaxis] * members

        # values = W then + e, and then = now - rates * (sum of (change - 1)) + drift. Rates that the model lacks, and
        # the drift of single rates, are integrated out: they add W diag(doubts^2) W' to the covariance of e.
        doubts = np.where(columns >= 0, RATE_DRIFT * _sizes(keys, rates), np.hypot(rates, stds))
        blurred = weights * doubts
        covariance = blurred @ blurred.T
        covariance[np.diag_indices(len(values))] += 1 + 1e-12 * covariance.diagonal()
        of_rates = np.zeros((len(values), model.size))
        of_rates[:, columns[used]] = weights[:, used] * units[used]
        of_exponents = splu(model.to_exponents().T.tocsc()).solve(of_rates.T).T
        of_changes = -(weights[:, used] * rates[used]) @ members
        values = values - weights @ (rates * (columns < 0)) + of_changes.sum(axis=1)
        white = solve_triangular(cholesky(covariance, lower=True), np.c_[of_exponents, of_changes, values], lower=True)
        self.matrix: FloatArray = white[:, :-1].T @ white[:, :-1]
        self.pull: FloatArray = white[:, -1] @ white[:, :-1]

    @property
    def is_seen(self) -> Any:
        """By exponent: whether it tells anything of one of the usual size."""
        return self.matrix.diagonal()[: len(self.rates)] * constants.PAIR_ERROR**2 > 0.1


def _sums_of(noise: PauliNoise) -> _Sums:
    """Keys, rates, their deviations, and the sums' weights and values. Rates that were given are sums of one each."""
    if len(noise.sum_values):
        rates, stds = (np.array(list(sizes.values())) for sizes in (noise.rates, noise.stds))
        return list(noise.rates), rates, stds, noise.sum_weights.astype(float), noise.sum_values
    given = {key: (rate, noise.stds[key]) for key, rate in noise.rates.items()}
    if noise.entangler == "cz":
        given = {(key[0], key[1][::-1], key[2][::-1]): given[key] for key in given if key[0] == "pair"} | given
    places = dict.fromkeys((kind, qubits) for kind, qubits, _ in given)
    keys = [(kind, qubits, letters) for kind, qubits in places for letters in LETTERS[kind]]
    rates, stds = np.transpose([given.get(key, (0.0, 0.0)) for key in keys])
    weights = 1 / np.maximum(stds, _SMALLEST_RATE)
    return keys, rates, stds, np.diag(weights), weights * rates


def _in_model(keys: list[Key], noise: PauliNoise, model: JointModel) -> tuple[IntArray, FloatArray]:
    """For each saved rate, the model's that is the same thing or else -1, and the saved one's size in units of that."""
    number_of = {key: number for number, key in enumerate(model.keys)}
    saved_pairs, saved_rzz = ({qubits for kind, qubits, _ in keys if kind == name} for name in ("pair", "turn"))
    rzz, entanglers = set(model.places["turn"]), {noise.entangler, model.entangler} - {None}

    def column(kind: str, qubits: tuple[int, ...], letters: str) -> int:
        if kind == "idle" and bool(noise.idle_seconds) != bool(model.idle_seconds):
            return -1
        if kind in _OF_PAIRS:
            was_rzz = qubits in saved_rzz
            is_symmetric = was_rzz or entanglers == {"cz"}
            if (kind, qubits, letters) not in number_of and is_symmetric and qubits[::-1] not in saved_pairs:
                qubits, letters = qubits[::-1], letters[::-1]
            # Another gate has errors of its own.
            if was_rzz != (qubits in rzz) or len(entanglers) > 1:
                return -1
        return number_of.get((kind, qubits, letters), -1)

    of_idle = noise.idle_seconds / model.idle_seconds if noise.idle_seconds and model.idle_seconds else 1.0
    return np.array([column(*key) for key in keys]), np.array([of_idle if key[0] == "idle" else 1.0 for key in keys])


def _sizes(keys: list[Key], rates: FloatArray) -> FloatArray:
    """A small rate can drift by as much as the mean one of its place does."""
    numbers: dict[object, int] = {}
    places = np.array([numbers.setdefault(key[:2], len(numbers)) for key in keys])
    return np.asarray(np.maximum(rates, (np.bincount(places, rates) / np.bincount(places))[places]))


def _changes_of(key: Key) -> tuple[Change, ...]:
    kind, qubits, _ = key
    is_of_readout = kind in OF_READOUT
    return tuple(dict.fromkeys([Change(is_of_readout, ()), Change(is_of_readout, tuple(sorted(qubits)))]))


def _members(keys: list[Key]) -> tuple[list[Change], FloatArray]:
    """The changes that these rates have, and by rate and change whether it has that one."""
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        for change in _changes_of(key):
            rows[change].append(row)
    changes, members = sorted(rows), np.zeros((len(keys), len(rows)))
    for column, change in enumerate(changes):
        members[rows[change], column] = 1
    return changes, members


def relative_doubt(noise: PauliNoise, gates: Collection[Gate]) -> float:
    """Roughly, the share by which the noise of these entangling gates may differ from what was saved."""
    has_rzz = any(kind == "turn" for kind, _, _ in noise.rates)
    if has_rzz != any(gate.unit for gate in gates) or not (
        has_rzz or noise.entangler in {None, *(gate.name for gate in gates)}
    ):
        return np.inf
    pairs = {tuple(sorted(gate.qubits)) for gate in gates}
    is_used = np.array([kind in _OF_PAIRS and tuple(sorted(qubits)) in pairs for kind, qubits, _ in noise.rates])
    rates, stds = (np.array(list(sizes.values())) * is_used for sizes in (noise.rates, noise.stds))
    if not rates.any():
        return np.inf
    known = {tuple(sorted(qubits)) for kind, qubits, _ in noise.rates if kind == "pair"} & pairs
    if len(noise.sum_values):
        # The information on their common scale. About half of its root is lost to readout and the other kinds.
        of_shots = 2 / (np.linalg.norm(noise.sum_weights @ rates) + 1e-9)
    else:
        of_shots = np.linalg.norm(stds) / rates.sum()
    return float(
        np.linalg.norm([OVERALL_DRIFT, PLACE_DRIFT / len(pairs) ** 0.5, of_shots, 1 - len(known) / len(pairs)])
    )
