"""Divides the shots between circuits, noise levels and settings."""

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.circuits.folding import checked_scales
from cdrframework.engine.options import DEFAULT_SHOTS, Options
from cdrframework.errors import CDRError
from cdrframework.extension.ansatz import Demand
from cdrframework.extension.generator import Needs

_FEWEST_CIRCUITS, _FEWEST_SHOTS = 6, 4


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


def allocate(options: Options, needs: Needs, demand: Demand, weights: FloatArray) -> Budget:
    """`weights` has the size of each setting's part of the observable.

    What the caller asks for comes first, then what the generator needs, then what the ansatz does.
    """
    if options.shots_per_circuit is not None:
        return _equal_shots(options, options.shots_per_circuit, needs, demand, len(weights))
    shots = options.shots or DEFAULT_SHOTS
    affordable = shots // len(weights) // (demand.shots_for_a_circuit * (1 + needs.probes_per_circuit))
    circuits = needs.circuits or min(max(affordable, _FEWEST_CIRCUITS), demand.circuits)
    scales = options.noise_scales or demand.noise_scales
    twirls = demand.twirls if options.twirls is None else options.twirls
    training_twirls = min(twirls, demand.training_twirls)
    probes = circuits * needs.probes_per_circuit
    target_rows = max(1, twirls)
    training_rows = np.full((len(scales), 1), circuits * max(1, training_twirls))
    training_rows[0] += probes
    folded = len(scales) - 1
    levels = np.array([1 - demand.folded_share] + [demand.folded_share / folded] * folded if folded else [1.0])

    # Every request is a multiple of one unit, because all circuits of a device's job get equal shots.
    for widest_ratio in (32, 8, 2, 1):
        shares = np.outer(levels, np.maximum(weights, weights.max() / widest_ratio))
        ideal = np.array(
            [shares * demand.target_share / target_rows, shares * (1 - demand.target_share) / training_rows]
        )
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


def _equal_shots(options: Options, shots: int, needs: Needs, demand: Demand, settings: int) -> Budget:
    circuits = needs.circuits or demand.circuits
    scales = options.noise_scales or (1.0,)
    twirls = options.twirls or 0
    training_twirls = min(twirls, demand.training_twirls)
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
