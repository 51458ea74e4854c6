"""Zero-noise extrapolation, the paper's baseline. Qiskit has no pulses to stretch, so gates are folded."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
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
from cdrframework.measuring.setting import Setting
from cdrframework.mitigator import ExecutorLike
from cdrframework.raw import Placed, Wanted, executor_for, is_stored, measure_all, place

__all__ = ["Extrapolation", "extrapolate"]

_READOUT_SHARE = 0.1
_WORST_READOUT = 0.05


@attrs.frozen(kw_only=True)
class Extrapolation:
    """The outcome of `extrapolate`.

    Attributes:
        values: The value at zero noise by each of the fits linear, quadratic, cubic and exponential that
            the points allow.
        noise_scales: The levels that folding really reached, by the count of entangling gates.
        noisy: The value at each level, after readout correction.
        shots: The shots that were spent.
        warnings: Reasons for doubt.
    """

    values: Mapping[str, float]
    noise_scales: tuple[float, ...]
    noisy: tuple[float, ...]
    shots: int
    warnings: tuple[str, ...]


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
    offsets, contrasts = np.zeros(placed.template.num_qubits), np.ones(placed.template.num_qubits)
    warnings = [warning for outcome in outcomes for warning in outcome.warnings]
    if calibration:
        setting = calibration[0][1]
        for_zero, for_one = (outcome.term_means(setting) for outcome in outcomes[-2:])
        offsets[list(setting.qubits)] = (for_zero + for_one) / 2
        contrasts[list(setting.qubits)] = np.maximum((for_zero - for_one) / 2, _WORST_READOUT)
        if contrasts.min() <= _WORST_READOUT:
            warnings.append(f"Qubit {contrasts.argmin()} reads out next to nothing, which cannot be corrected.")
        if outcomes[0].packed_bits is None:
            warnings.append(
                "The executor gave means alone, so terms on several qubits got only symmetric readout correction."
            )
    remaining = iter(outcomes)
    sums = np.array(
        [
            sum(
                weights @ _corrected(next(remaining), setting, offsets, contrasts)
                for setting, weights in zip(placed.settings, placed.coefficients, strict=True)
            )
            for _ in scales
        ]
    )
    return Extrapolation(
        values={name: placed.constant + value for name, value in _fits(scales, sums).items()},
        noise_scales=tuple(scales.tolist()),
        noisy=tuple((placed.constant + sums).tolist()),
        shots=sum(outcome.shots for outcome in outcomes),
        warnings=tuple(dict.fromkeys(warnings)),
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


def _corrected(outcome: Measurement, setting: Setting, offsets: FloatArray, contrasts: FloatArray) -> FloatArray:
    """Each qubit's outcome, +1 or -1, has the mean offset + contrast * (its true one)."""
    qubits = list(setting.qubits)
    if outcome.packed_bits is None:
        is_single = (setting.supports < len(qubits)).sum(axis=1) == 1
        shifted = outcome.term_means(setting) - is_single * offsets[qubits][setting.supports[:, 0]]
        return np.asarray(shifted / np.append(contrasts[qubits], 1)[setting.supports].prod(axis=1))
    signs = 1.0 - 2.0 * np.unpackbits(outcome.packed_bits, axis=1, count=outcome.shots)
    unbiased = (signs - offsets[qubits, np.newaxis]) / contrasts[qubits, np.newaxis]
    return np.array([unbiased[support[support < len(qubits)]].prod(axis=0).mean() for support in setting.supports])


def _fits(scales: FloatArray, values: FloatArray) -> dict[str, float]:
    """The exponential decays to zero, as the traceless part of an observable does under depolarising noise."""
    degrees = {"linear": 1, "quadratic": 2, "cubic": 3}
    fits = {
        name: float(np.polyfit(scales, values, degree)[-1]) for name, degree in degrees.items() if degree < len(scales)
    }
    if (values * values[0] > 0).all():
        logarithm = np.polyfit(scales, np.log(np.abs(values)), 1, w=np.abs(values))[-1]
        fits["exponential"] = float(np.sign(values[0]) * np.exp(logarithm))
    return fits
