"""How the twin divides the shots: so that its own model forecasts the least variance, on a usual device."""

from itertools import compress

import numpy as np

from cdrframework import Demand, FloatArray, Outline
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correction import unseen_share
from cdrplugins.ansatzes.twin.levels import Doubts, Missing
from cdrplugins.ansatzes.twin.truncations import Refinement, truncation_error

_PLANS = [
    ((1,), 0.12),
    *((scales, share) for scales in ((1, 2), (1, 3), (1, 2, 3)) for share in (0.12, 0.3, 0.45, 0.6)),
]
_FOR_A_LEVEL = 1.2
# A reference takes half of the shots. That pays where the signal that the twin misjudges is many times their noise.
_FOR_A_REFERENCE = 20
# As measured: the exponent with two gates for each rzz, and the error that tuning it and learning its noise add.
_WITHOUT_RZZ, _COST_OF_RZZ = 1.6, 2.0
_SHOTS_FOR_A_CIRCUIT, _SHOTS_FOR_A_ROW = 150, 5
# What executors and their simulations can bear.
_SHOTS_FOR_A_TWIRL, _SHOTS_FOR_A_CALL, _MANY_GATES, _MANY_QUBITS = 100, 8000, 3000, 8


def shot_noise(coefficients: FloatArray, shots: float) -> float:
    """Of the undamped sum, roughly, with `shots` for each setting."""
    return float(np.linalg.norm(coefficients) / np.sqrt(shots))


def demand_for(outline: Outline, refinement: Refinement) -> Demand:
    coefficients, per_setting, template = outline.coefficients, outline.shots / outline.settings, outline.template
    noise = shot_noise(coefficients, per_setting)
    truncations = refinement.refine(coefficients, noise, outline.classical_seconds, outline.pool)
    model, finest, missing = refinement.model, truncations[-1], truncation_error(truncations, coefficients)
    signs = np.abs(coefficients) * np.sign(finest.values)
    sensitivity = finest.paths.sensitivity(signs, np.ones(model.counts[0].shape[0])) @ model.counts[0]
    # Where the twin has lost its paths, they are taken to pass the gates of one qubit or two.
    signal = float(signs @ finest.values)
    gates = 3 * sum(gate.is_entangling and gate.unit != "virtual" for gate in template.gates)
    passed = abs(sensitivity[model.spans["pair"]].sum()) + missing * gates / template.num_qubits
    exponent = constants.PAIR_ERROR * passed / (signal + missing + 1e-12)

    # Shots go to the target and to the training circuits as the standard deviations that each leaves.
    strength = np.average(finest.values**2, weights=coefficients**2)
    left = np.exp(-2 * exponent - 4 * constants.READOUT_ERROR)
    effort = 1.8 * np.sqrt(strength * (1 - left) / max(1 - strength * left, 0.05))

    size, unseen = float(np.abs(coefficients).sum()), unseen_share(constants.USUAL_MISFIT, True)
    lacking = Missing(seen=missing, lost=missing**2 / (missing**2 + signal**2 + 1e-300))

    def forecast(plan: tuple[tuple[int, ...], float], exponent: float = exponent, cost: float = 1.0) -> float:
        scales, shares = np.array(plan[0], dtype=float), _shares(*plan)
        of_shots = np.maximum(np.exp(np.minimum(2 * exponent * scales, 60)) - strength, 0.05) * (1 + effort) ** 2
        doubts = Doubts(scales, exponent, exponent, signal, size, unseen, lacking)
        variance = (
            1 / np.linalg.inv(np.diag((cost * noise) ** 2 * of_shots / shares) + 2 * doubts.usual_covariance).sum()
        )
        # Each level takes time, so the simplest plan that is nearly the best is taken.
        return float(variance * _FOR_A_LEVEL ** len(scales))

    is_small = len(template.gates) < _MANY_GATES and template.num_qubits <= _MANY_QUBITS
    most = 256 if is_small else 64
    if not outline.takes_sweeps:
        most = int(np.clip(per_setting / _SHOTS_FOR_A_CALL, 32, most))
    twirls = 2 ** int(np.log2(np.clip(per_setting / _SHOTS_FOR_A_TWIRL, 4, most)))
    circuits, training_twirls = 48 if outline.takes_sweeps else 32, 4 if is_small and twirls > 32 else 2
    rows = training_twirls * min(circuits, per_setting / _SHOTS_FOR_A_CIRCUIT)

    def target_share(folded_share: float) -> float:
        return float(np.clip(1 / (1 + effort), 0.5, 0.85 if folded_share < 0.2 else 0.7))

    fewest = (per_setting * (1 - target_share(plan[1])) * _shares(*plan).min() / rows for plan in _PLANS)
    plans = list(compress(_PLANS, (shots > _SHOTS_FOR_A_ROW for shots in fewest)))
    # Only folds show the noise of an rzz at the target's angle, and only if all gates are folded alike.
    odd = [(tuple(2 * scale - 1 for scale in scales), share) for scales, share in plans if share > 0.2]
    scales, folded_share = min(odd if odd and template.rzz_slots else plans, key=forecast)
    without_rzz = min(forecast(plan, _WITHOUT_RZZ * exponent) for plan in plans)
    return Demand(
        circuits=circuits,
        shots_for_a_circuit=_SHOTS_FOR_A_CIRCUIT,
        noise_scales=scales,
        target_share=target_share(folded_share),
        folded_share=folded_share,
        twirls=twirls,
        training_twirls=training_twirls,
        balances_twirls=True,
        readout_share=0.04,
        outlasts_angles=True,
        # A path's information on the size of its rates is E^2 times its signal over its shot noise.
        teaches=float(exponent**2 * left / (1 - left)) + 1e-9,
        deviation=float(np.sqrt(forecast((scales, folded_share))) / np.linalg.norm(coefficients)),
        gains_from_references=bool(missing * exponent > _FOR_A_REFERENCE * noise * np.exp(exponent)),
        gains_from_rzz=len(scales) > 1 and forecast((scales, folded_share), cost=_COST_OF_RZZ) < without_rzz,
    )


def _shares(scales: tuple[int, ...], folded_share: float) -> FloatArray:
    folded = len(scales) - 1
    return np.array([1 - folded_share, *[folded_share / folded] * folded] if folded else [1.0])
