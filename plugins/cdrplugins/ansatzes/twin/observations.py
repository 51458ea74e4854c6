"""What the training circuits show of the noise: for each Pauli with a known value, its damping and its path."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cdrframework import Experiment, FloatArray, IntArray, Measurement, Setting, TrainingSet, is_clifford
from cdrplugins.ansatzes.twin.joint_model import JointModel
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.program import letters_of, split_angles
from cdrplugins.kernels.propagation.clifford.stabilisers import light_stabilisers, values_of
from cdrplugins.kernels.propagation.frame import Frame

_LEAST_SIGNAL, _PAULIS_FOR_A_ROW, _MOST_TERMS = 0.1, 256, 512


class Observations(NamedTuple):
    """Each is a measured value over the exact one, whose size is `signals`.

    Its path's counts are `plain` in the unfolded circuit, `added` by folding, and `final` in readout. `passes` has
    where each block of shared shots starts, where each path's codes start, and the codes, which `counts` takes to
    counts. `typical` has the codes of an average path.
    """

    dampings: FloatArray
    signals: FloatArray
    shots: FloatArray
    levels: IntArray
    is_earlier: Any
    plain: Any
    added: Any
    final: Any
    passes: tuple[IntArray, IntArray, IntArray]
    counts: Any
    has_bits: bool
    typical: FloatArray


def observe(training: TrainingSet, experiment: Experiment, model: ErrorModel, by_code: FloatArray) -> Observations:
    """`by_code` has the exponents as far as they are known, by level."""
    from scipy import sparse

    settings = [Setting(experiment.paulis[list(group)]) for group in experiment.groups]
    known = [
        (number, *own)
        for number, (row, exact) in enumerate(zip(training.angles, training.exact, strict=True))
        for own in _known(row, exact, experiment.outcomes[number][0], experiment, model, by_code)
    ]
    levels, codes = range(len(model.templates)), model.counts[0].shape[0]
    blocks = [
        (level, number, letters, values, *_means(experiment.outcomes[number][level][at], settings[at], terms, letters))
        for level in levels
        for number, at, terms, letters, values, _ in known
    ]
    alone = letters_of(experiment.readout_setting.paulis)
    terms = _thinned(np.arange(len(alone) * bool(experiment.readout)), alone)
    if len(alone := alone[terms]):
        measured = _means(experiment.readout, experiment.readout_setting, terms, alone)
        blocks.append((len(levels), len(training.angles), alone, np.ones(len(alone)), *measured))
    sizes = np.array([len(block[2]) for block in blocks], int)
    level, number, shots = (np.repeat([block[part] for block in blocks], sizes).astype(float) for part in (0, 1, 5))
    exact, means = (np.concatenate([np.zeros(0), *(block[part] for block in blocks)]) for part in (3, 4))
    if not any(block[6] for block in blocks) and (np.abs(np.abs(means) - 1) > 1e-9).sum() > 2:
        # Twirls that agree to the last digit come from an executor that ignores its shots and gives exact means.
        shots[:] = np.inf

    def paths_at(level: int) -> Any:
        return sparse.vstack([sparse.csr_array((0, codes)), *(own[-1][level] for own in known)], "csr")

    is_one_path = np.append(is_clifford(training.angles).all(axis=1), True)
    paths = [paths_at(0)] * len(levels) if is_one_path.all() else list(map(paths_at, levels))
    ends = model.final_passes(np.vstack([alone[:0], *(block[2] for block in blocks)]))
    at_the_end, nothing = model.at_the_end(False), sparse.csr_array((len(alone), model.size))
    of_rows = [len(own[3]) for own in known], training.angles[[own[0] for own in known]]
    plain = [model.counts_of(paths[0], *of_rows, 0)]
    plain += [plain[0] if own is paths[0] else model.counts_of(own, *of_rows, 0) for own in paths[1:]]
    folded = [plain[0], *(model.counts_of(paths[at], *of_rows, at) for at in levels[1:])]
    final = [ends[: len(level) - len(alone)] @ at_the_end, ends[len(level) - len(alone) :] @ model.at_the_end(True)]
    gates = [own.astype(bool, copy=False) for own in (*paths, sparse.csr_array((len(alone), codes)))]
    passes = sparse.hstack([sparse.vstack(gates), ends.astype(bool)], "csr")
    if not is_one_path.all():
        # The mean of many paths has no overlap that could be worked out.
        passes = sparse.diags_array(is_one_path[number.astype(int)], dtype=bool) @ passes
    shifts = np.repeat(level.astype(np.int32) * passes.shape[1], np.diff(passes.indptr))
    counts = [*((own, at_the_end) for own in model.counts), (model.counts[0], model.at_the_end(True))]
    lengths = paths[0].sum(axis=1)
    # Long paths have faded, and are not what a measured value is made of.
    odds = 1 / (1 + (lengths / (1 + 2 * np.median(lengths))) ** 4) if len(lengths) else lengths
    return Observations(
        dampings=means / exact,
        signals=np.abs(exact),
        shots=shots,
        levels=level.astype(int) % len(levels),
        is_earlier=number < experiment.earlier,
        plain=sparse.vstack([*plain, nothing], format="csr"),
        added=sparse.vstack([*(whole - own for whole, own in zip(folded, plain, strict=True)), nothing], format="csr"),
        final=sparse.vstack(final, format="csr") + model.constant_counts(len(level)),
        passes=(np.cumsum([0, *sizes]), passes.indptr.astype(np.int64), np.add(passes.indices, shifts, dtype=np.int32)),
        counts=sparse.vstack([part for own in counts for part in own], format="csr"),
        has_bits=all(one.packed_bits is not None for row in experiment.outcomes for own in row[0] for one in own),
        typical=odds @ paths[0] / max(odds.sum(), 1),
    )


def joined(parts: Sequence[Observations], joint: JointModel) -> Observations:
    """Those of each of the joint model's circuits, in its unknowns. They have no one `typical` path."""
    from scipy import sparse

    def in_turn(name: str) -> Any:
        return np.concatenate([getattr(one, name) for one in parts])

    def stacked(name: str) -> Any:
        return sparse.vstack([getattr(one, name) @ own for one, own in zip(parts, joint.to_own, strict=True)], "csr")

    def end_to_end(starts: Sequence[IntArray]) -> IntArray:
        return np.cumsum(np.concatenate([[0], *map(np.diff, starts)]), dtype=np.int64)

    blocks, paths, codes = zip(*(one.passes for one in parts), strict=True)
    shifts = np.cumsum([0, *(one.counts.shape[0] for one in parts[:-1])], dtype=np.int32)
    return Observations(
        dampings=in_turn("dampings"),
        signals=in_turn("signals"),
        shots=in_turn("shots"),
        levels=np.concatenate([own[one.levels] for one, own in zip(parts, joint.levels, strict=True)]),
        is_earlier=in_turn("is_earlier"),
        plain=stacked("plain"),
        added=stacked("added"),
        final=stacked("final"),
        passes=(end_to_end(blocks), end_to_end(paths), np.concatenate(list(map(np.add, codes, shifts)))),
        counts=stacked("counts"),
        has_bits=all(one.has_bits for one in parts),
        typical=np.zeros(0),
    )


def _known(
    row: FloatArray,
    exact: FloatArray,
    outcomes: Sequence[Sequence[Measurement]],
    experiment: Experiment,
    model: ErrorModel,
    by_code: FloatArray,
) -> Iterator[tuple[int, IntArray, IntArray, FloatArray, list[Any]]]:
    """For each setting: which of its terms have signal, and the letters, values and codes of all Paulis that do."""
    letters, turns, is_all_clifford = letters_of(experiment.paulis), split_angles(row)[0], bool(is_clifford(row).all())
    values, passes = (exact, []) if is_all_clifford else _mean_paths(row, exact, letters, model, by_code)
    for setting, group in enumerate(np.array(one) for one in experiment.groups):
        terms = _thinned(np.flatnonzero(np.abs(values[group]) > _LEAST_SIGNAL), letters[group])
        own = letters[group[terms]]
        if is_all_clifford and all(one.packed_bits is not None for one in outcomes[setting]):
            free = light_stabilisers(model.program, turns, letters[group].max(axis=0))
            own = np.array(list({one.tobytes(): one for one in (*own, *free)}.values()))
        if len(own) and is_all_clifford:
            found = values_of(model.program, turns, own)
            yield setting, terms, own, found.values, [found.passes] * len(by_code)
        elif len(own):
            yield setting, terms, own, values[group[terms]], [one[group[terms]] for one in passes]


def _thinned(terms: IntArray, letters: IntArray) -> IntArray:
    """Evenly from the lightest to the heaviest. Further parities of the same bits say little more of the rates."""
    by_weight = terms[np.argsort(np.count_nonzero(letters[terms], axis=1), kind="stable")]
    return np.sort(by_weight[np.linspace(0, len(terms) - 1, min(len(terms), _MOST_TERMS)).astype(int)])


def _mean_paths(
    row: FloatArray, exact: FloatArray, letters: IntArray, model: ErrorModel, by_code: FloatArray
) -> tuple[FloatArray, list[Any]]:
    """A circuit that keeps rotations is damped like its mean path at half of the noise, by the midpoint rule."""
    from scipy import sparse

    paths = Frame.of(model.program, row, letters).paths(0.1 / _PAULIS_FOR_A_ROW, _PAULIS_FOR_A_ROW)
    halfway, fidelities = np.array([paths.values(np.exp(-own / 2)) for own in by_code]), np.exp(-by_code / 2)
    is_known = (np.abs(paths.values() - exact) < 0.1 * np.abs(exact)) & (halfway * exact > 0).all(axis=0)
    return exact * is_known, [
        sparse.vstack(
            [sparse.csr_array([paths.with_gradient(term, own)[1] / (value or 1)]) for term, value in enumerate(values)],
            "csr",
        )
        for own, values in zip(fidelities, halfway, strict=True)
    ]


def _means(
    copies: Sequence[Measurement], setting: Setting, terms: IntArray, letters: IntArray
) -> tuple[FloatArray, float, bool]:
    """With their shots, and whether the copies differ. `letters` start with those of `terms`; only bits show more."""
    shots = sum(one.shots for one in copies)
    worth = shots if any(one.has_shot_noise for one in copies) else np.inf
    if any(one.packed_bits is None for one in copies):
        each = np.array([one.term_means(setting)[terms] for one in copies])
        means = np.array([one.shots for one in copies]) @ each / shots
        return means, worth, len(each) == 1 or bool(np.abs(each - means).max(initial=0) > 1e-9)
    paulis, factors = np.nonzero(letters[:, setting.qubits])
    bits = np.hstack([np.asarray(one.packed_bits) for one in copies])
    parities = np.bitwise_xor.reduceat(bits[factors], np.flatnonzero(np.diff(paulis, prepend=-1)), axis=0)
    return 1 - 2 * np.bitwise_count(parities).sum(axis=1) / shots, worth, True
