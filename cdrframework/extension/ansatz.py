"""The extension point that learns the map from noisy to exact values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from numbers import Real
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.folding import checked_scales
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.extension.generator import TrainingSetGenerator
from cdrframework.extension.training_set import TrainingSet
from cdrframework.noise.pauli_noise import PauliNoise
from cdrframework.validators import number, true_or_false, whole_number

# The defaults below suit a regression on near-Clifford circuits. They were chosen on simulated noise.
_WORTH_FOLDING, _DEEPEST = 3e7, 15
_SHOTS_FOR_A_TWIRL, _FEWEST_TWIRLS, _MOST_TWIRLS, _MOST_SINGLE_TWIRLS = 200, 8, 64, 32
_UNSEEN_BIAS, _WITH_FOLDING, _WITHOUT_TWIRLING = 0.035, 0.5, 2.5


@attrs.frozen(eq=False, kw_only=True)
class Outline:
    """All that is known about a point before any shot is spent.

    Attributes:
        template: The circuit, on the wires that matter.
        paulis: The T terms to be learnt.
        coefficients: Their coefficients, (T,).
        settings: How many measurement settings they need.
        shots: The whole bill.
        takes_sweeps: Whether more rows of angles cost the executor little beyond their shots.
        classical_seconds: The caller's limit on simulation time.
        pool: The caller's, for use with `spread`.
        most_twirls: The caller's `twirls`, or else the executor's `most_twirls`.
        reported_errors: The executor's own figures, as in `Experiment`.
        prior: The caller's `noise`, if any.
        qubits: The executor's qubit for each wire.
    """

    template: Template
    paulis: PauliList
    coefficients: FloatArray
    settings: int
    shots: int
    takes_sweeps: bool
    classical_seconds: float
    pool: Executor | None = None
    most_twirls: int = 256
    reported_errors: Mapping[Gate, float] = attrs.field(factory=dict)
    prior: PauliNoise | None = None
    qubits: tuple[int, ...] = ()


@attrs.frozen(kw_only=True)
class Demand:
    """The data that an ansatz asks for. The caller's keywords and the generator's `Needs` overrule it.

    Attributes:
        circuits: The most training circuits that it has use for.
        shots_for_a_circuit: There are fewer where one would get less than this in a setting.
        noise_scales: The noise levels, starting with 1.
        target_share: The target's share of the shots.
        folded_share: The share of all levels but the first.
        twirls: How many twirls share the target's shots; 0 for none.
        training_twirls: How many share a training circuit's, at most.
        balances_twirls: Draw twirls in blocks that reverse each error exactly half of the time, not one by one.
        readout_share: The share for a circuit that shows readout alone. The other shares are of what is left.
        outlasts_angles: Whether its training data hold for any angles of the circuit. Points then share them.
        teaches: If they also hold for other circuits on the same qubits, how much one of their shots says of the noise,
            in any unit. Shots for training go by it, and all sets reach `fit` as `Experiment.related`.
        deviation: The standard deviation that it expects of a typical term with these shots. Circuits that share a
            bill divide it by this. By default they are taken to be equally noisy.
        gains_from_rzz: For a template with `rzz_slots`, whether it expects a smaller error than with two fixed gates
            for each. Only then are they used unasked. It has to allow for noise that depends on their angles.
        gains_from_references: Whether it expects far more bias than shot noise. Only then does an echo, unasked, give
            half of its shots to the same circuit without the kick.
    """

    circuits: int = attrs.field(default=48, validator=whole_number(2))
    shots_for_a_circuit: int = attrs.field(default=200, validator=whole_number(1))
    noise_scales: tuple[float, ...] = attrs.field(default=(1.0,), converter=checked_scales)
    target_share: float = attrs.field(default=0.55, validator=number(0.01, 0.99))
    folded_share: float = attrs.field(default=0.3, validator=number(0.01, 0.99))
    twirls: int = attrs.field(default=0, validator=whole_number(0))
    training_twirls: int = attrs.field(default=2, validator=whole_number(1))
    balances_twirls: bool = attrs.field(default=False, validator=true_or_false())
    readout_share: float = attrs.field(default=0.0, validator=number(0, 0.9))
    outlasts_angles: bool = attrs.field(default=False, validator=true_or_false())
    gains_from_rzz: bool = attrs.field(default=False, validator=true_or_false())
    gains_from_references: bool = attrs.field(default=False, validator=true_or_false())
    teaches: float = attrs.field(default=0.0, validator=number(0))
    deviation: float | None = attrs.field(default=None, validator=number(positive=True, optional=True))


def _as_diagnosed(name: str, kind: Any, otherwise: Any) -> Any:
    """A default for a field that an ansatz may also state under its name in the diagnostics."""

    def stated(assessment: "Assessment") -> Any:
        figure = assessment.diagnostics.get(name) if isinstance(assessment.diagnostics, Mapping) else None
        return figure if isinstance(figure, kind) else otherwise

    return attrs.Factory(stated, takes_self=True)


@attrs.frozen(kw_only=True)
class Assessment:
    """A fit's own account of one observable.

    Attributes:
        variance: Of the mitigated value, from all causes.
        of_training: The part of it that more shots for the training circuits would reduce.
        lasting: The part that no number of shots would.
        shared_errors: What one standard deviation of each unknown of the fit does to the value. Fits of the same
            training data share these errors.
        classical_value: The value of the learnt terms from simulation alone, if the fit has one.
        warnings: Text for `Result.warnings`.
        diagnostics: JSON data for `Result.diagnostics`.
        damping: The share of the signal that noise left, if the fit knows it.
        classical_error: How far `classical_value` may be from the truth.
        classical_converged: Whether `classical_value` is surer than the mitigated value; None without a simulation.
            With `damping`, it lets circuits that simulation settles check the others, and gives a plan its forecast.
    """

    variance: float = attrs.field(validator=number(0))
    of_training: float = attrs.field(default=0.0, validator=number(0))
    lasting: float = attrs.field(default=0.0, validator=number(0))
    shared_errors: FloatArray | None = attrs.field(default=None, eq=False)
    classical_value: float | None = attrs.field(default=None, validator=number(optional=True))
    warnings: tuple[str, ...] = ()
    diagnostics: Mapping[str, Any] = attrs.field(factory=dict)
    damping: float | None = attrs.field(default=_as_diagnosed("damping", Real, None))
    classical_error: float = attrs.field(default=_as_diagnosed("classical_error", Real, 0.0))
    classical_converged: bool | None = attrs.field(default=_as_diagnosed("classical_converged", bool | np.bool_, None))


@attrs.frozen(eq=False)
class Fit:
    """A learnt map.

    Attributes:
        predict: From measured values (R, L, T) to estimates of the exact ones (R, T). Each term's
            estimate should rest on that term's values, as the interval assumes.
        parameters: Named arrays of shape (T,), such as slopes, for `Result.terms`.
        warnings: Text for `Result.warnings`.
        assess: From an observable's coefficients (T,) to its `Assessment`. Without it, the interval comes from
            fitting again on subsets of the circuits.
        is_outdated: Whether the `Experiment.earlier` circuits no longer fit the device. They are then forgotten.
        kept_norm: For a fit that simulates the target, the share of its terms' squared norm that truncation kept.
    """

    predict: Callable[[FloatArray], FloatArray]
    parameters: Mapping[str, ArrayLike] = attrs.field(factory=dict)
    warnings: tuple[str, ...] = ()
    assess: Callable[[FloatArray], Assessment] | None = None
    is_outdated: bool = False
    kept_norm: float = attrs.field(default=1.0, validator=number(0, 1))


class Ansatz(ABC):
    """A family of maps from noisy to exact values.

    Attributes:
        weighs_noise_levels: Whether it can tell when folded circuits help. Only then may folding be on by
            default.
        runs_in_pool: Whether copies of it may do `needs` and `fit` for slow points in the caller's pool. It must
            pickle, and the same data must give the same fit, which may be made more than once. A subclass has to
            say so again.
    """

    weighs_noise_levels: ClassVar[bool] = False
    runs_in_pool: ClassVar[bool] = False

    @abstractmethod
    def fit(self, training: TrainingSet) -> Fit:
        """Learns the map. It is also called on subsets of the circuits, to find the interval."""

    def learn(self, sets: Sequence[TrainingSet]) -> PauliNoise | None:
        """The noise that some circuits share, for an ansatz that models it. Each `fit` gets it as `Experiment.noise`.

        There is a set for each kind of circuit. A set may have no training circuits, and a target may have other terms
        than the set of its kind.
        """
        return None

    def needs(self, outline: Outline) -> Demand:
        """What to measure. By default twirls, fewer where rows cost, and a second level where bias would show."""
        per_setting = outline.shots // outline.settings
        twirls = min(per_setting // _SHOTS_FOR_A_TWIRL, _MOST_TWIRLS if outline.takes_sweeps else _MOST_SINGLE_TWIRLS)
        twirls = min(twirls, max(outline.most_twirls, _FEWEST_TWIRLS))
        # What one level leaves grows with the depth, and is alike in all terms, whose shot noise averages out.
        depth = sum(gate.is_entangling for gate in outline.template.gates) / len(outline.template.active_qubits)
        exposure = min(depth, _DEEPEST) ** 2 * (len(outline.paulis) / outline.settings)
        return Demand(
            noise_scales=(1, 3) if self.weighs_noise_levels and per_setting * exposure >= _WORTH_FOLDING else (1,),
            twirls=twirls if twirls >= _FEWEST_TWIRLS else 0,
        )

    def preferred_generator(self) -> TrainingSetGenerator | None:
        """What chooses the training circuits where the caller names nothing; None for `steered-swap`."""
        return None

    def unseen_bias(self, *, is_twirled: bool, is_folded: bool) -> float:
        """The error that no training circuit can show, as one standard deviation in shares of the damping's exponent.

        The target's paths are damped a little differently from those of all of them. A second level
        shows most of that. Without twirling, coherent errors add to it.
        """
        return _UNSEEN_BIAS * (1 if is_twirled else _WITHOUT_TWIRLING) * (_WITH_FOLDING if is_folded else 1)


def may_run_in_pool(ansatz: Ansatz) -> bool:
    return bool(vars(type(ansatz)).get("runs_in_pool"))
