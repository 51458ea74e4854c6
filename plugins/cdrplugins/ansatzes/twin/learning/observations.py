"""What the training circuits show of the noise: for each Pauli with a known value, its damping and its path."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from cdrframework import Experiment, FloatArray, IntArray, TrainingSet, is_clifford
from cdrplugins.ansatzes.twin.learning import heating
from cdrplugins.ansatzes.twin.learning.joint_model import JointModel
from cdrplugins.ansatzes.twin.learning.known_paulis import KnownPaulis, means_of, thinned
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.circuit.operations import NONE, SECOND
from cdrplugins.kernels.propagation.circuit.program import letters_of

_USUAL_PATH_WIDTH = 1.5


class Observations(NamedTuple):
    """Each is a measured value over the exact one, whose size is `signals`.

    Its path's counts are `plain` in the unfolded circuit, `added` by folding, and `final` in readout. `heated` has
    those of its entangling gates, weighted by each shape of heating. `passes` has where each block of shared shots
    starts, where each path's codes start, and the codes, which `counts` takes to counts. `typical` has the codes of an
    average path.
    """

    dampings: FloatArray
    signals: FloatArray
    shots: FloatArray
    levels: IntArray
    is_earlier: Any
    plain: Any
    added: Any
    final: Any
    heated: Sequence[Any]
    passes: tuple[IntArray, IntArray, IntArray]
    counts: Any
    has_bits: bool
    typical: FloatArray


def observe(
    training: TrainingSet,
    experiment: Experiment,
    model: ErrorModel,
    by_circuit: Sequence[list[KnownPaulis]],
    longest: int,
) -> Observations:
    from scipy import sparse

    known = [(number, paulis) for number, by_setting in enumerate(by_circuit) for paulis in by_setting]
    levels, codes = range(len(model.templates)), model.counts[0].shape[0]
    blocks = [
        (at, number, paulis.letters, paulis.values, *paulis.measured[at]) for at in levels for number, paulis in known
    ]
    alone = letters_of(experiment.readout_setting.paulis)
    terms = thinned(np.arange(len(alone) * bool(experiment.readout)), alone)
    if len(alone := alone[terms]):
        measured = means_of(experiment.readout, experiment.readout_setting, terms, alone)
        blocks.append((len(levels), len(training.angles), alone, np.ones(len(alone)), *measured))
    sizes = np.array([len(block[2]) for block in blocks], int)
    level, number, shots = (np.repeat([block[part] for block in blocks], sizes).astype(float) for part in (0, 1, 5))
    exact, means = (np.concatenate([np.zeros(0), *(block[part] for block in blocks)]) for part in (3, 4))
    if not any(block[6] for block in blocks) and (np.abs(np.abs(means) - 1) > 1e-9).sum() > 2:
        # Twirls that agree to the last digit come from an executor that ignores its shots and gives exact means.
        shots[:] = np.inf

    def paths_at(level: int) -> Any:
        return sparse.vstack(
            [sparse.csr_array((0, codes), dtype=bool), *(paulis.passes[level] for _, paulis in known)], "csr"
        )

    is_one_path = np.append(is_clifford(training.angles).all(axis=1), True)
    paths = [paths_at(0)] * len(levels) if is_one_path.all() else list(map(paths_at, levels))
    ends = model.final_passes(np.vstack([alone[:0], *(block[2] for block in blocks)]))
    at_the_end, nothing = model.at_the_end(False), sparse.csr_array((len(alone), model.size))
    of_rows = [len(paulis.values) for _, paulis in known], training.angles[[number for number, _ in known]]
    plain = [model.counts_of(paths[0], *of_rows, 0)]
    plain += [plain[0] if passed is paths[0] else model.counts_of(passed, *of_rows, 0) for passed in paths[1:]]
    folded = [plain[0], *(model.counts_of(paths[at], *of_rows, at) for at in levels[1:])]
    heated = [
        [model.counts_of(passed @ sparse.diags_array(shape), *of_rows, at) for shape in shapes]
        for at, (passed, shapes) in enumerate(zip(paths, heating.shapes_of(model, longest), strict=True))
    ]
    final = [ends[: len(level) - len(alone)] @ at_the_end, ends[len(level) - len(alone) :] @ model.at_the_end(True)]
    gates = [passed.astype(bool, copy=False) for passed in (*paths, sparse.csr_array((len(alone), codes)))]
    passes = sparse.hstack([sparse.vstack(gates), ends.astype(bool)], "csr")
    if not is_one_path.all():
        # The mean of many paths has no overlap that could be worked out.
        passes = sparse.diags_array(is_one_path[number.astype(int)], dtype=bool) @ passes
    shifts = np.repeat(level.astype(np.int32) * passes.shape[1], np.diff(passes.indptr))
    counts = [*((of_gates, at_the_end) for of_gates in model.counts), (model.counts[0], model.at_the_end(True))]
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
        added=sparse.vstack(
            [*(whole - part for whole, part in zip(folded, plain, strict=True)), nothing], format="csr"
        ),
        final=sparse.vstack(final, format="csr") + model.constant_counts(len(level)),
        heated=[
            heating.of_entanglers(sparse.vstack([*parts, nothing], "csr"), model) for parts in zip(*heated, strict=True)
        ],
        passes=(np.cumsum([0, *sizes]), passes.indptr.astype(np.int64), np.add(passes.indices, shifts, dtype=np.int32)),
        counts=sparse.vstack([part for parts in counts for part in parts], format="csr"),
        has_bits=all(
            copy.packed_bits is not None for row in experiment.outcomes for copies in row[0] for copy in copies
        ),
        typical=odds @ paths[0] / max(odds.sum(), 1),
    )


def typical_paths(parts: Sequence[Observations], joint: JointModel) -> list[FloatArray]:
    """For each circuit. One whose training circuits show no path gets one on as many qubits as the others' are on."""
    is_trained = [part.typical.any() for part in parts]
    on_one_qubit = [path_on_one_qubit(model) for model in joint.models]
    widths = [part.typical.sum() / path.sum() for part, path in zip(parts, on_one_qubit, strict=True)]
    width = np.mean(list(compress(widths, is_trained)) or [_USUAL_PATH_WIDTH])
    return [
        part.typical if has_paths else width * path
        for part, path, has_paths in zip(parts, on_one_qubit, is_trained, strict=True)
    ]


def path_on_one_qubit(model: ErrorModel) -> FloatArray:
    """The mean codes of a path that is on any one qubit at each time, with any letter."""
    program = model.program
    is_pair = program.operations[program.anchors, SECOND] != NONE
    letters = np.arange(16)
    by_letter = np.where(is_pair[:, np.newaxis], 2 / 15, (letters < 4) / 3) * (letters > 0)
    return np.asarray(by_letter.ravel() / program.qubits)


def joined(parts: Sequence[Observations], joint: JointModel) -> Observations:
    """Those of each of the joint model's circuits, in its unknowns. They have no one `typical` path."""
    from scipy import sparse

    def in_turn(name: str) -> Any:
        return np.concatenate([getattr(part, name) for part in parts])

    def stacked(matrices: Iterable[Any]) -> Any:
        return sparse.vstack(
            [matrix @ to_part for matrix, to_part in zip(matrices, joint.to_circuit, strict=True)], "csr"
        )

    def end_to_end(starts: Sequence[IntArray]) -> IntArray:
        return np.cumsum(np.concatenate([[0], *map(np.diff, starts)]), dtype=np.int64)

    blocks, paths, codes = zip(*(part.passes for part in parts), strict=True)
    shifts = np.cumsum([0, *(part.counts.shape[0] for part in parts[:-1])], dtype=np.int32)
    return Observations(
        dampings=in_turn("dampings"),
        signals=in_turn("signals"),
        shots=in_turn("shots"),
        levels=np.concatenate([levels[part.levels] for part, levels in zip(parts, joint.levels, strict=True)]),
        is_earlier=in_turn("is_earlier"),
        plain=stacked(part.plain for part in parts),
        added=stacked(part.added for part in parts),
        final=stacked(part.final for part in parts),
        heated=list(map(stacked, zip(*(part.heated for part in parts), strict=True))),
        passes=(end_to_end(blocks), end_to_end(paths), np.concatenate(list(map(np.add, codes, shifts)))),
        counts=stacked(part.counts for part in parts),
        has_bits=all(part.has_bits for part in parts),
        typical=np.zeros(0),
    )
