"""How the twin divides the shots. The figures were chosen on the yardstick's development sets."""

import numpy as np

from cdrframework import Demand, FloatArray, Outline
from cdrplugins.ansatzes.twin.ladder import Ladder, unsteadiness

_USUAL_RATE = 0.007
_SHOTS_FOR_A_TWIRL = 100
_MANY_GATES, _MANY_QUBITS = 3000, 8


def shot_noise(coefficients: FloatArray, shots: float) -> float:
    """Of the undamped sum, roughly, with `shots` for each setting."""
    return float(np.linalg.norm(coefficients) / np.sqrt(shots))


def demand_for(outline: Outline, ladder: Ladder) -> Demand:
    coefficients, per_setting = outline.coefficients, outline.shots / outline.settings
    noise = shot_noise(coefficients, per_setting)
    rungs = ladder.climb(coefficients, noise, outline.classical_seconds, outline.pool)
    model, finest = ladder.model, rungs[-1]
    signs = np.abs(coefficients) * np.sign(finest.values)
    exposure = finest.paths.exposure(signs, np.ones(model.counts[0].shape[0])) @ model.counts[0]
    signal, template = float(signs @ finest.values), outline.template
    # Where the twin has lost its paths, they are taken to pass the gates of one qubit or two.
    depth = 3 * sum(gate.is_entangling for gate in template.gates) / template.num_qubits
    lost = float(np.abs(coefficients) @ finest.paths.dropped)
    exponent = (
        _USUAL_RATE * (abs(exposure[model.places["pair"]].sum()) + 0.1 * lost * depth) / (signal + 0.1 * lost + 1e-12)
    )
    scales, folded_share = _levels(exponent, unsteadiness(rungs, coefficients) / noise, signal / noise)

    # Learning the damping takes shots in proportion to the signal that it multiplies, and to how much is lost.
    strength, left = np.average(finest.values**2, weights=coefficients**2), np.exp(-2 * exponent - 0.06)
    effort = 1.8 * np.sqrt(strength * (1 - left) / max(1 - strength * left, 0.05))

    is_small = len(template.gates) < _MANY_GATES and template.num_qubits <= _MANY_QUBITS
    most = (256 if is_small else 64) if outline.takes_sweeps else 32
    twirls = 2 ** int(np.log2(np.clip(per_setting / _SHOTS_FOR_A_TWIRL, 4, most)))
    return Demand(
        circuits=48 if outline.takes_sweeps else 16,
        shots_for_a_circuit=150,
        noise_scales=scales,
        target_share=float(np.clip(1 / (1 + effort), 0.5, 0.85 if folded_share < 0.2 else 0.7)),
        folded_share=folded_share,
        twirls=twirls,
        training_twirls=4 if is_small and outline.takes_sweeps and twirls > 32 else 2,
        balances_twirls=True,
        readout_share=0.04,
        outlasts_angles=True,
    )


def _levels(exponent: float, doubt: float, signal: float) -> tuple[tuple[float, ...], float]:
    """The noise levels and the folded ones' share, from the twin's doubt and the signal in units of shot noise."""
    slope = 0.3 * exponent * doubt * np.exp(-exponent)
    curvature = 0.1 * exponent**2 * doubt * np.exp(-2.5 * exponent)
    if curvature > 6:
        return (1, 2, 3), 0.6
    if slope > 1:
        return ((1, 3) if exponent < 0.8 else (1, 2)), 0.45 if slope > 4 else 0.3
    # A twin that has converged is still checked, once noise outside its model would stand above shot noise.
    return ((1, 3) if exponent < 0.8 else (1, 2)) if 0.005 * exponent * signal > 1 else (1,), 0.12
