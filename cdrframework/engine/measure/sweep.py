"""A design's rows in every twirl, noise level and setting: as requests, and as what came back."""

import hashlib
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
from cdrframework.engine.measure.tuning import Tuning
from cdrframework.engine.measure.untwirling import signs_of, untwirled, without_offsets
from cdrframework.extension.executor import Request
from cdrframework.measuring.measurement import Measurement, Outcomes
from cdrframework.measuring.setting import Setting


class _Address(NamedTuple):
    key: str
    row: int
    copy: int
    level: int
    setting: int


class Schedule(NamedTuple):
    """A point's training circuits, and what was measured before its main run.

    `gains` are those of the device's rzz, by slot. The requests that found them are among the `probe_keys`.
    """

    rows: Rows
    probe_keys: tuple[str, ...] = ()
    gains: FloatArray | None = None


@attrs.frozen(eq=False)
class Sweep:
    """`rows[0]` is the target. A copy is one twirl of one row, or without twirls one repetition.

    `gains` are those of the device's rzz by slot, once they have been measured. `checks_tuning` repeats that.
    """

    name: str
    design: Design
    budget: Budget
    rows: FloatArray
    half_turns: BoolArray
    round: int = 0
    gains: FloatArray | None = None
    checks_tuning: bool = True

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
        """Rows that a generator asked for. They are neither twirled nor folded."""
        plain = Budget(
            circuits=len(rows) - 1,
            probes=0,
            noise_scales=(1.0,),
            target_twirls=0,
            training_twirls=0,
            target_shots=design.budget.training_shots,
            training_shots=design.budget.training_shots,
        )
        return cls(f"{point}-probe{turn}", design, plain, rows, np.zeros((len(rows), 0), bool), checks_tuning=False)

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
        return Tuning(f"{self.name}/rzz", self.design.trains, shots // unit * unit or shots)

    def keys(self) -> list[str]:
        beside = self.readout.keys() + self.patterns.keys() + self.chains.keys()
        return [address.key for address in self._addresses] + beside

    def timed_requests(self, entropy: int) -> Iterator[tuple[float, Request]]:
        """Each with its place in time, from 0 to 1. Every kind is spread evenly, so that all see the same drift."""
        plain = self.rows[self._row_of_copy]
        templates, rows = [], []
        for level in self.levels:
            if (twirls := level.twirls) is None:
                templates.append(level.running.with_angles(self.rows[0]))
                rows.append(plain)
            else:
                templates.append(level.running.with_angles(twirls.twirler.untwirled(self.rows[:1])[0]))
                twirled = twirls.twirler.twirl(plain, twirls.half_turns(plain, self.half_turns))
                rows.append(twirled if self.gains is None else twirls.tuned(twirled, self.gains))
        shots, times = (self.budget.target_shots, self.budget.training_shots), self.times
        for key, row, copy, at, setting in self._addresses:
            request = Request(
                key=key,
                template=templates[at],
                angles=rows[at][copy],
                setting=self.design.settings[setting],
                shots=shots[row > 0][at][setting],
                seed=request_seed(entropy, key),
            )
            yield times[copy], request
        for beside in (self.chains, self.patterns, self.readout, self.check):
            yield from beside.timed_requests(entropy)

    @cached_property
    def times(self) -> FloatArray:
        """By copy. The target's blocks take turns, and the training circuits go round once for each twirl."""
        copies, others, each = self.budget.copies[0], len(self.rows) - 1, self.budget.copies[-1]
        of_target = np.arange(copies).reshape(self.budget.twirl_block, -1).T.ravel()
        of_training = np.arange(others * each).reshape(each, others).T.copy()
        # Back and forth, or the first circuits would run earlier on average than the last.
        of_training[:, 1::2] = of_training[::-1, 1::2]
        return np.concatenate([(of_target + 0.5) / copies, (of_training.ravel() + 0.5) / max(1, others * each)])

    def read(self, measurements: Mapping[str, Measurement]) -> list[Outcomes]:
        """By row."""
        settings, rows = self.design.settings, self._row_of_copy
        outcomes: list[list[list[list[Measurement]]]] = [
            [[[] for _ in settings] for _ in self.levels] for _ in self.rows
        ]
        for at, of_level in enumerate(self._flips):
            for number, (setting, flips) in enumerate(zip(settings, of_level, strict=True)):
                addresses = self._addresses[at * len(settings) + number :: len(self.levels) * len(settings)]
                copies: Sequence[Measurement] = [measurements[address.key] for address in addresses]
                if self.budget.is_twirled and self.budget.twirls_after_folding:
                    copies = without_offsets(copies, setting, flips, rows)
                for row, copy, own_flips in zip(rows, copies, flips, strict=True):
                    outcomes[row][at][number].append(untwirled(copy, setting, own_flips))
        return list(outcomes)

    def answers(self, measurements: Mapping[str, Measurement], exact: FloatArray) -> Iterator[Answer]:
        """What has come back so far. `exact` has the terms' values, by training circuit."""
        settings, groups = self.design.settings, self.design.groups
        yield from self.readout.answers(measurements)
        yield from self.patterns.answers(measurements)
        for key, row, copy, level, number in self._addresses:
            if key in measurements:
                setting, flips = settings[number], self._flips[level][number][copy]
                known = exact[row - 1, list(groups[number])] * signs_of(setting, flips[np.newaxis])[0] if row else None
                yield Answer(setting, measurements[key], known, flips, (self.name, level, number), row, level)

    @cached_property
    def _flips(self) -> list[list[BoolArray]]:
        """By level and setting, then by copy and measured qubit: whether the twirl has reversed the outcome."""
        flips, rows = [], self._row_of_copy
        for level in self.levels:
            x, z = np.zeros((2, len(rows), self.design.template.num_qubits), dtype=bool)
            if (twirls := level.twirls) is not None:
                x, z = twirls.twirler.frames(twirls.half_turns(self.rows[rows], self.half_turns))
            flips.append([_reversed_by(x, z, setting) for setting in self.design.settings])
        return flips

    @cached_property
    def _row_of_copy(self) -> list[int]:
        return list(np.repeat(np.arange(len(self.rows)), self.budget.copies[: len(self.rows)]).tolist())

    @cached_property
    def stamp(self) -> str:
        """It ties a measurement to the very circuits that it was made for."""
        circuits = self.design.template.digest.encode() + self.rows.tobytes() + self.half_turns.tobytes()
        return hashlib.sha256(circuits).hexdigest()[:12] + f"-{self.round}" * bool(self.round)

    @cached_property
    def _addresses(self) -> list[_Address]:
        return [
            _Address(f"{self.name}/{self.stamp}/{row}/{copy}/{level}/{setting}", row, copy, level, setting)
            for copy, row in enumerate(self._row_of_copy)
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
