"""The last two steps of a run, for shots that have been taken already. They need no device."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from itertools import chain
from typing import Any

from cdrframework.circuits.angles import is_clifford
from cdrframework.data.dataset import Dataset, circuits_of, number_of
from cdrframework.engine.correct.mitigating import mitigate_targets
from cdrframework.engine.correct.questions import question_for
from cdrframework.engine.learn.noise import learnt_by
from cdrframework.engine.learn.reading import Measured, Reader
from cdrframework.engine.learn.training_sets import Evidence
from cdrframework.engine.options import DEFAULT_CLASSICAL_SECONDS, Options
from cdrframework.engine.plugins import DEFAULT_ANSATZ, PLAIN_ANSATZ, checked_prior, learns_noise
from cdrframework.engine.progress import silent
from cdrframework.engine.tabulating import Grid, complex_among, observables_by_name
from cdrframework.errors import CDRError, CDRWarning
from cdrframework.extension import registry
from cdrframework.extension.ansatz import Ansatz
from cdrframework.measuring.observables import hermitian_parts
from cdrframework.noise.pauli_noise import PauliNoise
from cdrframework.results.table import Table


def learn_noise(data: Dataset, *, classical_seconds: float = DEFAULT_CLASSICAL_SECONDS) -> PauliNoise:
    """The noise that a dataset's training circuits show. The default ansatz learns it.

    Of a run, those are the training circuits that it chose. Of `Dataset.from_counts`, they are all circuits whose
    exact values a simulator finds within about `classical_seconds` each.
    """
    seconds, circuits = Options(classical_seconds=classical_seconds).classical_seconds, circuits_of(_checked(data))
    of_runs = {number for number, circuit in enumerate(circuits) if circuit.recordings[0].cohort is not None}
    reader = Reader(data, {}, seconds, set_aside=of_runs)
    sets = reader.training_sets()
    ansatz = registry.installed().resolve("ansatz", DEFAULT_ANSATZ)
    if not sets or (noise := learnt_by(ansatz, sets)) is None:
        cause = "".join(f" {notice}" for notice in reader.left_out())
        raise CDRError(f"The data have no training circuit to learn from.{cause} Add shallow or Clifford circuits.")
    for notice in reader.left_out():
        warnings.warn(notice, CDRWarning, stacklevel=2)
    return PauliNoise.from_dict(noise.to_dict() | {"sources": sorted(reader.sources())})


def mitigate_data(
    data: Dataset,
    observables: Any,
    targets: Iterable[Hashable] | None = None,
    noise: PauliNoise | None = None,
    *,
    ansatz: Ansatz | str | None = None,
    classical_seconds: float = DEFAULT_CLASSICAL_SECONDS,
) -> Table:
    """Every observable after every target, from shots that have been taken already.

    Args:
        data: The shots.
        observables: One, a list, or a mapping from names. Each term must have been measured, or be known exactly.
        targets: The names of the circuits to correct, in the table's order; by default `data.targets`. The other
            circuits train, where their exact values can be found. A target's simulated value never does.
        noise: What is known of the device beforehand. It gives way where the data disagree.
        ansatz: Learns the map; `twin` by default, or `calibration` for a run that was made for a line.
        classical_seconds: The estimated simulation time that each circuit may take.
    """
    seconds, circuits = Options(classical_seconds=classical_seconds).classical_seconds, circuits_of(_checked(data))
    named = None if ansatz is None else registry.installed().resolve("ansatz", ansatz)
    prior, columns, numbers = checked_prior(noise, named), observables_by_name(observables), _numbers(data, targets)
    parts, questions = list(map(hermitian_parts, columns.values())), {}
    for name, number in numbers.items():
        try:
            questions[number] = question_for(circuits[number].recordings, list(chain(*parts)))
            if prior is not None:
                prior.require_for(circuits[number].recordings[0].setup.template)
        except CDRError as error:
            raise CDRError(f"Circuit {name!r}: {error}") from error
    measured = Reader(data, questions, seconds, prior).targets(silent)
    is_for_lines = prior is None and all(map(_is_for_a_line, measured.values()))
    chosen = named or registry.installed().resolve("ansatz", PLAIN_ANSATZ if is_for_lines else DEFAULT_ANSATZ)
    for name, number in numbers.items():
        _require_something_to_correct_with(name, measured[number], chosen, has_noise=prior is not None)
    corrected = mitigate_targets(measured, dict.fromkeys(measured, chosen))
    rows = {number: row for row, number in enumerate(corrected)}
    grid = Grid(tuple(numbers), tuple(columns), complex_among(parts))
    places = [(rows[number], column) for number in numbers.values() for column in range(grid.width)]
    results, budgets = zip(*((target.results(data, {}), target.budget) for target in corrected.values()), strict=True)
    return grid.table(results, budgets, places, data.shots)


def _checked(data: Any) -> Dataset:
    if not isinstance(data, Dataset):
        raise CDRError(
            f"data must be a Dataset, not {type(data).__name__}. Use Dataset.from_counts, or the data of a result, a "
            "table or a stored run."
        )
    return data


def _numbers(data: Dataset, targets: Any) -> Mapping[Hashable, int]:
    """By name, in the order given. One name will do for a list of it."""
    is_name = (
        isinstance(targets, str)
        or not isinstance(targets, Iterable)
        or (isinstance(targets, tuple) and targets in data.names)
    )
    names = list(data.targets if targets is None else [targets] if is_name else targets)
    numbers = [number_of(data, name) for name in names]
    if not names or len(set(names)) < len(names):
        raise CDRError(f"targets must name one circuit or more, each of them once, not {names!r:.80}.")
    return dict(zip(names, numbers, strict=True))


def _is_for_a_line(measured: Measured) -> bool:
    """Whether runs chose its training circuits, and left out the twirls or kept rotations."""
    return None not in measured.cohorts and all(
        not (evidence.setup.is_twirled and is_clifford(evidence.training.angles).all()) for evidence in measured.wholes
    )


def _require_something_to_correct_with(name: Hashable, measured: Measured, ansatz: Ansatz, *, has_noise: bool) -> None:
    for evidence in measured.stretches:
        if not (has_noise or len(evidence.setup.noise_scales) > 1 or _has_training_on_its_qubits(evidence)):
            raise CDRError(
                f"There is nothing to correct circuit {name!r} with: the data have no training circuit on its qubits "
                f"and no folded level of it, and no noise was given. {' '.join(measured.notices)}".strip()
                + " Leave circuits with simple values out of targets, so that they train; or add folds, or give noise."
            )
        if not learns_noise(ansatz) and len(evidence.training.exact) < 2:
            raise CDRError(
                f"The ansatz {type(ansatz).__name__} needs two or more training circuits with the gates, bases and "
                f"levels of circuit {name!r}, and only other angles. Add some, or leave the ansatz at its default."
            )


def _has_training_on_its_qubits(evidence: Evidence) -> bool:
    trained = (training.experiment for training in evidence.sets if len(training.exact))
    return any(
        experiment and set(experiment.qubits).intersection(evidence.setup.device_qubits) for experiment in trained
    )
