"""Turns a design and its training rows into requests, and their measurements back into arrays."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.circuits.folding import fold
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import Twirler
from cdrframework.engine.design.budget import Budget
from cdrframework.engine.design.design import Design
from cdrframework.engine.measure.delivery import request_seed
from cdrframework.engine.measure.shot_noise import TargetShots
from cdrframework.engine.train.rows import Rows
from cdrframework.extension.executor import Request
from cdrframework.measuring.measurement import Measurement


class Readings(NamedTuple):
    """`means` and `shots` are by row, level and term.

    `twirl_noise` is half the difference of each training circuit's two twirls: a draw of the noise in their mean.
    """

    means: FloatArray
    shots: FloatArray
    target_shots: Sequence[TargetShots]
    twirl_noise: FloatArray | None


@attrs.frozen(eq=False)
class Sweep:
    """`rows[0]` is the target. Each row is measured in every twirl, noise level and setting."""

    name: str
    design: Design
    budget: Budget
    rows: FloatArray
    half_turns: BoolArray

    @classmethod
    def of(cls, point: int, design: Design, rows: Rows) -> "Sweep":
        assert design.budget is not None
        return cls(str(point), design, design.budget, np.vstack([design.template.angles, rows.angles]), rows.half_turns)

    @classmethod
    def of_probes(cls, point: int, turn: int, design: Design, budget: Budget, rows: FloatArray) -> "Sweep":
        """Rows that a generator asked for. They are neither twirled nor folded."""
        plain = attrs.evolve(
            budget,
            circuits=len(rows) - 1,
            noise_scales=(1.0,),
            target_twirls=0,
            training_twirls=0,
            target_shots=budget.training_shots,
        )
        return cls(f"{point}-probe{turn}", design, plain, rows, np.zeros((len(rows), 0), dtype=bool))

    def requests(self, entropy: int) -> list[Request]:
        template, rows, _ = self._twirled
        folded = [fold(template, scale) for scale in self.budget.noise_scales]
        shots = (self.budget.target_shots, self.budget.training_shots)
        return [
            Request(
                key=key,
                template=folded[level],
                angles=rows[copy],
                setting=self.design.settings[setting],
                shots=shots[row > 0][level][setting],
                seed=request_seed(entropy, key),
            )
            for key, row, copy, level, setting in self._addresses()
        ]

    def keys(self) -> list[str]:
        return [address[0] for address in self._addresses()]

    def read(self, measurements: Mapping[str, Measurement]) -> Readings:
        signs, settings = self._twirled[2], self.design.settings
        groups = [np.array(group) for group in self.design.groups]
        totals, halves = np.zeros((2, len(self.rows), len(self.budget.noise_scales), len(self.design.learnt)))
        shots, is_exact = np.zeros(totals.shape), np.ones(totals.shape, dtype=bool)
        of_target: dict[tuple[int, int], list[tuple[Measurement, FloatArray]]] = {}
        for key, row, copy, level, setting in self._addresses():
            measurement, terms = measurements[key], groups[setting]
            means = signs[copy, terms] * measurement.term_means(settings[setting])
            totals[row, level, terms] += measurement.shots * means
            halves[row, level, terms] += (-1) ** copy * means / 2
            shots[row, level, terms] += measurement.shots
            is_exact[row, level, terms] &= not measurement.has_shot_noise
            if row == 0:
                of_target.setdefault((level, setting), []).append((measurement, means))
        target_shots = [
            TargetShots(
                level,
                groups[setting].tolist(),
                settings[setting],
                [measurement for measurement, _ in twirls],
                signs[: len(twirls), groups[setting]],
                np.array([means for _, means in twirls]),
            )
            for (level, setting), twirls in of_target.items()
        ]
        has_pairs = self.budget.training_twirls == 2 and len(self.rows) > 1
        return Readings(
            totals / shots, np.where(is_exact, np.inf, shots), target_shots, halves[1:] if has_pairs else None
        )

    @cached_property
    def _row_of_copy(self) -> list[int]:
        return list(np.repeat(np.arange(len(self.rows)), self.budget.copies[: len(self.rows)]).tolist())

    @cached_property
    def _twirled(self) -> tuple[Template, FloatArray, FloatArray]:
        if not self.budget.is_twirled:
            return self.design.template, self.rows, np.ones((len(self.rows), len(self.design.learnt)))
        twirler = Twirler.of(self.design.template)
        rows = self.rows[self._row_of_copy]
        return twirler.template, *twirler.twirl(rows, self.half_turns[: len(rows)], self.design.learnt_paulis)

    def _addresses(self) -> Iterator[tuple[str, int, int, int, int]]:
        # The stamp ties a measurement to the very circuits that it was made for.
        circuits = self.design.template.digest.encode() + self.rows.tobytes() + self.half_turns.tobytes()
        stamp = hashlib.sha256(circuits).hexdigest()[:12]
        for copy, row in enumerate(self._row_of_copy):
            for level in range(len(self.budget.noise_scales)):
                for setting in range(len(self.design.groups)):
                    yield f"{self.name}/{stamp}/{row}/{copy}/{level}/{setting}", row, copy, level, setting
