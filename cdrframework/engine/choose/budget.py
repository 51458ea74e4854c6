"""Divides the shots between circuits, noise levels and settings."""

import attrs
import numpy as np

from cdrframework.arrays import FloatArray, IntArray
from cdrframework.circuits.folding import checked_scales
from cdrframework.engine.options import Options
from cdrframework.errors import TooFewShots
from cdrframework.extension.ansatz import Demand
from cdrframework.extension.generator import Needs

FEWEST_SHOTS = 4
FEWEST_CIRCUITS = 6
_BLOCKS, _READOUT_TWIRLS = 4, 8
_REPEATS, _SHOTS_FOR_REPEATS = 8, 4000


@attrs.frozen(kw_only=True)
class Budget:
    """Shots are per request, by noise level and setting. A circuit is one request for each of its twirls.

    An untwirled target is `target_repeats` requests. Where the device `repeats_rows`, requests stay few units large.
    The `patterns` and `chains` check the executor.
    """

    circuits: int
    probes: int
    noise_scales: tuple[float, ...] = attrs.field(converter=checked_scales)
    target_twirls: int
    training_twirls: int
    target_shots: list[list[int]]
    training_shots: list[list[int]]
    target_repeats: int = 1
    twirl_block: int = 1
    twirls_after_folding: bool = True
    readout_twirls: int = 0
    readout_shots: int = 0
    patterns: int = 0
    chains: int = 0
    shot_floor: int = FEWEST_SHOTS
    repeats_rows: bool = False

    @property
    def is_twirled(self) -> bool:
        return self.target_twirls > 0

    @property
    def pairs_twirls(self) -> bool:
        """So few could all flip an outcome alike. Uneven readout would then stay in, and no scatter would show it."""
        return 1 < self.target_twirls < 2 * _BLOCKS and self.twirls_after_folding

    @property
    def repetitions(self) -> IntArray:
        """The number of requests per level and setting for the target and for each training circuit."""
        return np.array([self.target_twirls or self.target_repeats] + [max(1, self.training_twirls)] * self.circuits)

    @property
    def side_requests(self) -> int:
        """Those of other circuits than the target's template. Each has the `readout_shots`."""
        return self.readout_twirls + self.patterns + self.chains

    def without_training(self) -> "Budget":
        return attrs.evolve(self, circuits=0, probes=0, readout_twirls=0, patterns=0, chains=0)

    @property
    def target_total(self) -> int:
        return int(self.repetitions[0] * np.sum(self.target_shots))

    @property
    def shots(self) -> int:
        """All but the probes'."""
        others = self.repetitions[1:].sum() * np.sum(self.training_shots) + self.side_requests * self.readout_shots
        return self.target_total + int(others)

    @property
    def fewest_shots(self) -> int:
        """The least that these circuits can be measured with."""
        return self.shot_floor * int(self.repetitions.sum() * np.size(self.target_shots) + self.side_requests)


def allocate(options: Options, shots: int, needs: Needs, demand: Demand, weights: FloatArray) -> Budget:
    """`weights` has the size of each setting's part of the observable.

    What the caller asks for comes first, then what the generator needs, then what the ansatz does.
    """
    if options.shots_per_circuit is not None:
        return _equal_shots(options, options.shots_per_circuit, needs, demand, len(weights))
    affordable = shots // len(weights) // (demand.shots_for_a_circuit * (1 + needs.probes_per_circuit))
    circuits = needs.circuits or min(max(affordable, FEWEST_CIRCUITS), demand.circuits)
    twirls = demand.twirls if options.twirls is None else options.twirls
    draft = attrs.evolve(
        _draft(options.noise_scales or demand.noise_scales, twirls, circuits, needs, demand),
        target_repeats=_REPEATS if not twirls and shots // len(weights) >= _SHOTS_FOR_REPEATS else 1,
        readout_twirls=_READOUT_TWIRLS if demand.readout_share else 0,
    )
    target_rows = draft.repetitions[0]
    training_rows = np.full((len(draft.noise_scales), 1), draft.repetitions[1:].sum())
    training_rows[0] += draft.probes
    folded = len(draft.noise_scales) - 1
    levels = np.array([1 - demand.folded_share] + [demand.folded_share / folded] * folded if folded else [1.0])

    # Every request is a multiple of one unit, because all circuits of a device's job get equal shots.
    for widest_ratio in (32, 8, 2, 1):
        shares = np.outer(levels, np.maximum(weights, weights.max() / widest_ratio))
        ideal = np.array(
            [shares * demand.target_share / target_rows, shares * (1 - demand.target_share) / training_rows]
        )
        target_units, training_units = np.round(ideal / ideal.min()).astype(np.int64)
        units = int(target_rows * target_units.sum() + (training_rows * training_units).sum())
        readout_units = max(1, round(units * demand.readout_share / (1 - demand.readout_share) / _READOUT_TWIRLS))
        units += draft.readout_twirls * readout_units
        if shots // units >= FEWEST_SHOTS:
            return attrs.evolve(
                draft,
                target_shots=(target_units * (shots // units)).tolist(),
                training_shots=(training_units * (shots // units)).tolist(),
                readout_shots=readout_units * (shots // units) if draft.readout_twirls else 0,
            )
    raise TooFewShots(
        f"A target and its {circuits} training circuits, in {len(weights)} measurement settings, need "
        f"{FEWEST_SHOTS} shots for each twirl and noise level.",
        units * FEWEST_SHOTS / max(shots, 1),
    )


def _draft(scales: tuple[float, ...], twirls: int, circuits: int, needs: Needs, demand: Demand) -> Budget:
    """All but the shots."""
    training_twirls = min(twirls, demand.training_twirls)
    block = 1
    if demand.balances_twirls and twirls and training_twirls.bit_count() == 1:
        # The largest power of two that leaves enough blocks to show their scatter.
        while twirls % (2 * block) == 0 and twirls // (2 * block) >= _BLOCKS:
            block *= 2
    return Budget(
        circuits=circuits,
        probes=circuits * needs.probes_per_circuit,
        noise_scales=scales,
        target_twirls=twirls,
        training_twirls=training_twirls,
        target_shots=[],
        training_shots=[],
        twirl_block=block,
    )


def _equal_shots(options: Options, shots: int, needs: Needs, demand: Demand, settings: int) -> Budget:
    twirls = options.twirls or 0
    draft = _draft(options.noise_scales or (1.0,), twirls, needs.circuits or demand.circuits, needs, demand)
    unit = shots // max(1, twirls)
    if unit < FEWEST_SHOTS:
        raise TooFewShots(f"Each twirl of a circuit needs {FEWEST_SHOTS}.", FEWEST_SHOTS * max(1, twirls) / shots)
    training_units = twirls // draft.training_twirls if twirls else 1
    return attrs.evolve(
        draft,
        target_shots=[[unit] * settings for _ in draft.noise_scales],
        training_shots=[[unit * training_units] * settings for _ in draft.noise_scales],
    )
