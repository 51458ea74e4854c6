"""Notices an executor that optimises: its gates are noisy, and yet folding them adds no noise."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.circuits.angles import QUARTER_TURN
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import packed_columns, step_frame, unpacked_columns
from cdrframework.engine.measure.known_answers import READOUT, Answer, Finding
from cdrframework.engine.measure.sweep import Sweep

# On a sound device, folds take at least this share of the signal that their count of gates suggests.
_LEAST_SHARE = 0.5
# Smaller known values are sums of paths that noise damps unevenly. Weaker readout hides the gates' noise.
_LEAST_VALUE, _LEAST_READOUT = 0.5, 0.3
_FEWEST_CIRCUITS = 6
_OPTIMISES = Finding(
    "The executor optimises gates away: circuits with known values show noisy gates, but folding those adds next to "
    "no noise.",
    "Have it run the circuits as they are, or transpile them only with optimization_level=0.",
)


class _Excess(NamedTuple):
    """By circuit and term: the signal that the folded circuit keeps beyond the most that it should.

    `slopes` are in the logarithm of the damping by readout and preparation, which the `wires` (circuit, term, wire)
    bring. Where the value is `plain`, no error of preparation reaches it but those of its own qubits.
    """

    values: FloatArray
    variances: FloatArray
    slopes: FloatArray
    wires: BoolArray
    plain: BoolArray


def lost_folds(answers: Mapping[Sweep, Sequence[Answer]], chance: float) -> Finding | None:
    """It takes the readout circuit, to tell the gates' noise from that which no fold raises."""
    from scipy.special import stdtrit

    readout = [answer for of_sweep in answers.values() for answer in of_sweep if answer.level == READOUT]
    folded = [sweep for sweep in answers if len(sweep.levels) > 1 and sweep.budget.is_twirled]
    if not readout or not folded:
        return None
    dampings, doubts = _readout(readout, max(sweep.design.template.num_qubits for sweep in answers))
    excesses = [excess for sweep in folded for excess in _excesses(sweep, answers[sweep], dampings)]
    for is_plain_only in (True, False) if excesses else ():
        sums, counts, of_shots, slopes = [], [], 0.0, np.zeros(len(dampings))
        for excess in excesses:
            is_used = np.isfinite(excess.values) & (excess.plain | (not is_plain_only))
            sums += np.where(is_used, excess.values, 0).sum(axis=1)[is_used.any(axis=1)].tolist()
            counts += is_used.sum(axis=1)[is_used.any(axis=1)].tolist()
            of_shots += excess.variances[is_used].sum()
            slopes[: excess.wires.shape[2]] += excess.slopes[is_used] @ excess.wires[is_used]
        if len(sums) >= _FEWEST_CIRCUITS:
            # The scatter between circuits has the shots' correlations in it, and what few twirls leave.
            scatter = np.square(sums - np.multiply(counts, sum(sums) / sum(counts))).sum() * len(sums) / (len(sums) - 1)
            deviation = math.sqrt(max(of_shots, scatter) + np.square(slopes * doubts).sum())
            if sum(sums) > -stdtrit(2 * len(sums), chance / 2) * deviation:
                return _OPTIMISES
    return None


def _readout(answers: Sequence[Answer], width: int) -> tuple[FloatArray, FloatArray]:
    """By wire, the damping by preparation and readout and its relative error. An unmeasured wire counts as the worst."""
    totals, shots = np.zeros((2, 2, width))
    for answer in answers:
        setting, measurement = answer.setting, answer.measurement
        is_single = (setting.supports[:, 1:] == len(setting.qubits)).all(axis=1)
        bits = setting.supports[is_single, 0]
        at = answer.flips[bits].astype(int), np.array(setting.qubits)[bits]
        totals[at] += measurement.shots * (measurement.term_means(setting) * answer.known)[is_single]
        shots[at] += measurement.shots
    # Readout is uneven, so both states count alike.
    by_state = totals / np.where(shots, shots, np.nan)
    dampings, is_seen = np.clip(by_state.mean(axis=0), 1e-3, 1), shots.all(axis=0)
    errors = np.sqrt((_variance_of_a_shot(by_state, shots) / np.maximum(shots, 1)).sum(axis=0)) / 2 / dampings
    return np.where(is_seen, dampings, dampings[is_seen].min(initial=1) * is_seen.any()), np.where(is_seen, errors, 0)


def _excesses(sweep: Sweep, answers: Sequence[Answer], readout: FloatArray) -> Iterator[_Excess]:
    design, top = sweep.design, len(sweep.levels) - 1
    if (scale := _least_scale(design.template, sweep.levels[top].folded)) <= 1 or len(sweep.rows) < 2:
        return
    copies, terms_of = defaultdict(list), dict(zip(design.settings, map(list, design.groups), strict=True))
    for answer in (answer for answer in answers if answer.known is not None and answer.level in (0, top)):
        copies[answer.row - 1, answer.level, answer.setting].append(answer)
    totals, shots, sizes = np.zeros((3, 2, len(sweep.rows) - 1, len(design.paulis)))
    for (row, level, setting), twirls in copies.items():
        # One twirl of a balanced pair has the whole unevenness of readout.
        for answer in twirls if len(twirls) == sweep.budget.training_twirls else ():
            at, known = (int(level > 0), row, terms_of[setting]), np.asarray(answer.known)
            totals[at] += answer.measurement.shots * answer.measurement.term_means(setting) * np.sign(known)
            shots[at] += answer.measurement.shots
            sizes[at] = np.abs(known)
    if not (is_known := (sizes > _LEAST_VALUE).all(axis=0)).any():
        return
    supports, reaching = design.paulis.x | design.paulis.z, _reached_by_preparation(sweep)
    wires = supports | reaching
    unfolded = np.exp(wires @ np.log(np.maximum(readout[: wires.shape[2]], 1e-9)))
    ideal = np.where(is_known & (unfolded > _LEAST_READOUT), sizes[0] * unfolded, np.nan)
    means = totals / np.maximum(shots, 1)
    (first, last), variances = means / ideal, _variance_of_a_shot(means, shots) / np.maximum(shots, 1) / ideal**2
    # A damping g should fall to g^scale. That is convex, so shot noise in g can only lower the excess.
    expected, rate = np.maximum(first, 0) ** scale, scale * np.maximum(first, 0) ** (scale - 1)
    values = last - first + _LEAST_SHARE * (first - expected)
    of_shots = variances[1] + (1 - _LEAST_SHARE * (1 - np.minimum(rate, scale))) ** 2 * variances[0]
    slopes = _LEAST_SHARE * (scale - 1) * expected - values
    yield _Excess(values, of_shots, slopes, wires, ~(reaching & ~supports).any(axis=2))


def _variance_of_a_shot(means: FloatArray, shots: FloatArray) -> FloatArray:
    """Never quite zero, since rare errors may not have shown yet."""
    return np.asarray(np.maximum(1 - means**2, 0) + 4 / np.maximum(shots, 1))


def _least_scale(template: Template, folded: Template) -> float:
    """By how much the gates of the least folded pair have multiplied. Delays are noise that is not folded."""
    before, after = (Counter(gate.qubits for gate in level.gates if gate.is_entangling) for level in (template, folded))
    has_delays = any(gate.name == "delay" for gate in template.gates)
    return 1.0 if has_delays else min((after[pair] / count for pair, count in before.items()), default=1.0)


def _reached_by_preparation(sweep: Sweep) -> BoolArray:
    """By training circuit, term and wire: whether a flip of that wire at the start reverses the term."""
    template, paulis, rows = sweep.design.template.expanded(), sweep.design.paulis, sweep.rows[1:]
    width = template.num_qubits
    # A frame for each wire and row, with the rows side by side.
    quarters, every = packed_columns(np.round(rows / QUARTER_TURN) % 2 == 1), (1 << len(rows)) - 1
    spread = sum(1 << wire * len(rows) for wire in range(width))
    x, z = [every << wire * len(rows) for wire in range(width)], [0] * width
    for gate in template.gates:
        if gate.name != "rz":
            step_frame(gate, x, z)
        elif turning := quarters[gate.slot] if gate.slot >= 0 else every * (round(gate.value / QUARTER_TURN) % 2):
            z[gate.qubits[0]] ^= x[gate.qubits[0]] & turning * spread
    x_frames, z_frames = (unpacked_columns(masks, width * len(rows)).astype(np.float32) for masks in (x, z))
    reverses = (x_frames @ paulis.z.T + z_frames @ paulis.x.T) % 2 == 1
    return np.asarray(reverses.reshape(width, len(rows), -1).transpose(1, 2, 0))
