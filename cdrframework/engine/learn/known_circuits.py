"""Turns the circuits of a dataset that are not targets into training circuits, where their values can be found."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Sequence

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.circuits.folding import fold
from cdrframework.circuits.skeleton import Skeleton, on_one_template
from cdrframework.data.recording import Setup, Training
from cdrframework.engine.learn.exact_values import ExactValues
from cdrframework.engine.learn.rounds import Entry
from cdrframework.engine.learn.selection import in_bases
from cdrframework.measuring.observables import labels_of, on_wires, paulis_of


def on_common_templates(entries: Sequence[Entry], asked: Sequence[PauliList]) -> Iterator[Entry]:
    """A user's own circuits, as rows of one template where they differ only in angles, and with the `asked` terms."""
    alike: dict[Hashable, list[tuple[Entry, Skeleton]]] = defaultdict(list)
    for entry in entries:
        skeleton = Skeleton.of(entry.recording.setup.template)
        alike[skeleton.gates, skeleton.num_qubits, entry.recording.setup.manner].append((entry, skeleton))
    for part, members in enumerate(alike.values()):
        first, templates = members[0][0].recording.setup, on_one_template([skeleton for _, skeleton in members])
        paulis = _with_terms(first, asked)
        groups = tuple(tuple(np.flatnonzero(fits).tolist()) for fits in in_bases(paulis, first.settings))
        folded = tuple(fold(templates[0], scale) for scale in first.noise_scales)
        for ((circuit, recording), _), template in zip(members, templates, strict=True):
            setup = attrs.evolve(recording.setup, template=template, paulis=paulis, groups=groups, folded=folded)
            yield Entry(circuit, attrs.evolve(recording, setup=setup, training=Training.none_for(setup), part=part))


@attrs.frozen
class KnownCircuits:
    """`unknown` gathers the circuits that no simulator can follow within so many `seconds`."""

    targets: Collection[int]
    seconds: float
    unknown: set[int] = attrs.field(factory=set, init=False)
    _simulations: dict[Hashable, ExactValues] = attrs.field(factory=dict, init=False)
    _values: dict[Hashable, np.ndarray | None] = attrs.field(factory=dict, init=False)

    def with_training(self, entries: Sequence[Entry]) -> Iterator[Entry]:
        """The entries, and for each circuit that is no target one more, in which it is a training circuit."""
        for entry in entries:
            yield entry
            circuit, recording = entry
            if circuit in self.targets or not recording.outcomes:
                continue
            if (key := (entry.key, recording.setup.template.angles.tobytes())) not in self._values:
                self._values[key] = self._simulation(recording.setup).of(recording.setup.template.angles)
            if (exact := self._values[key]) is None:
                self.unknown.add(circuit)
                continue
            training = Training(recording.setup.template.angles[np.newaxis], exact[np.newaxis], (recording.outcomes,))
            # The circuits that a run chose stay by themselves: an ansatz may count on their being Clifford.
            part = recording.part if recording.cohort is None else ("known", recording.part)
            yield Entry(circuit, attrs.evolve(recording, outcomes=(), training=training, part=part))

    def _simulation(self, setup: Setup) -> ExactValues:
        if (key := (setup.template.digest, setup.manner)) not in self._simulations:
            paulis = on_wires(setup.paulis, setup.wires)
            self._simulations[key] = ExactValues(setup.compact_levels[0], paulis, self.seconds)
        return self._simulations[key]


def _with_terms(setup: Setup, asked: Sequence[PauliList]) -> PauliList:
    """The setup's Paulis, and those of the asked ones that its bases measure."""
    labels, width = labels_of(setup.paulis), setup.template.num_qubits
    for paulis in (paulis for paulis in asked if paulis.num_qubits == width):
        labels += labels_of(paulis[np.flatnonzero(in_bases(paulis, setup.settings).any(axis=0))])
    return paulis_of(list(dict.fromkeys(labels)), width)
