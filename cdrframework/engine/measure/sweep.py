"""A design's rows in every twirl, noise level and setting: as requests, and as what came back."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.engine.choose.budget import Budget
from cdrframework.engine.choose.design import Design
from cdrframework.engine.choose.generating import Rows
from cdrframework.engine.choose.levels import Level, draw_half_turns, levels_of
from cdrframework.engine.measure.chains import Chains
from cdrframework.engine.measure.delivery import request_seed
from cdrframework.engine.measure.known_answers import Answer
from cdrframework.engine.measure.readout import Patterns, ReadoutSweep
from cdrframework.engine.measure.side_by_side import SideBySide
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.engine.measure.untwirling import signs_of, untwirled, without_offsets
from cdrframework.extension.executor import Request
from cdrframework.measuring.measurement import Measurement, Outcomes
from cdrframework.measuring.setting import Setting


class _Address(NamedTuple):
    key: str
    row: int
    twirl: int
    level: int
    setting: int


class Schedule(NamedTuple):
    """A point's training circuits, and what was measured before its main run.

    `gains` are those of the device's rzz, by copy and slot. The requests that found them are among the `probe_keys`.
    """

    rows: Rows
    probe_keys: tuple[str, ...] = ()
    gains: FloatArray | None = None


@attrs.frozen(eq=False)
class Sweep:
    """`rows[0]` is the target. Without twirls, each repetition of a row counts as one.

    `gains` are those of the device's rzz by copy and slot, once they have been measured. `checks_tuning` repeats that.
    The sweep of the first `copy` makes the requests of all, and each reads its own part of what comes back.
    """

    name: str
    design: Design
    budget: Budget
    rows: FloatArray
    half_turns: BoolArray
    round: int = 0
    gains: FloatArray | None = None
    checks_tuning: bool = True
    copy: int = 0

    @classmethod
    def rounds_of(
        cls, point: int, design: Design, schedule: Schedule, later_rounds: Sequence[Budget | None]
    ) -> list["Sweep"]:
        """Later rounds run the very same circuits, with other shots. Those that the point sat out are None."""
        angles, half_turns = np.vstack([design.template.angles, schedule.rows.angles]), schedule.rows.half_turns
        return [
            cls(str(point), design, budget, angles, half_turns, number, schedule.gains, checks_tuning=not number)
            for number, budget in enumerate([design.budget, *later_rounds])
            if budget
        ]

    @classmethod
    def foreseen(cls, point: int, design: Design, budget: Budget) -> "Sweep":
        """Before the training circuits are chosen. The target's angles stand in for every row."""
        rows = np.tile(design.template.angles, (1 + budget.circuits, 1))
        return cls(str(point), design, budget, rows, draw_half_turns(design.template, budget, np.random.default_rng(0)))

    @classmethod
    def of_probes(cls, point: int, turn: int, design: Design, rows: FloatArray) -> "Sweep":
        """Rows that a generator asked for. They are neither twirled, folded nor copied."""
        plain = Budget(
            circuits=len(rows) - 1,
            probes=0,
            noise_scales=(1.0,),
            target_twirls=0,
            training_twirls=0,
            target_shots=design.budget.training_shots,
            training_shots=design.budget.training_shots,
        )
        alone = attrs.evolve(design, other_copies=()) if design.other_copies else design
        return cls(f"{point}-probe{turn}", alone, plain, rows, np.zeros((len(rows), 0), bool), checks_tuning=False)

    @property
    def by_copy(self) -> list["Sweep"]:
        return [self, *self._of_other_copies]

    @cached_property
    def levels(self) -> tuple[Level, ...]:
        return levels_of(self.design.template, self.budget)

    @cached_property
    def readout(self) -> ReadoutSweep:
        return ReadoutSweep(
            f"{self.name}/{self.stamp}", self.design, self.budget.readout_twirls, self.budget.readout_shots
        )

    @cached_property
    def patterns(self) -> Patterns:
        return Patterns(f"{self.readout.name}/patterns", self.design, self.budget.patterns, self.budget.readout_shots)

    @cached_property
    def chains(self) -> Chains:
        budget, readout = self.budget, self.readout
        return Chains(
            readout.name,
            self.design.template,
            readout.setting.qubits,
            budget.chains,
            budget.readout_shots,
            budget.is_twirled,
        )

    @cached_property
    def check(self) -> Tuning:
        """The tuning once more, among the first round's circuits. Shots in their unit let it into the same jobs."""
        shots = self.design.tuning_shots[1] if self.checks_tuning else 0
        unit = int(np.gcd.reduce(np.ravel([self.budget.target_shots, self.budget.training_shots])))
        return Tuning(f"{self.name}/rzz", self.design.trains, shots // unit * unit or shots, self._side_by_side)

    def keys(self) -> list[str]:
        return list(self._settings)

    def its_part_of(self, measurements: Mapping[str, Measurement]) -> Mapping[str, Measurement]:
        """What its copy gave, of those that have come back. That is what `read` and `answers` take."""
        return self._side_by_side.measurements_of(self.copy, measurements, self._settings)

    def timed_requests(self, entropy: int) -> Iterator[tuple[float, Request]]:
        """Each with its place in time, from 0 to 1. Every kind is spread evenly, so that all see the same drift."""
        for timed in zip(*(sweep._requests_alone(entropy) for sweep in self.by_copy), strict=True):
            yield timed[0][0], self._side_by_side.request([request for _, request in timed])
        yield from self.check.timed_requests(entropy)

    def _requests_alone(self, entropy: int) -> Iterator[tuple[float, Request]]:
        plain = self.rows[self._row_of_twirl]
        templates, rows = [], []
        for level in self.levels:
            if (twirls := level.twirls) is None:
                templates.append(level.running.with_angles(self.rows[0]))
                rows.append(plain)
            else:
                templates.append(level.running.with_angles(twirls.twirler.untwirled(self.rows[:1])[0]))
                twirled = twirls.twirler.twirl(plain, twirls.half_turns(plain, self._half_turns))
                rows.append(twirled if self.gains is None else twirls.tuned(twirled, self.gains[self.copy]))
        shots, times = (self.budget.target_shots, self.budget.training_shots), self.times
        for key, row, twirl, at, setting in self._addresses:
            request = Request(
                key=key,
                template=templates[at],
                angles=rows[at][twirl],
                setting=self.design.settings[setting],
                shots=shots[row > 0][at][setting],
                seed=request_seed(entropy, key),
            )
            yield times[twirl], request
        for beside in (self.chains, self.patterns, self.readout):
            yield from beside.timed_requests(entropy)

    @cached_property
    def times(self) -> FloatArray:
        """By twirl. The target's blocks take turns, and the training circuits go round once for each twirl."""
        repetitions, others, each = self.budget.repetitions[0], len(self.rows) - 1, self.budget.repetitions[-1]
        of_target = np.arange(repetitions).reshape(self.budget.twirl_block, -1).T.ravel()
        of_training = np.arange(others * each).reshape(each, others).T.copy()
        # Back and forth, or the first circuits would run earlier on average than the last.
        of_training[:, 1::2] = of_training[::-1, 1::2]
        return np.concatenate([(of_target + 0.5) / repetitions, (of_training.ravel() + 0.5) / max(1, others * each)])

    def read(self, measurements: Mapping[str, Measurement]) -> list[Outcomes]:
        """By row."""
        settings, rows = self.design.settings, self._row_of_twirl
        outcomes: list[list[list[list[Measurement]]]] = [
            [[[] for _ in settings] for _ in self.levels] for _ in self.rows
        ]
        for at, of_level in enumerate(self._flips):
            for number, (setting, flips) in enumerate(zip(settings, of_level, strict=True)):
                addresses = self._addresses[at * len(settings) + number :: len(self.levels) * len(settings)]
                repetitions: Sequence[Measurement] = [measurements[address.key] for address in addresses]
                if self.budget.is_twirled and self.budget.twirls_after_folding:
                    repetitions = without_offsets(repetitions, setting, flips, rows)
                for row, twirl, of_twirl in zip(rows, repetitions, flips, strict=True):
                    outcomes[row][at][number].append(untwirled(twirl, setting, of_twirl))
        return list(outcomes)

    def answers(self, measurements: Mapping[str, Measurement], exact: FloatArray) -> Iterator[Answer]:
        """What has come back so far. `exact` has the terms' values, by training circuit."""
        settings, groups = self.design.settings, self.design.groups
        yield from self.readout.answers(measurements)
        yield from self.patterns.answers(measurements)
        for key, row, twirl, level, number in self._addresses:
            if key in measurements:
                setting, flips = settings[number], self._flips[level][number][twirl]
                known = exact[row - 1, list(groups[number])] * signs_of(setting, flips[np.newaxis])[0] if row else None
                yield Answer(setting, measurements[key], known, flips, (self.name, level, number), row, level)

    @cached_property
    def _of_other_copies(self) -> list["Sweep"]:
        return [attrs.evolve(self, copy=1 + number) for number in range(len(self.design.other_copies))]

    @cached_property
    def _side_by_side(self) -> SideBySide:
        return SideBySide.of(self.design)

    @cached_property
    def _settings(self) -> dict[str, Setting]:
        """By key."""
        settings = {address.key: self.design.settings[address.setting] for address in self._addresses}
        return settings | self.readout.settings() | self.patterns.settings() | self.chains.settings()

    @cached_property
    def _half_turns(self) -> BoolArray:
        """Each copy has other twirls, so that their errors average out and crosstalk between them is twirled too.

        A block of them is changed as a whole, and so stays balanced. The hash is part of the store's format.
        """
        if not self.copy or not self.half_turns.size:
            return self.half_turns
        rows, twirls = np.array(self._row_of_twirl), np.arange(len(self._row_of_twirl))
        size = 2 if self.budget.pairs_twirls else self.budget.twirl_block
        blocks = twirls if size == 1 else np.where(rows, self.budget.target_twirls + rows, twirls // size)
        shape = blocks[-1] + 1, self.half_turns.shape[1]
        hashed = hashlib.shake_256(f"{self.stamp.partition('-')[0]}/{self.copy}".encode()).digest(
            math.prod(shape) // 8 + 1
        )
        changes = np.unpackbits(np.frombuffer(hashed, np.uint8), count=math.prod(shape)).reshape(shape)
        return np.asarray(self.half_turns[: len(blocks)] ^ changes[blocks].astype(bool))

    @cached_property
    def _flips(self) -> list[list[BoolArray]]:
        """By level and setting, then by twirl and measured qubit: whether the twirl has reversed the outcome."""
        flips, rows = [], self._row_of_twirl
        for level in self.levels:
            x, z = np.zeros((2, len(rows), self.design.template.num_qubits), dtype=bool)
            if (twirls := level.twirls) is not None:
                x, z = twirls.twirler.frames(twirls.half_turns(self.rows[rows], self._half_turns))
            flips.append([_reversed_by(x, z, setting) for setting in self.design.settings])
        return flips

    @cached_property
    def _row_of_twirl(self) -> list[int]:
        return list(np.repeat(np.arange(len(self.rows)), self.budget.repetitions[: len(self.rows)]).tolist())

    @cached_property
    def stamp(self) -> str:
        """It ties a measurement to the very circuits that it was made for."""
        circuits = self.design.template.digest.encode() + self.rows.tobytes() + self.half_turns.tobytes()
        return hashlib.sha256(circuits).hexdigest()[:12] + f"-{self.round}" * bool(self.round)

    @cached_property
    def _addresses(self) -> list[_Address]:
        return [
            _Address(f"{self.name}/{self.stamp}/{row}/{twirl}/{level}/{setting}", row, twirl, level, setting)
            for twirl, row in enumerate(self._row_of_twirl)
            for level in range(len(self.budget.noise_scales))
            for setting in range(len(self.design.groups))
        ]


def _reversed_by(x: BoolArray, z: BoolArray, setting: Setting) -> BoolArray:
    reversing = {"X": z, "Y": x ^ z, "Z": x}
    return np.column_stack(
        [reversing[basis][:, qubit] for qubit, basis in zip(setting.qubits, setting.bases, strict=True)]
    )


def interleaved(sweeps: Sequence[Sweep | Tuning], entropy: int) -> list[Request]:
    """The requests in the order in which they should run."""
    timed = [entry for sweep in sweeps for entry in sweep.timed_requests(entropy)]
    return [request for _, request in sorted(timed, key=lambda entry: entry[0])]
