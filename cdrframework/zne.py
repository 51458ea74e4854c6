"""Zero-noise extrapolation, the paper's baseline. Qiskit has no pulses to stretch, so gates are folded."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import cycle
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import attrs
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.folding import fold
from cdrframework.circuits.lowering import Gate
from cdrframework.circuits.template import Template
from cdrframework.engine.options import DEFAULT_SHOTS, Options
from cdrframework.engine.point import in_qiskit
from cdrframework.errors import CDRError
from cdrframework.extension.executor import NoisyExecutor
from cdrframework.extension.problem import Task
from cdrframework.extension.returns import returned
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.observables import ObservableLike
from cdrframework.measuring.readout_correction import Readout
from cdrframework.measuring.setting import Setting
from cdrframework.mitigator import ExecutorLike
from cdrframework.raw import Placed, Wanted, executor_for, is_stored, measure_all, place

__all__ = ["Extrapolation", "extrapolate"]

_READOUT_SHARE = 0.1
_MOST_SIGNS = 2**22


@attrs.frozen(kw_only=True)
class Extrapolation:
    """The outcome of `extrapolate`.

    Attributes:
        values: The value at zero noise by each of the fits linear, quadratic, cubic and exponential that
            the points allow.
        noise_scales: The levels that folding really reached, by the count of entangling gates.
        noisy: The value at each level, after readout correction.
        shots: The shots that were spent.
        warnings: Reasons for doubt, such as a value that the observable cannot have.
        stds: One standard deviation of each of the `values`, from the shots, those of the readout correction too.
            A fit's bias is not in it.
        noisy_stds: The same for `noisy`.
    """

    values: Mapping[str, float]
    noise_scales: tuple[float, ...]
    noisy: tuple[float, ...]
    shots: int
    warnings: tuple[str, ...]
    stds: Mapping[str, float] = attrs.field(factory=dict)
    noisy_stds: tuple[float, ...] = ()


class _Experiment(NamedTuple):
    placed: Placed
    scales: FloatArray
    levels: Wanted
    calibration: Wanted


def extrapolate(
    circuit: QuantumCircuit,
    observable: ObservableLike,
    executor: ExecutorLike,
    *,
    shots: int = DEFAULT_SHOTS,
    noise_scales: Sequence[float] = (1, 1.1, 1.25, 1.5),
    correct_readout: bool = True,
    seed: int | None = None,
    store: str | PathLike[str] | None = None,
) -> Extrapolation:
    """Measures at several noise levels, the paper's by default, and extrapolates to none.

    `shots` is the whole bill. Readout correction takes a tenth of it to calibrate each qubit by itself.
    """
    options = Options(shots=shots, noise_scales=noise_scales, seed=seed)
    task = in_qiskit(Task(circuit, observable))
    resolved = executor_for([task], executor)
    root = None if store is None else Path(store).expanduser()
    placed, scales, wanted, calibration = _experiment(task, resolved, options, correct_readout, root)
    outcomes = measure_all([*wanted, *calibration], resolved, options.seed, root)
    width = placed.template.num_qubits
    readout = Readout.calibrated(width, calibration[0][1], *outcomes[-2:]) if calibration else Readout.perfect(width)
    sums, covariance = _levels(placed, outcomes[: len(wanted)], readout)
    fits = _fits(scales, sums)
    values = {name: placed.constant + value for name, (value, _) in fits.items()}
    stds = {name: float(np.sqrt(slopes @ covariance @ slopes)) for name, (_, slopes) in fits.items()}
    warnings = [*(text for outcome in outcomes for text in outcome.warnings), *readout.warnings]
    return Extrapolation(
        values=values,
        stds=stds,
        noise_scales=tuple(scales.tolist()),
        noisy=tuple((placed.constant + sums).tolist()),
        noisy_stds=tuple(np.sqrt(np.diag(covariance)).tolist()),
        shots=sum(outcome.shots for outcome in outcomes),
        warnings=(*dict.fromkeys(warnings), *_impossible(values, stds, placed)),
    )


def _experiment(
    task: Task, executor: NoisyExecutor, options: Options, correct_readout: bool, root: Path | None
) -> _Experiment:
    """Its gates name the run, so it stays on the preset's qubits if the store has it there."""
    if root is not None and root.exists():
        with suppress(CDRError):
            stored = _on(place(task, executor, by_preset=True), options, correct_readout)
            if is_stored([*stored.levels, *stored.calibration], executor, options.seed, root):
                return stored
    placed = place(task, executor)
    returned(executor, "executor.check", executor.check(placed.template))  # type: ignore[func-returns-value]
    return _on(placed, options, correct_readout)


def _on(placed: Placed, options: Options, correct_readout: bool) -> _Experiment:
    if not placed.settings:
        raise CDRError("The observable is a multiple of the identity, so there is nothing to extrapolate.")
    folded, shots = [fold(placed.template, scale) for scale in options.noise_scales or ()], options.bill
    scales = np.array([_size(template) for template in folded]) / max(1, _size(placed.template))
    if len(scales) < 2 or not (np.diff(scales) > 0).all():
        raise CDRError(
            "Folding does not give two or more distinct noise levels on this circuit. Use wider noise_scales, "
            "such as (1, 3, 5)."
        )
    for_readout = int(shots * _READOUT_SHARE / 2) if correct_readout else 0
    each = (shots - 2 * for_readout) // (len(folded) * len(placed.settings))
    if each < 4 or (correct_readout and for_readout < 4):
        raise CDRError(f"{shots} shots are too few for {len(folded)} levels in {len(placed.settings)} settings.")
    levels = [(template, setting, each) for template in folded for setting in placed.settings]
    return _Experiment(placed, scales, levels, _readout_circuits(placed, for_readout) if correct_readout else [])


def _size(template: Template) -> int:
    entangling = sum(gate.is_entangling for gate in template.gates)
    return entangling or sum(gate.name in ("sx", "x") for gate in template.gates)


def _readout_circuits(placed: Placed, shots: int) -> Wanted:
    width = placed.template.num_qubits
    qubits = sorted({qubit for setting in placed.settings for qubit in setting.qubits})
    z = np.eye(width, dtype=bool)[qubits]
    setting = Setting(PauliList.from_symplectic(z, np.zeros_like(z)))
    flips = [Gate("x", (qubit,)) for qubit in qubits]
    return [(Template(width, gates, []), setting, shots) for gates in ([], flips)]


def _levels(placed: Placed, outcomes: Sequence[Measurement], readout: Readout) -> tuple[FloatArray, FloatArray]:
    """The sum at each level, and their covariance. They share the error of the readout's calibration."""
    parts = list(map(readout.corrected, outcomes, cycle(placed.settings), cycle(placed.coefficients)))
    sums, variances, shared = (
        np.add.reduceat(np.array(figures), range(0, len(parts), len(placed.settings)))
        for figures in zip(*parts, strict=True)
    )
    return sums, np.diag(variances) + shared @ shared.T


def _fits(scales: FloatArray, values: FloatArray) -> dict[str, tuple[float, FloatArray]]:
    """Each fit's value at zero, and its slopes in the `values`.

    The exponential decays to zero, as the traceless part of an observable does under depolarising noise.
    """
    degrees, units = {"linear": 1, "quadratic": 2, "cubic": 3}, np.eye(len(scales))
    fits = {
        name: (float(np.polyfit(scales, values, degree)[-1]), np.polyfit(scales, units, degree)[-1])
        for name, degree in degrees.items()
        if degree < len(scales)
    }
    if (np.sign(values) * np.sign(values[0]) > 0).all():
        weights = np.polyfit(scales, units, 1, w=np.abs(values))[-1]
        value = float(np.sign(values[0]) * np.exp(weights @ np.log(np.abs(values))))
        fits["exponential"] = value, value * weights / values
    return fits


def _impossible(values: Mapping[str, float], stds: Mapping[str, float], placed: Placed) -> list[str]:
    low, high = placed.constant + np.sum(list(map(_range_of, placed.settings, placed.coefficients)), axis=0)
    room = 1e-9 * (high - low)
    return [
        f"The {name} fit gives {value:.4g} +- {stds[name]:.2g}, but the observable lies between {low:z.4g} and "
        f"{high:z.4g}. Use a fit of lower order, more shots, or noise_scales that are further apart, such as (1, 3, 5)."
        for name, value in values.items()
        if not low - room <= value <= high + room
    ]


def _range_of(setting: Setting, weights: FloatArray) -> tuple[float, float]:
    """The least and the most that a shot can give, where there are few enough outcomes to try them all."""
    if len(weights) << len(setting.qubits) > _MOST_SIGNS:
        return -float(np.abs(weights).sum()), float(np.abs(weights).sum())
    # The padding of the supports is a bit that no outcome has.
    masks = np.bitwise_or.reduce(1 << setting.supports, axis=1)
    sums = (1.0 - 2.0 * (np.bitwise_count(np.arange(1 << len(setting.qubits))[:, np.newaxis] & masks) % 2)) @ weights
    return float(sums.min()), float(sums.max())
