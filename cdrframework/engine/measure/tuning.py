"""Measures how far the device's rzz overshoots: before a run, to take that off its angles, and again during it."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from qiskit.quantum_info import PauliList

from cdrframework.arrays import BoolArray, FloatArray
from cdrframework.circuits.angles import QUARTER_TURN
from cdrframework.circuits.rzz_trains import ROWS, TWIRLS, Trains, physical_angles
from cdrframework.circuits.template import Template
from cdrframework.engine.choose.design import Design
from cdrframework.engine.measure.delivery import request_seed
from cdrframework.engine.measure.side_by_side import SideBySide
from cdrframework.engine.measure.untwirling import untwirled
from cdrframework.extension.executor import Request
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.setting import Setting

# What trains cannot show: shares of the excess, of the way to an untried angle, and of their damping's exponent.
_OF_EXCESS, _OF_DISTANCE, _OF_DAMPING = 0.01, 0.01, 0.02
_LARGEST_SHARE = 0.3
_MOVED = (
    "The angles of the device's rzz moved by about {:.2g} between their tuning and the run. The interval allows for "
    "that. In a Batch or Session the two follow each other closely."
)


class Excess(NamedTuple):
    """Of each train's angle."""

    means: FloatArray
    variances: FloatArray


@attrs.frozen(eq=False)
class Tuning:
    """`shots` are for each request. Without any, there is nothing to tune."""

    name: str
    trains: Trains
    shots: int
    copies: SideBySide

    @classmethod
    def before(cls, point: int | str, design: Design) -> "Tuning":
        return cls(f"{point}-probe-rzz", design.trains, design.tuning_shots[0], SideBySide.of(design))

    def keys(self) -> list[str]:
        return [f"{self.name}/{layer}/{row}" for layer in range(len(self._circuits)) for row in range(ROWS)]

    def timed_requests(self, entropy: int) -> Iterator[tuple[float, Request]]:
        keys = iter(self.keys())
        for template, rows, _, setting in self._circuits:
            for number, row in enumerate(rows):
                key = next(keys)
                seed = request_seed(entropy, key)
                request = Request(key=key, template=template, angles=row, setting=setting, shots=self.shots, seed=seed)
                yield (number % TWIRLS + 0.5) / TWIRLS, self.copies.request([request] * len(self.copies))

    def read(self, measurements: Mapping[str, Measurement], copy: int) -> Excess:
        settings = [setting for *_, setting in self._circuits for _ in range(ROWS)]
        measurements = self.copies.measurements_of(copy, measurements, dict(zip(self.keys(), settings, strict=True)))
        keys, phases, variances = iter(self.keys()), [], []
        for _, _, flips, setting in self._circuits:
            twirls = [
                untwirled(measurements[next(keys)], setting, of_twirl[list(setting.qubits)]) for of_twirl in flips
            ]
            # Z (1 + Z) / 2 leaves out shots in which the second qubit was flipped, and turned the first backwards.
            cosines, sines = np.reshape([twirl.term_means(setting) for twirl in twirls], (2, 2 * TWIRLS, -1)).mean(
                axis=1
            )
            inverse_shots = sum(twirl.has_shot_noise / twirl.shots for twirl in twirls) / (2 * TWIRLS**2)
            contrasts = np.maximum(cosines**2 + sines**2 - 2 * inverse_shots, 1e-9)
            phases.append(np.arctan2(sines, cosines))
            of_shots = inverse_shots * (1 / contrasts - np.sin(2 * phases[-1]) ** 2 / 2)
            variances.append(np.minimum(of_shots + (_OF_DAMPING * np.log(contrasts) / 2) ** 2, math.pi**2))
        lengths = np.array([train.length for train in self.trains.trains])
        return Excess(np.concatenate(phases) / lengths, np.concatenate(variances) / lengths**2)

    def gains(self, measurements: Mapping[str, Measurement]) -> FloatArray:
        """By copy and slot: the angle that the device turns, over the one that it is given."""
        angles = np.maximum(physical_angles(self.trains.template.angles), 1e-300)
        excesses = [_trusted(self.read(measurements, copy)).means for copy in range(len(self.copies))]
        shares = np.array([self.trains.weights @ excess / angles for excess in excesses])
        return np.asarray(1 + np.clip(shares, -_LARGEST_SHARE, _LARGEST_SHARE))

    def left_over(
        self, check: "Tuning", measurements: Mapping[str, Measurement], copy: int, gains: FloatArray
    ) -> tuple[FloatArray, tuple[str, ...]]:
        """The independent errors of the target's angles after tuning, each a row of one standard deviation."""
        first, later, weights = self.read(measurements, copy), check.read(measurements, copy), self.trains.weights
        changes, count = later.means - first.means, len(first.means)
        # Beyond chance, chi squared exceeds this less than once in 200 times.
        chance, found = (
            count + 5 * math.sqrt(2 * count),
            (changes**2 / (first.variances + later.variances + 1e-8)).sum(),
        )
        moved = changes * math.sqrt(1 - count / found) if found > chance else 0 * changes
        angles = self.trains.template.angles
        wanted = physical_angles(angles)
        # A gate that turns too little cannot be driven past the end of its range.
        known = np.minimum(wanted, QUARTER_TURN * gains) - wanted + weights @ moved
        errors = np.vstack(
            [
                (weights * np.sqrt(_trusted(first).variances)).T,
                *(known, _OF_EXCESS * weights @ first.means, _OF_DISTANCE * self.trains.distances),
            ]
        )
        warnings = (_MOVED.format(np.sqrt(np.mean(moved**2))),) * bool(np.abs(moved).max() > 0.01)
        return errors * np.sign(angles - math.pi * np.round(angles / math.pi)), warnings

    @cached_property
    def _circuits(self) -> list[tuple[Template, FloatArray, BoolArray, Setting]]:
        circuits, rng = [], np.random.default_rng(0)
        for layer in self.trains.layers if self.shots else ():
            first, second = np.eye(self.trains.template.num_qubits, dtype=bool)[
                np.transpose([train.qubits for train in layer])
            ]
            z = np.vstack([first, first | second])
            circuits.append((*self.trains.circuit(layer, rng), Setting(PauliList.from_symplectic(z, z & False))))
        return circuits


def _trusted(excess: Excess) -> Excess:
    """Where noise has all but erased a train, its phase is a worse guess than no excess at all."""
    shrinkage = 1 / (1 + excess.variances / 0.05**2)
    return Excess(shrinkage * excess.means, shrinkage * excess.variances)
