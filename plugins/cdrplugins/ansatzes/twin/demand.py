"""How the twin divides the shots: so that its own model forecasts the least variance."""

import math
from typing import NamedTuple, Self

import numpy as np

from cdrframework import Demand, FloatArray, Outline
from cdrplugins.ansatzes.twin import constants
from cdrplugins.ansatzes.twin.correcting.correction import unseen_share
from cdrplugins.ansatzes.twin.correcting.curves import Curve
from cdrplugins.ansatzes.twin.correcting.levels import best_weights, error_of
from cdrplugins.ansatzes.twin.correcting.verdicts import CANNOT_FOLLOW
from cdrplugins.ansatzes.twin.learning.prior import believable
from cdrplugins.ansatzes.twin.learning.saved_noise import relative_doubt
from cdrplugins.ansatzes.twin.predicting.truncations import Refinement, dropped_norm, truncation_error

_PLANS = [
    ((1,), 0.12),
    *((scales, share) for scales in ((1, 2), (1, 3), (1, 2, 3), (1, 2, 5)) for share in (0.12, 0.3, 0.45, 0.6)),
]
_FOR_A_LEVEL, _HIGHEST_LEVEL = 1.2, 5
# A reference takes half of the shots. That pays where the signal that the twin misjudges is many times their noise.
_FOR_A_REFERENCE = 20
# As measured: the exponent with two gates for each rzz, and the error that tuning it and learning its noise add.
_WITHOUT_RZZ, _COST_OF_RZZ = 1.6, 2.0
_SHOTS_FOR_A_CIRCUIT, _SHOTS_FOR_A_ROW = 150, 5
# With fewer in a setting, there are so few training circuits that none can be spared.
_FEWEST_SHOTS_TO_SPARE = 3000
# With fewer, the training circuits cannot have both four twirls and three levels.
_FEWEST_SHOTS_FOR_MORE_TWIRLS = 16000
_SHOTS_FOR_A_TWIRL, _USUAL_TWIRLS, _SHOTS_FOR_A_FURTHER_TWIRL, _SHOTS_FOR_A_CALL = 100, 256, 480, 8000


def shot_noise(coefficients: FloatArray, shots: float) -> float:
    """Of the undamped sum, roughly, with `shots` for each setting."""
    return float(np.linalg.norm(coefficients) / np.sqrt(shots))


def _pair_error(outline: Outline) -> float:
    """As reported, where it is."""
    errors = [error for gate, error in outline.reported_errors.items() if gate.is_entangling]
    return float(believable(errors or [constants.PAIR_ERROR], constants.PAIR_ERROR).mean())


def _prior_doubt(outline: Outline) -> float:
    if outline.prior is None or outline.shots / outline.settings < _FEWEST_SHOTS_TO_SPARE:
        return np.inf
    qubits = outline.qubits or range(outline.template.num_qubits)
    gates = {gate for gate in outline.template.gates if gate.is_entangling}
    placed = [gate._replace(qubits=tuple(qubits[wire] for wire in gate.qubits)) for gate in gates]
    return relative_doubt(outline.prior, placed)


class _Plan(NamedTuple):
    scales: tuple[int, ...]
    folded_share: float

    @property
    def shares(self) -> FloatArray:
        folded = len(self.scales) - 1
        return np.array([1 - self.folded_share, *[self.folded_share / folded] * folded] if folded else [1.0])


class _Outlook(NamedTuple):
    """The target before any shot. `strength` is the mean square of its terms, and `size` the bound of their sum.

    `prior_doubt` is the share by which the caller's noise may be off.
    """

    signal: float
    missing: float
    dropped: float
    size: float
    strength: float
    exponent: float
    noise: float
    prior_doubt: float

    @classmethod
    def of(cls, outline: Outline, refinement: Refinement) -> Self:
        coefficients, template, model = outline.coefficients, outline.template, refinement.target.model
        noise = shot_noise(coefficients, outline.shots / outline.settings)
        truncations = refinement.refine(coefficients, noise, outline.classical_seconds, outline.pool)
        finest, missing = truncations[-1], truncation_error(truncations, coefficients)
        signs = np.abs(coefficients) * np.sign(finest.values)
        sensitivity = finest.paths.rough_sensitivity(signs) @ model.counts[0]
        # Where the twin has lost its paths, they are taken to pass the gates of one qubit or two.
        gates = 3 * sum(gate.is_entangling and gate.unit != "virtual" for gate in template.gates)
        passed = abs(sensitivity[model.spans["pair"]].sum()) + missing * gates / template.num_qubits
        signal, strength = float(signs @ finest.values), float(np.average(finest.values**2, weights=coefficients**2))
        exponent = _pair_error(outline) * passed / (signal + missing + 1e-12 * np.abs(coefficients).max())
        return cls(
            signal,
            missing,
            dropped_norm(finest, coefficients),
            float(np.abs(coefficients).sum()),
            strength,
            exponent,
            noise,
            _prior_doubt(outline),
        )

    @property
    def left(self) -> float:
        """The square of the damping."""
        return float(np.exp(-2 * self.exponent - 4 * constants.READOUT_ERROR))

    @property
    def effort(self) -> float:
        """The training circuits' shots over the target's: as the standard deviations that each leaves."""
        return float(1.8 * np.sqrt(self.strength * (1 - self.left) / max(1 - self.strength * self.left, 0.05)))

    @property
    def bills(self) -> float:
        """The shots and the prior together, in units of the bill. It counts as the training that would be as sure."""
        if self.prior_doubt == np.inf:
            return 1.0
        of_prior = self.prior_doubt * self.signal * (self.exponent + 2 * constants.READOUT_ERROR)
        of_training = self.effort * self.noise * np.sqrt(max(1 / max(self.left, 1e-30) - self.strength, 0.05))
        return float(1 + min((of_training / (of_prior + 1e-100)) ** 2, self.effort))

    def target_share(self, plan: _Plan) -> float:
        """Some training is left even with a perfect prior, to notice a device that has changed."""
        return float(np.clip(self.bills / (1 + self.effort), 0.5, 0.85 if plan.folded_share < 0.2 else 0.7))

    def variance(self, plan: _Plan, depth: float = 1.0, cost: float = 1.0) -> float:
        """With `depth` times the exponent, and `cost` times the shot noise."""
        scales, exponent = np.array(plan.scales, dtype=float), depth * self.exponent
        of_shots = np.maximum(np.exp(np.minimum(2 * exponent * scales, 60)) - self.strength, 0.05)
        of_shots *= (cost * self.noise * (1 + self.effort)) ** 2 / self.bills / plan.shares
        boosts = np.exp(np.minimum(exponent * np.append(0, scales), 30))
        curve = Curve(
            levels=scales,
            exponent=exponent,
            missing=self.missing,
            dropped=self.dropped,
            boosts=np.outer(boosts, boosts),
            signals=np.full(len(scales), self.signal),
            # The mean square of the sizes is about 2.
            unseen=math.sqrt(2) * unseen_share(constants.USUAL_MISFIT, True),
            noise=math.sqrt(of_shots[0]),
            kept=self.signal,
        )
        cases = curve.cases_near(exponent, constants.BEND, constants.EXPONENT_DOUBT, constants.LOG_DOUBT)
        weights = best_weights(cases.covariances[0], np.diag(of_shots))
        return float(error_of(weights, cases.covariances[0]) + weights**2 @ of_shots)

    def score(self, plan: _Plan, depth: float = 1.0, cost: float = 1.0) -> float:
        """Each level takes time, so the simplest plan that is nearly the best is taken."""
        return float(_FOR_A_LEVEL ** len(plan.scales) * self.variance(plan, depth, cost))

    def doubted_score(self, plan: _Plan) -> float:
        """A high level is of no use on a device that turns out to be worse than was thought."""
        return float(np.prod(np.cbrt([self.score(plan, depth) for depth in (0.5, 1, 2)])))


def demand_for(outline: Outline, refinement: Refinement) -> Demand:
    outlook, per_setting = _Outlook.of(outline, refinement), outline.shots / outline.settings
    twirls, training_twirls = _twirls(outline)
    is_lost = outlook.missing > CANNOT_FOLLOW * outlook.size
    if is_lost and per_setting < _FEWEST_SHOTS_FOR_MORE_TWIRLS:
        training_twirls = 2
    circuits = 48 if outline.takes_sweeps else 32
    rows = training_twirls * min(circuits, per_setting / _SHOTS_FOR_A_CIRCUIT)
    unaided = outlook._replace(prior_doubt=np.inf)
    plans = [
        plan
        for plan in map(_Plan._make, _PLANS)
        if per_setting * (1 - unaided.target_share(plan)) * plan.shares.min() / rows > _SHOTS_FOR_A_ROW
    ]
    if is_lost:
        plans = [plan for plan in plans if len(plan.scales) == max(len(other.scales) for other in plans)]
    # Only folds show the noise of an rzz at the target's angle, and only if all gates are folded alike.
    odd = [_Plan(tuple(2 * scale - 1 for scale in scales), share) for scales, share in plans if share > 0.2]
    odd = [plan for plan in odd if plan.scales[-1] <= _HIGHEST_LEVEL]
    best = min(odd if odd and outline.template.rzz_slots else plans, key=outlook.doubted_score)
    without_rzz = min(outlook.score(plan, depth=_WITHOUT_RZZ) for plan in plans)
    misjudged = outlook.missing * outlook.exponent
    # A prior saves training circuits. Each that is left gets the shots that it would have had, so it can be paid for.
    kept = (1 - outlook.target_share(best)) / (1 - unaided.target_share(best))
    return Demand(
        circuits=int(kept * circuits),
        shots_for_a_circuit=math.ceil(_SHOTS_FOR_A_CIRCUIT / kept),
        noise_scales=best.scales,
        target_share=outlook.target_share(best),
        folded_share=best.folded_share,
        twirls=twirls,
        training_twirls=training_twirls,
        balances_twirls=True,
        readout_share=0.04,
        outlasts_angles=True,
        # A path's information on the size of its rates is E^2 times its signal over its shot noise.
        teaches=float(outlook.exponent**2 * outlook.left / (1 - outlook.left)) + 1e-9,
        deviation=float(np.sqrt(outlook.variance(best)) / np.linalg.norm(outline.coefficients)),
        gains_from_references=bool(misjudged > _FOR_A_REFERENCE * outlook.noise * np.exp(outlook.exponent)),
        gains_from_rzz=len(best.scales) > 1 and outlook.score(best, cost=_COST_OF_RZZ) < without_rzz,
    )


def _twirls(outline: Outline) -> tuple[int, int]:
    """Of the target, and of each training circuit. Coherent errors scatter them, which must stay near shot noise."""
    per_setting = outline.shots / outline.settings
    wanted = min(per_setting / _SHOTS_FOR_A_TWIRL, max(_USUAL_TWIRLS, per_setting / _SHOTS_FOR_A_FURTHER_TWIRL))
    if not outline.takes_sweeps:
        wanted = min(wanted, max(32, per_setting / _SHOTS_FOR_A_CALL))
    twirls = 2 ** int(np.log2(np.clip(wanted, 4, max(4, outline.most_twirls))))
    return twirls, max(4, twirls // 64) if twirls > 32 and outline.most_twirls > 64 else 2
