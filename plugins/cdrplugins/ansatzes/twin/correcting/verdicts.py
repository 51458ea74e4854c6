"""What a twin has found, in plain words and figures."""

import math
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from cdrframework import Experiment
from cdrplugins.ansatzes.twin.correcting.held_out import Misjudged
from cdrplugins.ansatzes.twin.learning.posterior import LearntNoise

# The truncation error, as a share of the most that the observable can be.
CANNOT_FOLLOW = 0.02
# Beyond these, held-out circuits speak against the model: its weight, and its miss in the logarithm of the damping.
_LEAST_WEIGHT, _LARGEST_MISS = 0.5, 0.2
_LARGEST_MISFIT = 0.5
# A curve is rough where the second level keeps under 2% of a path, or its error is this share of the most it can be.
_LARGEST_EXPONENT, _LARGEST_ERROR = 2.0, 0.15


class Findings(NamedTuple):
    """Errors are standard deviations. `size` is the most that the observable can be."""

    value: float
    size: float
    error: float
    error_of_shots: float
    classical_value: float
    classical_error: float
    damping: float
    exponent: float
    misfit: float
    has_settled: bool
    levels: int
    is_twirled: bool
    is_unlearnt: bool
    misjudged: Misjudged | None

    @property
    def has_converged(self) -> bool:
        """Whether the twin's own value is surer than the mitigated one."""
        return self.classical_error < max(min(self.error, 0.002 * self.size), 1e-6 * self.size)


def verdicts(found: Findings) -> tuple[str, ...]:
    return (*_of_the_value(found), *_of_the_model(found))


def _of_the_value(found: Findings) -> list[str]:
    gap, warnings = abs(found.value - found.classical_value), []
    if found.damping < 0.03 or found.error_of_shots > 0.2 * found.size:
        warnings.append(
            "Noise has erased the signal: hardly any of it is left above the shot noise, so the value cannot be "
            "trusted. Use a shallower circuit, better qubits or more shots."
        )
    elif found.has_converged and gap > 3.5 * np.hypot(found.error, found.classical_error) + 1e-6 * found.size:
        warnings.append(
            "The value differs from the twin's own, which has converged, by far more than the interval. The device "
            "has errors that the training circuits do not show, or the executor optimises or changes the gates."
        )
    elif not found.has_converged and found.classical_error > CANNOT_FOLLOW * found.size:
        if found.levels < 3:
            warnings.append(
                "The twin cannot follow this circuit, and it takes three noise levels to measure what it has missed, "
                "so the value rests on assumptions. Give noise_scales=(1, 2, 5), or more classical_seconds."
            )
        elif found.exponent > _LARGEST_EXPONENT or found.error > _LARGEST_ERROR * found.size:
            warnings.append(
                "The twin cannot follow this circuit, and its signal fades too quickly or too unevenly over the noise "
                "levels to be extrapolated well, so the interval is rough. Use a shallower circuit or better qubits."
            )
    return warnings


def _of_the_model(found: Findings) -> list[str]:
    warnings = []
    if found.is_unlearnt:
        warnings.append(
            "There were no training circuits, so readout error was not learnt, and folding does not show it. The "
            "value assumes that of a usual device. Add circuits whose exact values can be found, or give noise=."
        )
    if found.misjudged:
        figures = held_out_figures(found.misjudged)
        miss = math.hypot(figures["common_miss"], figures["common_error"], figures["term_error"])
        if figures["model_weight"] < _LEAST_WEIGHT:
            warnings.append(
                "A model of Pauli noise predicts held-out training circuits no better than one damping does, so it "
                "is not trusted, and the correction is rough. Twirl the circuits, or look for drift."
            )
        elif miss > _LARGEST_MISS or found.misfit > _LARGEST_MISFIT:
            warnings.append(
                "Held-out training circuits show that a model of Pauli noise is not to be trusted this far, so the "
                "correction is rough. Twirl the circuits, or add training circuits nearer to the target's depth."
            )
    elif not found.is_twirled:
        warnings.append(
            "The twin assumes Pauli noise, but the run was not twirled, so nothing bounds the effect of coherent "
            "errors and of uneven readout. Leave twirls at its default."
        )
    elif found.misfit > _LARGEST_MISFIT or not found.has_settled:
        warnings.append(
            "The training circuits do not fit a model of Pauli noise on each pair, so the correction is rough. "
            "Look for drift, leakage, or an executor that changes the gates."
        )
    return warnings


def held_out_figures(misjudged: Misjudged) -> dict[str, float]:
    """For the unfolded target. Errors are standard deviations, and that of a term is for a usual one."""
    return {
        "circuits": misjudged.circuits,
        "model_weight": misjudged.model_weight,
        "common_miss": float(misjudged.common[0]),
        "common_error": math.sqrt(misjudged.covariance[0, 0]),
        "term_error": math.sqrt(misjudged.term_variance) * float(misjudged.exponents[0]),
    }


def learnt_noise(noise: LearntNoise, experiment: Experiment) -> dict[str, Any]:
    """Chances of an error, on the executor's qubits: for one entangling gate of each pair, and for readout.

    The data can hardly tell a pair's errors from those of the gates around it, so it is given its share of them.
    """
    model, qubits, gates = noise.model, experiment.qubits, experiment.templates[0].gates
    exponents = {kind: np.maximum(noise.exponents[span], 0) for kind, span in model.spans.items()}
    gates = tuple(gate for gate in gates if gate.unit != "virtual")
    exponents["pair"] += exponents["turn"] if len(exponents["turn"]) else 0
    pulses, entangling = (
        np.bincount([qubit for gate in gates if gate.name in names for qubit in gate.qubits], minlength=len(qubits))
        for names in (("sx", "x"), ("cx", "cz", "ecr"))
    )
    shares = exponents["gate"].reshape(-1, 3).sum(axis=1) / 4 * pulses / np.maximum(entangling, 1)
    of_pairs = -np.expm1(-exponents["pair"]).reshape(-1, 15).sum(axis=1) / 16
    is_learnt = noise.is_seen[model.spans["pair"]].reshape(-1, 15).any(axis=1)
    of_readout = -np.expm1(-np.maximum(model.final_counts(2 * np.eye(len(qubits), dtype=int)) @ noise.exponents, 0)) / 2
    return {
        "pairs": [
            [qubits[first], qubits[second], float(error + shares[first] + shares[second])]
            for (first, second), error in compress(zip(model.places["pair"], of_pairs, strict=True), is_learnt)
        ],
        "readout": [[qubits[wire], float(of_readout[wire])] for wire in experiment.readout_setting.qubits],
    }
