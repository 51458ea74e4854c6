"""What the training circuits show of the noise: for each Pauli with a known value, its damping and its errors."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdrframework import Experiment, FloatArray, IntArray, Measurement, Setting, TrainingSet, is_clifford
from cdrplugins.kernels.propagation.error_model import ErrorModel
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.kernels.propagation.program import letters_of, split_angles
from cdrplugins.kernels.propagation.stabilisers import light_stabilisers, values_of

_SHOTS_FOR_CORRELATIONS = 384
_LEAST_SIGNAL, _PAULIS_FOR_A_ROW = 0.1, 256


class Observations(NamedTuple):
    """Each has a row of `counts`, and the measured value over the exact one, whose size is `signals`.

    Those in one block of `correlations` came from the same shots. `typical` has, by level, the errors of the
    gates on an average path. `is_earlier` marks what earlier calls measured.
    """

    counts: Any
    dampings: FloatArray
    signals: FloatArray
    shots: FloatArray
    correlations: list[FloatArray]
    typical: FloatArray
    is_earlier: Any


class _Block(NamedTuple):
    exact: FloatArray
    means: FloatArray
    shots: float
    correlations: FloatArray
    has_scatter: bool


def observe(training: TrainingSet, experiment: Experiment, model: ErrorModel) -> Observations:
    from scipy import sparse

    letters = letters_of(experiment.paulis)
    settings = [Setting(experiment.paulis[list(group)]) for group in experiment.groups]
    blocks: list[list[_Block]] = [[] for _ in experiment.templates]
    passes, measured = [sparse.csr_array((0, model.counts[0].shape[0]))], [letters[:0]]
    of_earlier = 0
    for number, (row, exact, outcomes) in enumerate(
        zip(training.angles, training.exact, experiment.outcomes, strict=True)
    ):
        for setting, terms, own_letters, values, own_passes in _known(row, exact, outcomes[0], experiment, model):
            passes.append(own_passes)
            measured.append(own_letters)
            of_earlier += len(own_letters) * (number < experiment.earlier)
            for level, own in enumerate(blocks):
                own.append(_block(outcomes[level][setting], settings[setting], terms, own_letters, values))
    all_passes, final = sparse.vstack(passes, format="csr"), model.final_counts(np.vstack(measured))
    counts = [all_passes @ own + final for own in model.counts]
    if experiment.readout:
        own_letters = letters_of(experiment.readout_setting.paulis)
        terms = np.arange(len(own_letters))
        blocks.append([_block(experiment.readout, experiment.readout_setting, terms, own_letters, np.ones(len(terms)))])
        counts.append(model.readout_counts(own_letters))
    flat = [block for own in blocks for block in own]
    exact, means = (np.concatenate([np.zeros(0), *(block[part] for block in flat)]) for part in (0, 1))
    shots = np.repeat([block.shots for block in flat], [len(block.exact) for block in flat])
    if not any(block.has_scatter for block in flat) and (np.abs(np.abs(means) - 1) > 1e-9).sum() > 2:
        # Twirls that agree to the last digit come from an executor that ignores its shots and gives exact means.
        shots = np.full(len(shots), np.inf)
    correlations = [block.correlations for block in flat]
    lengths = all_passes.sum(axis=1)
    # Long paths have faded, and are not what a measured value is made of.
    odds = 1 / (1 + (lengths / (1 + 2 * np.median(lengths))) ** 4) if len(lengths) else lengths
    typical = np.array([odds @ all_passes @ own for own in model.counts]) / max(odds.sum(), 1)
    is_earlier = np.tile(np.arange(len(lengths)) < of_earlier, len(experiment.templates))
    is_earlier = np.pad(is_earlier, (0, len(exact) - len(is_earlier)))
    return Observations(
        sparse.vstack(counts, format="csr"), means / exact, np.abs(exact), shots, correlations, typical, is_earlier
    )


def _known(
    row: FloatArray,
    exact: FloatArray,
    outcomes: Sequence[Sequence[Measurement]],
    experiment: Experiment,
    model: ErrorModel,
) -> Iterator[tuple[int, IntArray, IntArray, FloatArray, Any]]:
    """For each setting: which of its terms have signal, and the letters, values and codes of all Paulis that do."""
    letters, turns = letters_of(experiment.paulis), split_angles(row)[0]
    is_pure = bool(is_clifford(row).all())
    values, passes = (
        values_of(model.program, turns, letters)[1:] if is_pure else _mean_paths(row, exact, letters, model)
    )
    for setting, group in enumerate(np.array(one) for one in experiment.groups):
        terms = np.flatnonzero(values[group])
        own = letters[group[terms]]
        if is_pure and all(one.packed_bits is not None for one in outcomes[setting]):
            free = light_stabilisers(model.program, turns, letters[group].max(axis=0))
            if len(own := np.array(list({one.tobytes(): one for one in (*own, *free)}.values()))):
                yield setting, terms, *values_of(model.program, turns, own)
        elif len(terms):
            yield setting, terms, own, values[group[terms]], passes[group[terms]]


def _mean_paths(row: FloatArray, exact: FloatArray, letters: IntArray, model: ErrorModel) -> tuple[FloatArray, Any]:
    """A circuit that keeps rotations is damped like the mean of its paths, to first order."""
    from scipy import sparse

    strong = np.flatnonzero(np.abs(exact) > _LEAST_SIGNAL)
    values, no_noise = np.zeros(len(exact)), np.ones(model.counts[0].shape[0])
    passes = [sparse.csr_array((1, len(no_noise)))] * len(exact)
    if len(strong):
        paths = Frame.of(model.program, row, letters[strong]).paths(0.1 / _PAULIS_FOR_A_ROW, _PAULIS_FOR_A_ROW)
        for unit, term, value in zip(np.eye(len(strong)), strong.tolist(), paths.values(), strict=True):
            if abs(value - exact[term]) < 0.1 * abs(exact[term]):
                values[term], passes[term] = exact[term], sparse.csr_array([paths.exposure(unit / value, no_noise)])
    return values, sparse.vstack(passes, format="csr")


def _block(
    copies: Sequence[Measurement], setting: Setting, terms: IntArray, letters: IntArray, exact: FloatArray
) -> _Block:
    """`letters` start with those of `terms`, and have no more unless there are bits."""
    shots = sum(one.shots for one in copies)
    worth = shots if any(one.has_shot_noise for one in copies) else np.inf
    if any(one.packed_bits is None for one in copies):
        each = np.array([one.term_means(setting)[terms] for one in copies])
        means = np.array([one.shots for one in copies]) @ each / shots
        has_scatter = len(each) == 1 or bool(np.abs(each - means).max(initial=0) > 1e-9)
        return _Block(exact[: len(terms)], means, worth, np.eye(len(terms)), has_scatter)
    paulis, factors = np.nonzero(letters[:, setting.qubits])
    bits = np.hstack([np.asarray(one.packed_bits) for one in copies])
    parities = np.bitwise_xor.reduceat(bits[factors], np.flatnonzero(np.diff(paulis, prepend=-1)), axis=0)
    means = 1 - 2 * np.bitwise_count(parities).sum(axis=1) / shots
    some = np.unpackbits(parities[:, :: max(1, shots // _SHOTS_FOR_CORRELATIONS)], axis=1).astype(np.float32)
    some = (some - some.mean(axis=1, keepdims=True)) * np.sign(exact, dtype=np.float32)[:, np.newaxis]
    some /= np.linalg.norm(some, axis=1, keepdims=True) + 1e-9
    correlations = some @ some.T
    np.fill_diagonal(correlations, 1)
    return _Block(exact, means, worth, correlations, has_scatter=True)
