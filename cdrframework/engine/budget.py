"""Divides the shots between circuits, noise levels and settings."""

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.engine.options import DEFAULT_SHOTS, Options, checked_scales
from cdrframework.errors import CDRError
from cdrframework.generator import Needs
from cdrframework.template import Template

# Chosen on the yardstick's development set; see docs/accuracy.md.
_TARGET_SHARE = 0.55
_FOLDED_SHARE = 0.3
_FEWEST_CIRCUITS, _MOST_CIRCUITS = 6, 48
_SHOTS_FOR_A_CIRCUIT = 200
_WORTH_FOLDING, _DEEPEST = 3e7, 15
_SHOTS_FOR_A_TWIRL, _FEWEST_TWIRLS, _MOST_TWIRLS = 200, 8, 64
_TRAINING_TWIRLS = 2
_FEWEST_SHOTS = 4


@attrs.frozen(kw_only=True)
class Budget:
    """Shots are per request, by noise level and setting. A circuit is one request for each of its twirls."""

    circuits: int
    probes: int
    noise_scales: tuple[float, ...] = attrs.field(converter=checked_scales)
    target_twirls: int
    training_twirls: int
    target_shots: list[list[int]]
    training_shots: list[list[int]]

    @property
    def is_twirled(self) -> bool:
        return self.target_twirls > 0

    @property
    def copies(self) -> IntArray:
        """The number of requests per level and setting for the target and for each training circuit."""
        return np.array([max(1, self.target_twirls)] + [max(1, self.training_twirls)] * self.circuits)


def exposure_of(template: Template, terms_per_setting: float) -> float:
    """The square of bias over shot noise, for one shot and up to a factor.

    What one noise level leaves grows with the depth, and is alike in all terms, whose shot noise averages out.
    """
    depth = sum(gate.is_entangling for gate in template.gates) / len(template.active_qubits)
    return min(depth, _DEEPEST) ** 2 * terms_per_setting


def allocate(options: Options, needs: Needs, weights: FloatArray, *, exposure: float, may_twirl: bool) -> Budget:
    """`weights` has the size of each setting's part of the observable. An `exposure` of 0 rules out folding."""
    if options.shots_per_circuit is not None:
        return _equal_shots(options, options.shots_per_circuit, needs, len(weights))
    shots = options.shots or DEFAULT_SHOTS
    per_setting = shots // len(weights)
    circuits = needs.circuits or int(
        np.clip(
            per_setting // (_SHOTS_FOR_A_CIRCUIT * (1 + needs.probes_per_circuit)),
            _FEWEST_CIRCUITS,
            _MOST_CIRCUITS,
        )
    )
    scales = options.noise_scales or ((1.0, 3.0) if per_setting * exposure >= _WORTH_FOLDING else (1.0,))
    twirls = options.twirls
    if twirls is None:
        affordable = min(per_setting // _SHOTS_FOR_A_TWIRL, _MOST_TWIRLS)
        twirls = affordable if may_twirl and affordable >= _FEWEST_TWIRLS else 0
    training_twirls = min(twirls, _TRAINING_TWIRLS)
    probes = circuits * needs.probes_per_circuit
    target_rows = max(1, twirls)
    training_rows = np.full((len(scales), 1), circuits * max(1, training_twirls))
    training_rows[0] += probes
    folded = len(scales) - 1
    levels = np.array([1 - _FOLDED_SHARE] + [_FOLDED_SHARE / folded] * folded if folded else [1.0])

    # Every request is a multiple of one unit, because all circuits of a device's job get equal shots.
    for widest_ratio in (32, 8, 2, 1):
        shares = np.outer(levels, np.maximum(weights, weights.max() / widest_ratio))
        ideal = np.array([shares * _TARGET_SHARE / target_rows, shares * (1 - _TARGET_SHARE) / training_rows])
        target_units, training_units = np.round(ideal / ideal.min()).astype(np.int64)
        units = int(target_rows * target_units.sum() + (training_rows * training_units).sum())
        if shots // units >= _FEWEST_SHOTS:
            return Budget(
                circuits=circuits,
                probes=probes,
                noise_scales=scales,
                target_twirls=twirls,
                training_twirls=training_twirls,
                target_shots=(target_units * (shots // units)).tolist(),
                training_shots=(training_units * (shots // units)).tolist(),
            )
    raise CDRError(
        f"{shots} shots are too few for the target and {circuits} training circuits in {len(weights)} "
        f"measurement settings. Give at least {units * _FEWEST_SHOTS}."
    )


def _equal_shots(options: Options, shots: int, needs: Needs, settings: int) -> Budget:
    circuits = needs.circuits or _MOST_CIRCUITS
    scales = options.noise_scales or (1.0,)
    twirls = options.twirls or 0
    training_twirls = min(twirls, _TRAINING_TWIRLS)
    unit = shots // max(1, twirls)
    if unit < _FEWEST_SHOTS:
        raise CDRError(f"{shots} shots per circuit are too few. Give at least {_FEWEST_SHOTS * max(1, twirls)}.")
    training_units = twirls // training_twirls if twirls else 1
    return Budget(
        circuits=circuits,
        probes=circuits * needs.probes_per_circuit,
        noise_scales=scales,
        target_twirls=twirls,
        training_twirls=training_twirls,
        target_shots=[[unit] * settings for _ in scales],
        training_shots=[[unit * training_units] * settings for _ in scales],
    )
