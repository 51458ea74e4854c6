"""Learns the noise once for all circuits that share it, and notices when it has moved on."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cdrframework import Experiment, PauliNoise, TrainingSet, is_clifford
from cdrplugins.ansatzes.twin.learning.joint_model import JointModel, TrainedCircuit
from cdrplugins.ansatzes.twin.learning.known_paulis import KnownCliffords
from cdrplugins.ansatzes.twin.learning.observations import Observations, joined, observe, typical_paths
from cdrplugins.ansatzes.twin.learning.posterior import LearntNoise, Posterior
from cdrplugins.ansatzes.twin.learning.publishing import published
from cdrplugins.ansatzes.twin.learning.saved_noise import Change, SavedNoise
from cdrplugins.kernels.threads import single_threaded_blas

_OUTDATED = "The noise has changed since the earlier calls, so this value rests on its own few training circuits alone."
_OVERRULED = (
    "The device does not fit the noise that was given. It differs in {}. There the noise was overruled, and this run's "
    "own training circuits were used alone. Learn the noise again."
)
_MOST_NAMED, _CLEAR_CONFLICT = 3, 3.0


class TwinNoise(PauliNoise):
    """The posterior itself. The public rates are worked out when they are first asked for.

    `is_outdated` says that the earlier circuits were dropped, and `warnings` are for every fit that rests on it.
    """

    _by_circuit: list[LearntNoise]
    _joint: JointModel
    is_outdated: bool
    warnings: tuple[str, ...]

    def __init__(
        self, joint: JointModel, by_circuit: list[LearntNoise], is_outdated: bool, warnings: tuple[str, ...]
    ) -> None:
        vars(self).update(_joint=joint, _by_circuit=by_circuit, is_outdated=is_outdated, warnings=warnings)

    def __reduce__(self) -> tuple[Any, ...]:
        return TwinNoise, (self._joint, self._by_circuit, self.is_outdated, self.warnings)

    def __getattr__(self, name: str) -> Any:
        if name not in attrs.fields_dict(PauliNoise):
            raise AttributeError(f"'PauliNoise' object has no attribute {name!r}")
        return getattr(self._public, name)

    @cached_property
    def _public(self) -> PauliNoise:
        # The observations are large, so they are made again and not kept through every run.
        with single_threaded_blas():
            seen = _observed(self._joint, KnownCliffords({}), [noise.by_code for noise in self._by_circuit])
            return published(self._by_circuit[0].posterior, joined(seen, self._joint))

    @property
    def circuits(self) -> Sequence[TrainedCircuit]:
        """Those that it was learnt from, and for."""
        return self._joint.circuits

    def has(self, experiment: Experiment) -> bool:
        """Whether it was learnt for a circuit with these gates, levels and qubits."""
        return any(circuit.is_like(experiment) for circuit in self._joint.circuits)

    def of(self, experiment: Experiment) -> LearntNoise:
        """As a circuit that it `has` meets it."""
        circuits, angles = self._joint.circuits, experiment.templates[0].angles
        alike = [number for number, circuit in enumerate(circuits) if circuit.is_like(experiment)]
        number = max(alike, key=lambda number: circuits[number].closeness_to(experiment))
        noise = self._by_circuit[number]
        if not experiment.templates[0].rzz_slots or np.array_equal(noise.model.templates[0].angles, angles):
            return noise
        model = noise.model.with_levels(experiment.templates)
        return LearntNoise(noise.posterior, self._joint, number, model, noise.typical)


def learn(circuits: Sequence[TrainedCircuit], known: KnownCliffords) -> TwinNoise:
    """What no longer fits the device is left out, and the noise is learnt again: earlier circuits, or saved rates."""
    joint, prior, is_outdated = JointModel(circuits), circuits[0].experiment.prior, False
    overruled: dict[Change, float] = {}
    while True:
        saved = SavedNoise(prior, joint, overruled) if prior else None
        by_circuit = _learnt(joint, known, saved)
        posterior = by_circuit[0].posterior
        if any(circuit.experiment.earlier for circuit in joint.circuits) and posterior.is_outdated:
            joint, is_outdated = JointModel([_without_earlier(circuit) for circuit in circuits]), True
        elif changes := posterior.large_changes:
            overruled |= changes
        else:
            break
    differences = ["the kind of its entangling gates"] * bool(saved and saved.is_for_other_gates)
    differences += _differences(overruled)
    if prior and any(len(circuit.training.angles) for circuit in joint.circuits):
        # No factor shows a change in which errors strike, so the fit is also held against one without the prior.
        alone = _learnt(joint, known, None)
        seen = joined(_observed(joint, known, [noise.by_code for noise in alone]), joint)
        if alone[0].posterior.conflict_with(posterior, seen) > _CLEAR_CONFLICT:
            by_circuit, differences = alone, [*differences, "the pattern of its errors everywhere"]
    warnings = [_OUTDATED] * is_outdated + [_OVERRULED.format(", in ".join(differences))] * bool(differences)
    return TwinNoise(joint, by_circuit, is_outdated, tuple(warnings))


def _differences(factors: Mapping[Change, float]) -> list[str]:
    """A change everywhere stands for those at single places."""
    changes = [change for change in factors if not change.qubits or change._replace(qubits=()) not in factors]
    changes.sort(key=lambda change: (bool(change.qubits), -abs(np.log(factors[change]))))
    named = [f"{change.name} ({factors[change]:.1f} times the errors)" for change in changes[:_MOST_NAMED]]
    return named + [f"{len(changes) - len(named)} more places"] * (len(changes) > len(named))


def _without_earlier(circuit: TrainedCircuit) -> TrainedCircuit:
    latest: TrainingSet = circuit.training.subset(np.arange(circuit.experiment.earlier, len(circuit.training.angles)))
    return TrainedCircuit(latest, latest.experiment or circuit.experiment, circuit.model)


def _learnt(joint: JointModel, known: KnownCliffords, saved: SavedNoise | None) -> list[LearntNoise]:
    """The mean paths of circuits that keep rotations depend on the noise, so it is then learnt twice."""
    by_code = [np.zeros((len(model.counts), model.counts[0].shape[0])) for model in joint.models]
    for _ in range(1 if all(is_clifford(circuit.training.angles).all() for circuit in joint.circuits) else 2):
        seen = _observed(joint, known, by_code)
        posterior, typical = Posterior(joint, joined(seen, joint), saved), typical_paths(seen, joint)
        noises = [
            LearntNoise(posterior, joint, number, model, typical[number]) for number, model in enumerate(joint.models)
        ]
        by_code = [noise.by_code for noise in noises]
    return noises


def _observed(joint: JointModel, known: KnownCliffords, by_code: Sequence[Any]) -> list[Observations]:
    return [
        observe(*circuit, known.by_circuit(*circuit, exponents), joint.longest)
        for circuit, exponents in zip(joint.circuits, by_code, strict=True)
    ]
