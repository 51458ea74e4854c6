"""What an ansatz learns from."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray, IntArray, checked_floats, frozen_floats
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.measuring.measurement import Measurement, Outcomes
from cdrframework.measuring.setting import Setting
from cdrframework.noise.pauli_noise import PauliNoise
from cdrframework.per_process import LentPool


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Experiment:
    """The circuits and the raw data behind a `TrainingSet`, on the wires that matter.

    Attributes:
        qubits: The executor's qubit for each wire.
        templates: The circuit at each noise level, with the target's angles. All have the same slots.
        paulis: The T terms.
        groups: The terms of each setting. A term is in every setting that measures it.
        is_twirled: Whether the circuits ran in random Pauli frames.
        classical_seconds: The caller's limit on simulation time.
        outcomes: By training circuit, level, setting and twirl, with the twirl's signs taken out.
        readout_setting: Z on each measured qubit, and on the qubits of each term.
        readout: Outcomes in that setting after two sx on each qubit, with signs such that every term should
            be 1. Empty unless the `Demand` had a `readout_share`.
        target_variance: From weights (L, T) to the variance of that sum of the target's measured values.
        earlier: How many of the training circuits, from the first, were measured in earlier calls. Readout never was.
        reported_errors: The executor's own figures, for the gates that have one and for "measure".
        angle_errors: Where `rzz_slots` were tuned, what may still be wrong with the target's angles: a row of M for
            each independent error, of one standard deviation. Otherwise None.
        related: Where other circuits share this one's noise, a training set for each kind of them, and this one's among
            them with the very same `outcomes`. All get the same sets in the same order. See `Demand.teaches`.
        targets: In a set that is `related`, or given to `Ansatz.learn`: the `target` and `target_shots` of each circuit
            that has these gates and terms. Empty where there is only one.
        prior: The caller's `noise`: what was known of the device before these shots.
        noise: What `Ansatz.learn` made of the `related` sets, if anything.
        most_kept_norm: The most that `Fit.kept_norm` may be. It is below 1 for a check of `validate=True`, which must
            be no easier for a simulation than the target was.
    """

    qubits: tuple[int, ...]
    templates: tuple[Template, ...]
    paulis: PauliList
    groups: tuple[tuple[int, ...], ...]
    is_twirled: bool
    classical_seconds: float
    outcomes: Sequence[Outcomes]
    readout_setting: Setting
    readout: Sequence[Measurement]
    target_variance: Callable[[FloatArray], float]
    earlier: int = 0
    reported_errors: Mapping[Gate, float] = attrs.field(factory=dict)
    angle_errors: FloatArray | None = None
    related: "Sequence[TrainingSet]" = ()
    targets: Sequence[tuple[FloatArray, FloatArray]] = ()
    prior: PauliNoise | None = None
    noise: PauliNoise | None = None
    most_kept_norm: float = 1.0
    _workers: LentPool = attrs.field(factory=lambda: LentPool(None))

    @property
    def pool(self) -> Executor | None:
        """The user's workers, for an `Ansatz.fit` in the caller's process. Otherwise None, as in a pickled copy."""
        return self._workers.here


@attrs.frozen(eq=False, kw_only=True)
class TrainingSet:
    """K training circuits and the target, for T terms at L noise levels. L is 1 unless gates are folded.

    Attributes:
        labels: The terms, on the user's qubits. Those known exactly are left out.
        coefficients: Their coefficients, (T,).
        noise_scales: The noise levels, starting with 1.
        angles: The training circuits, (K, M).
        exact: Their exact values, (K, T).
        levels: Their measured values, (K, L, T).
        shots: The shots behind each of those, (K, L, T). Infinite where there is no shot noise.
        target: The target's measured values, (L, T).
        target_shots: The shots behind those, (L, T).
        experiment: The circuits and single shots, for an ansatz that models the device. None for bare numbers.
    """

    labels: tuple[str, ...]
    coefficients: FloatArray = attrs.field(converter=frozen_floats)
    noise_scales: tuple[float, ...] = (1.0,)
    angles: FloatArray = attrs.field(converter=frozen_floats)
    exact: FloatArray = attrs.field(converter=frozen_floats)
    levels: FloatArray = attrs.field(converter=frozen_floats)
    shots: FloatArray = attrs.field(converter=frozen_floats)
    target: FloatArray = attrs.field(converter=frozen_floats)
    target_shots: FloatArray = attrs.field(converter=frozen_floats)
    experiment: Experiment | None = None

    def __attrs_post_init__(self) -> None:
        circuits, levels, terms = len(self.angles), len(self.noise_scales), len(self.labels)
        checked_floats(self.coefficients, (terms,), "A training set's coefficients")
        checked_floats(self.exact, (circuits, terms), "A training set's exact values")
        checked_floats(self.levels, (circuits, levels, terms), "A training set's noisy values")
        checked_floats(self.shots > 0, (circuits, levels, terms), "A training set's shots")
        checked_floats(self.target, (levels, terms), "The target's noisy values")
        checked_floats(self.target_shots > 0, (levels, terms), "The target's shots")

    @property
    def noisy(self) -> FloatArray:
        """The training circuits' measured values without folding, (K, T)."""
        return self.levels[:, 0]

    def subset(self, rows: IntArray) -> "TrainingSet":
        """The same set with only these training circuits, none that are related, and no learnt noise."""
        if experiment := self.experiment:
            kept = np.arange(len(self.angles))[rows]
            experiment = attrs.evolve(
                experiment,
                outcomes=[experiment.outcomes[row] for row in kept],
                earlier=int((kept < experiment.earlier).sum()),
                related=(),
                noise=None,
            )
        return attrs.evolve(
            self,
            angles=self.angles[rows],
            exact=self.exact[rows],
            levels=self.levels[rows],
            shots=self.shots[rows],
            experiment=experiment,
        )
