"""Runs the copies of a circuit as one wide request, and takes what comes back apart again.

Everything else sees each copy on the wires of the first.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.circuits.template import Template
from cdrframework.engine.choose.design import Design, Moves, moved
from cdrframework.engine.choose.levels import GatesKey
from cdrframework.engine.measure.delivery import request_seed
from cdrframework.extension.executor import Request
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting


@attrs.frozen(eq=False)
class SideBySide:
    """`moves` has those of each copy, the first included."""

    moves: tuple[Moves, ...]
    _templates: dict[Template, list[Template]] = attrs.field(factory=dict, init=False)
    _settings: dict[Setting, list[Setting]] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, design: Design) -> "SideBySide":
        others = design.moves
        return cls((tuple((wire, wire) for wire, _ in others[0]) if others else (), *others))

    def __len__(self) -> int:
        return len(self.moves)

    def request(self, alike: Sequence[Request]) -> Request:
        """From one for each copy. They may differ in their angles."""
        first = alike[0]
        if len(self) == 1:
            return first
        (*templates, whole), (*settings, of_all) = self._templates_of(first.template), self._settings_of(first.setting)
        copies = tuple(
            Request(
                key=f"{first.key}/copy{number}",
                template=templates[number],
                angles=request.angles,
                setting=settings[number],
                shots=first.shots,
                seed=request_seed(first.seed, str(number)),
            )
            for number, request in enumerate(alike)
        )
        angles = np.concatenate([request.angles for request in alike])
        return attrs.evolve(first, template=whole, angles=angles, setting=of_all, copies=copies)

    def measurements_of(
        self, copy: int, measurements: Mapping[str, Measurement], settings: Mapping[str, Setting]
    ) -> Mapping[str, Measurement]:
        """One copy's part of those that have come back. `settings` are the first copy's, by key."""
        if len(self) == 1:
            return {key: measurements[key] for key in settings if key in measurements}
        rows = {setting: self._rows(copy, setting) for setting in set(settings.values())}
        parts = {}
        for key in (key for key in settings if key in measurements):
            whole, terms = measurements[key], len(settings[key].paulis)
            if whole.packed_bits is None:
                parts[key] = attrs.evolve(whole, means=np.asarray(whole.means)[copy * terms : (copy + 1) * terms])
            else:
                parts[key] = attrs.evolve(whole, packed_bits=whole.packed_bits[rows[settings[key]]])
        return parts

    def _rows(self, copy: int, setting: Setting) -> list[int]:
        by_copy = [[qubit for wire, qubit in moves if wire in setting.qubits] for moves in self.moves]
        return list(np.searchsorted(np.sort(by_copy, axis=None), by_copy[copy]).tolist())

    def _templates_of(self, template: Template) -> list[Template]:
        """On the qubits of each copy, and last all together."""
        if template not in self._templates:
            *copies, whole = _moved_templates(GatesKey(template.digest, template), self.moves)
            angles = template.angles
            with_angles = [copy.with_angles(angles) for copy in copies]
            self._templates[template] = [*with_angles, whole.with_angles(np.tile(angles, len(self)))]
        return self._templates[template]

    def _settings_of(self, setting: Setting) -> list[Setting]:
        """In the same order."""
        if setting not in self._settings:
            paulis = setting.paulis
            z, x = np.zeros((2, len(self), *paulis.z.shape), bool)
            for copy, (wires, qubits) in enumerate(map(np.transpose, self.moves)):
                z[copy][:, qubits], x[copy][:, qubits] = paulis.z[:, wires], paulis.x[:, wires]
            pairs = [*zip(z, x, strict=True), (np.vstack(list(z)), np.vstack(list(x)))]
            self._settings[setting] = [Setting(PauliList.from_symplectic(*pair)) for pair in pairs]
        return self._settings[setting]


@lru_cache(maxsize=8)
def _moved_templates(gates: GatesKey, by_copy: tuple[Moves, ...]) -> list[Template]:
    template, slots = gates.template, len(gates.template.angles)
    copies = [moved(template, moves) for moves in by_copy]
    together = [
        gate._replace(slot=gate.slot + number * slots) if gate.slot >= 0 else gate
        for number, copy in enumerate(copies)
        for gate in copy.gates
    ]
    return [*copies, Template(template.num_qubits, together, np.zeros(len(copies) * slots))]
