"""Turns a design and its training rows into requests, and their measurements back into arrays."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import attrs
import numpy as np

from cdrframework.ansatz import TrainingSet
from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.engine.budget import Budget
from cdrframework.engine.design import Design
from cdrframework.engine.ordering import request_seed
from cdrframework.engine.shot_noise import TargetShots
from cdrframework.engine.training import Training
from cdrframework.executor import Request
from cdrframework.folding import fold
from cdrframework.measurement import Measurement
from cdrframework.template import Template
from cdrframework.twirling import Twirler


@attrs.frozen(eq=False)
class Schedule:
    """`rows[0]` is the target. Each row is measured in every twirl, noise level and setting."""

    name: str
    design: Design
    budget: Budget
    rows: FloatArray
    half_turns: BoolArray

    @classmethod
    def of(cls, job: int, design: Design, budget: Budget, training: Training) -> "Schedule":
        return cls(
            str(job),
            design,
            budget,
            np.vstack([design.template.angles, training.angles]),
            training.half_turns,
        )

    @classmethod
    def of_probes(cls, job: int, turn: int, design: Design, budget: Budget, rows: FloatArray) -> "Schedule":
        """Rows that a generator asked for. They are neither twirled nor folded."""
        plain = attrs.evolve(
            budget,
            circuits=len(rows) - 1,
            noise_scales=(1.0,),
            target_twirls=0,
            training_twirls=0,
            target_shots=budget.training_shots,
        )
        return cls(f"{job}-probe{turn}", design, plain, rows, np.zeros((len(rows), 0), dtype=bool))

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

    def values(self, measurements: Mapping[str, Measurement]) -> tuple[FloatArray, FloatArray]:
        """The mean of each term, and the shots behind it, by row, level and term."""
        signs = self._twirled[2]
        groups = [np.array(group) for group in self.design.groups]
        totals = np.zeros((len(self.rows), len(self.budget.noise_scales), len(self.design.learnt)))
        shots = np.zeros((*totals.shape[:2], len(groups)))
        is_exact = np.ones(shots.shape, dtype=bool)
        for key, row, copy, level, setting in self._addresses():
            measurement, terms = measurements[key], groups[setting]
            means = measurement.term_means(self.design.settings[setting])
            totals[row, level, terms] += measurement.shots * signs[copy, terms] * means
            shots[row, level, setting] += measurement.shots
            is_exact[row, level, setting] &= not measurement.has_shot_noise
        setting_of = np.empty(totals.shape[2], dtype=np.int64)
        for setting, terms in enumerate(groups):
            setting_of[terms] = setting
        return totals / shots[..., setting_of], np.where(is_exact, np.inf, shots)[..., setting_of]

    def twirl_noise(self, measurements: Mapping[str, Measurement]) -> FloatArray | None:
        """Half the difference of each training circuit's two twirls: a draw of the noise in their mean."""
        if self.budget.training_twirls != 2 or len(self.rows) == 1:
            return None
        halves = np.zeros((len(self.rows), len(self.budget.noise_scales), len(self.design.learnt)))
        for key, row, copy, level, setting in self._addresses():
            terms = list(self.design.groups[setting])
            means = measurements[key].term_means(self.design.settings[setting])
            halves[row, level, terms] += (-1) ** copy * self._twirled[2][copy, terms] * means / 2
        return halves[1:]

    def training_set(self, exact: FloatArray, measurements: Mapping[str, Measurement]) -> TrainingSet:
        means, shots = self.values(measurements)
        return TrainingSet(
            labels=tuple(self.design.terms.labels[term] for term in self.design.learnt),
            coefficients=self.design.leading_coefficients[self.design.learnt],
            noise_scales=self.budget.noise_scales,
            angles=self.rows[1:],
            exact=exact,
            levels=means[1:],
            shots=shots[1:],
            target=means[0],
            target_shots=shots[0],
        )

    def target_shots(self, measurements: Mapping[str, Measurement]) -> Sequence[TargetShots]:
        twirls: dict[tuple[int, int], list[Measurement]] = {}
        for key, row, _, level, setting in self._addresses():
            if row > 0:
                break
            twirls.setdefault((level, setting), []).append(measurements[key])
        signs = self._twirled[2][: self.budget.copies[0]]
        return [
            TargetShots(level, terms, self.design.settings[setting], outcomes, signs[:, terms])
            for (level, setting), outcomes in twirls.items()
            for terms in [list(self.design.groups[setting])]
        ]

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
