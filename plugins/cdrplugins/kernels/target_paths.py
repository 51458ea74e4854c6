"""A target's Pauli paths at any truncation, traced once for all who ask: the twin, and its generator."""

from concurrent.futures import Executor
from typing import NamedTuple
from weakref import WeakValueDictionary

import attrs

from cdrframework import FloatArray, IntArray, Template
from cdrplugins.kernels.noise_learning.error_model import ErrorModel
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.kernels.propagation.paths.paths import Paths

_ROUNDING = 1e-13


class Truncation(NamedTuple):
    """The paths that are left with at most so many `paulis` for a term, and the terms' values without noise."""

    paulis: int
    paths: Paths
    values: FloatArray


@attrs.frozen(eq=False)
class TargetPaths:
    model: ErrorModel
    frame: Frame
    _truncations: dict[int, Truncation] = attrs.field(factory=dict, init=False)

    @staticmethod
    def of(template: Template, letters: IntArray) -> "TargetPaths":
        """The same object, for as long as anyone holds it."""
        key = template.digest, template.angles.tobytes(), letters.tobytes()
        if (target := _targets.get(key)) is None:
            alike = _models.get(template.digest)
            _models[template.digest] = model = alike.with_levels([template]) if alike else ErrorModel([template])
            _targets[key] = target = TargetPaths(model, Frame.of(model.program, template.angles, letters))
        return target

    @property
    def nbytes(self) -> int:
        return sum(int(one.paths.nbytes.sum()) for one in list(self._truncations.values()))

    def of_terms(self, chosen: IntArray) -> "TargetPaths":
        return TargetPaths(self.model, self.frame.of_terms(chosen))

    def truncation(self, paulis: int, pool: Executor | None = None, seconds: float = 0.0) -> Truncation:
        """`seconds` are a guess of the nominal time, which tells how much of the `pool` is of use."""
        if paulis not in self._truncations:
            has_room_for_all = paulis >= 4 ** self.model.templates[0].num_qubits
            cutoff = _ROUNDING if has_room_for_all else 0.1 / max(paulis, 16)
            frame = self.frame
            paths = frame.paths(cutoff, paulis) if pool is None else frame.paths_in_pool(cutoff, paulis, pool, seconds)
            self._truncations[paulis] = Truncation(paulis, paths, paths.values())
        return self._truncations[paulis]


_targets: WeakValueDictionary[tuple[str, bytes, bytes], TargetPaths] = WeakValueDictionary()
_models: WeakValueDictionary[str, ErrorModel] = WeakValueDictionary()
