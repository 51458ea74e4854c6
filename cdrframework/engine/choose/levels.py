"""A design's template at each noise level, as it runs."""

from functools import lru_cache
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray, IntArray
from cdrframework.circuits.angles import QUARTER_TURN, is_clifford
from cdrframework.circuits.balancing import balanced_half_turns, balancing_code, paired_half_turns
from cdrframework.circuits.folding import fold
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import Twirler
from cdrframework.engine.choose.budget import Budget


class Twirls(NamedTuple):
    """`twirler` makes a level's rows. `columns` are those of the half turns that belong to that level."""

    twirler: Twirler
    columns: slice

    def half_turns(self, rows: FloatArray, of_all_levels: BoolArray) -> BoolArray:
        """This level's own. An rzz needs some even where nothing is twirled."""
        of_level = of_all_levels[: len(rows), self.columns]
        return self.twirler.steered(
            rows, of_level if of_level.size else np.zeros((len(rows), len(self.twirler.template.angles)), bool)
        )

    def tuned(self, running_rows: FloatArray, gains: FloatArray) -> FloatArray:
        """With each rzz's angle divided by the gain of its slot, or of the slot that it folds."""
        native, slots = list(self.twirler.template.rzz_slots), self.twirler.original_slots
        angles, rows = running_rows[:, native], running_rows.copy()
        by_gate = gains[np.searchsorted(slots, native, side="right") - 1]
        rows[:, native] = np.where(is_clifford(angles), angles, np.minimum(angles / by_gate, QUARTER_TURN))
        return rows


class Level(NamedTuple):
    """`folded` has the design's slots, and `running` is what requests carry. Untwirled, only rzz needs `twirls`."""

    folded: Template
    running: Template
    twirls: Twirls | None

    @property
    def columns(self) -> int:
        """How many columns of half turns there are, up to and with this level."""
        return int(self.twirls.columns.stop) if self.twirls else 0


@attrs.frozen
class GatesKey:
    """A template in a cache, as equal to all with the same gates. Folds also hold the angles of its rzz."""

    digest: str
    template: Template = attrs.field(eq=False)
    rzz_angles: bytes = b""


def levels_of(template: Template, budget: Budget) -> tuple[Level, ...]:
    """Their angles are those of any template with these gates."""
    gates = GatesKey(template.digest, template, template.angles[list(template.rzz_slots)].tobytes())
    return _levels(gates, budget.noise_scales, budget.is_twirled, budget.twirls_after_folding)


def draw_half_turns(template: Template, budget: Budget, rng: np.random.Generator) -> BoolArray:
    """A row for each twirl of the target, then of each training circuit, with the levels side by side."""
    if not budget.is_twirled:
        return np.zeros((budget.repetitions.sum(), 0), dtype=bool)
    levels = levels_of(template, budget)

    def code_of(level: Level, block: int) -> IntArray:
        return _code(GatesKey(level.running.digest, level.running), block)

    def balanced(block: int, blocks: int) -> BoolArray:
        return np.hstack([balanced_half_turns(code_of(level, block), block, blocks, rng) for level in levels])

    if budget.twirl_block > 1:
        of_target = balanced(budget.twirl_block, budget.target_twirls // budget.twirl_block)
        return np.vstack([of_target, balanced(budget.training_twirls, budget.circuits)])
    half_turns = rng.integers(2, size=(budget.repetitions.sum(), levels[-1].columns), dtype=np.bool_)
    if budget.pairs_twirls:
        count = budget.target_twirls
        paired = [
            paired_half_turns(level.twirls.twirler, code_of(level, 2), -(-count // 2), rng)
            for level in levels
            if level.twirls
        ]
        half_turns[:count] = np.hstack(paired)[:count]
    return half_turns


@lru_cache(maxsize=16)
def _code(gates: GatesKey, block: int) -> IntArray:
    return balancing_code(gates.template, block)


@lru_cache(maxsize=4)
def _levels(gates: GatesKey, scales: tuple[float, ...], is_twirled: bool, after_folding: bool) -> tuple[Level, ...]:
    levels: list[Level] = []
    for scale in scales:
        folded = fold(gates.template, scale, for_twirling=is_twirled and after_folding)
        if not is_twirled:
            steering = Twirls(Twirler.of(folded), slice(0, 0)) if folded.rzz_slots else None
            levels.append(Level(folded, steering.twirler.template if steering else folded, steering))
            continue
        twirler = Twirler.of(folded if after_folding else gates.template)
        start = levels[-1].columns if levels and after_folding else 0
        running = twirler.template if after_folding else fold(twirler.template, scale)
        levels.append(Level(folded, running, Twirls(twirler, slice(start, start + len(running.angles)))))
    return tuple(levels)
