"""The twin of one measured target: its correction, and its account of any observable on its terms."""

import math
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from cdrframework import Assessment, Experiment, FloatArray, IntArray, TrainingSet
from cdrplugins.ansatzes.twin.blend import Levels, covariance_of, leftover_decay, shares_of
from cdrplugins.ansatzes.twin.factors import Factors, factors_of, fidelities_of
from cdrplugins.ansatzes.twin.ladder import Rung, dropped_norm, term_doubts, unsteadiness
from cdrplugins.ansatzes.twin.regression import LearntNoise
from cdrplugins.ansatzes.twin.verdicts import Findings, learnt_noise, verdicts
from cdrplugins.kernels.propagation.error_model import ErrorModel

# Noise outside the model, as a share of the exponent: always, and for each share of misfit in the training circuits.
_UNMODELLED, _PER_MISFIT, _UNTWIRLED = 0.0035, 0.1, 0.1
_FAINT, _FAR_MORE_SHOTS, _FAR_FROM_STEADY, _FAR_BELOW_TYPICAL = 0.002, 0.01, 0.1, 0.1


@attrs.frozen(eq=False)
class Correction:
    training: TrainingSet
    experiment: Experiment
    letters: IntArray
    model: ErrorModel
    noise: LearntNoise
    rungs: list[Rung]

    @cached_property
    def weights(self) -> FloatArray:
        """By level and term: the measured values times these, summed over the levels, are the estimates."""
        return np.asarray(self._shares[:, np.newaxis] * self._factors)

    @property
    def dampings(self) -> FloatArray:
        return np.asarray(math.exp(-self._decay * self._extrapolation) / self._twin.factors[0])

    def assess(self, coefficients: FloatArray) -> Assessment:
        is_leading = np.array_equal(coefficients, self.training.coefficients)
        levels = self._leading if is_leading else self._levels(coefficients)
        whole, own = covariance_of(levels)
        variance, of_twin = (max(0.0, float(self._shares @ part @ self._shares)) for part in (whole, own))
        # With endless shots the levels could be joined so as to cancel more of the twin's error.
        at_best = shares_of(own + _FAR_MORE_SHOTS * levels.noise)
        lasting = min(of_twin, max(0.0, float(at_best @ own @ at_best)))
        unchecked = self._unchecked(coefficients) ** 2
        variance, of_twin, lasting = variance + unchecked, of_twin + unchecked, lasting + unchecked
        of_rates = max(0.0, float(self._shares @ levels.of_rates @ self._shares))
        shared = self.noise.shared_errors(self._shares @ levels.gradients)
        # Noise can lift a term whose paths cancel, but that is no signal gained.
        dampings = np.minimum(np.abs(self.dampings), 1)
        damping = float(np.exp(np.average(np.log(dampings), weights=coefficients**2)))
        is_faint = dampings < _FAR_BELOW_TYPICAL * damping
        findings = Findings(
            error=math.sqrt(variance),
            error_of_twin=math.sqrt(of_twin),
            value=float(self._shares @ levels.values),
            size=float(np.abs(coefficients).sum()),
            classical_value=float(coefficients @ self.rungs[-1].values),
            classical_error=unsteadiness(self.rungs, coefficients),
            damping=damping,
            faint_signal=float(np.abs(coefficients * self.rungs[-1].values) @ is_faint),
            misfit=self.noise.misfit,
            has_settled=self.noise.has_settled,
            is_folded=len(levels.scales) > 1,
            is_twirled=self.experiment.is_twirled,
        )
        diagnostics = {
            "classical_error": findings.classical_error,
            "classical_converged": findings.has_converged,
            "paulis": self.rungs[-1].paulis,
            "damping": findings.damping,
            "extrapolation": self._extrapolation,
            "misfit": findings.misfit,
            "noise": self._learnt_noise,
        }
        return Assessment(
            variance=variance,
            of_training=min(of_rates + (of_twin - lasting) / 2, variance - lasting) if variance > lasting else 0.0,
            lasting=lasting,
            shared_errors=shared * math.sqrt(of_rates / (shared @ shared + 1e-300)),
            classical_value=findings.classical_value,
            warnings=verdicts(findings),
            diagnostics=diagnostics,
        )

    def _unchecked(self, coefficients: FloatArray) -> float:
        """With no folded level to check it on, a twin that is far from steady may have half of the correction wrong."""
        if len(self._scales) > 1:
            return 0.0
        correction = abs(coefficients @ ((self._twin.factors[0] - 1) * self.training.target[0]))
        unsteady = unsteadiness(self.rungs, coefficients) / (_FAR_FROM_STEADY * np.abs(coefficients).sum())
        return float(0.5 * correction * min(1.0, unsteady) ** 2)

    @cached_property
    def _learnt_noise(self) -> dict[str, Any]:
        return learnt_noise(self.model, self.noise, self.experiment)

    @cached_property
    def _scales(self) -> FloatArray:
        """The levels that folding really reached: by the noise that it added, as far as there is any to see."""
        sizes = np.array(
            [
                sum(gate.is_entangling for gate in one.gates)
                or sum(gate.name in ("sx", "x") for gate in one.gates)
                or 1
                for one in self.experiment.templates
            ]
        )
        exponents = np.maximum(self.noise.typical_exponents, 0) + _FAINT * sizes / sizes[0]
        return np.asarray(np.clip(exponents / exponents[0], 0.3 + 0.7 * sizes / sizes[0], 2 * sizes / sizes[0] - 1))

    @cached_property
    def _shot_variances(self) -> FloatArray:
        """By level and term, with their share of whatever else makes the target scatter."""
        nominal = np.maximum(1 - self.training.target**2, 0.05) / self.training.target_shots
        coefficients = self.training.coefficients
        for level, own in zip(np.eye(len(nominal)), nominal, strict=True):
            excess = self.experiment.target_variance(np.outer(level, coefficients)) - coefficients**2 @ own
            own += max(excess, 0) / (coefficients @ coefficients)
        return np.asarray(nominal)

    def _factors_at(self, rungs: list[Rung]) -> Factors:
        coefficients = self.training.coefficients
        return factors_of(rungs, self.model, self.noise, self.letters, coefficients, self._shot_variances)

    @cached_property
    def _twin(self) -> Factors:
        return self._factors_at(self.rungs)

    @cached_property
    def _coarser(self) -> Factors | None:
        return self._factors_at(self.rungs[:-1]) if len(self.rungs) > 1 else None

    @cached_property
    def _decay(self) -> float:
        factors = self._twin.factors
        corrected, variances = factors * self.training.target, factors**2 * self._shot_variances
        # A twin that has lost its paths may be wrong by all of the exponent, and more.
        lost = np.average(self.rungs[-1].paths.dropped, weights=self.training.coefficients**2)
        width = (0.1 + 0.5 * lost) * (abs(self._twin.exponents[0]) + 0.1) + 0.3 * self._twin.borrowed * lost
        return leftover_decay(self._scales, corrected, variances, self.training.coefficients**2, width)

    @cached_property
    def _factors(self) -> FloatArray:
        """With the leftover decay between the levels taken out, so that what remains can be joined linearly."""
        return np.asarray(self._twin.factors * np.exp(self._decay * (self._scales - 1))[:, np.newaxis])

    @cached_property
    def _leading(self) -> Levels:
        return self._levels(self.training.coefficients)

    @cached_property
    def _blend(self) -> FloatArray:
        return shares_of(covariance_of(self._leading)[0])

    @cached_property
    def _shares(self) -> FloatArray:
        """The blend, and the leftover decay as far back as the blend extrapolates."""
        return np.asarray(self._blend * math.exp(self._decay * self._extrapolation))

    @property
    def _extrapolation(self) -> float:
        """0 for the unfolded level alone, and 1 for a line through the levels to no noise."""
        return 1 - float(np.clip(self._blend @ self._scales, -1, self._scales[-1]))

    def _levels(self, coefficients: FloatArray) -> Levels:
        twin, target, ideal = self._twin, self.training.target, self.rungs[-1].values
        stretch = np.exp(self._decay * (self._scales - 1))
        corrected = twin.factors * target * coefficients
        of_shots = [
            self.experiment.target_variance(np.outer(level, coefficients) * self._factors)
            for level in np.eye(len(target))
        ]
        gradients = self._gradients(coefficients) * stretch[:, np.newaxis]
        of_rates = self.noise.covariance(gradients)
        noise = np.diag(of_shots) + of_rates

        # The device itself shows how much signal the twin has missed.
        gaps = corrected[0] - coefficients * twin.factors[0] * twin.noisy[0]
        of_gaps = (coefficients * twin.factors[0]) ** 2 @ self._shot_variances[0]
        shown = max(0.0, gaps.sum() ** 2 - 2 * noise[0, 0]) + max(0.0, gaps @ gaps - 2 * of_gaps - 4 * noise[0, 0])
        unsteady = unsteadiness(self.rungs, coefficients)
        at_most = dropped_norm(self.rungs[-1], coefficients)
        missing = math.sqrt(min(shown, at_most**2) + 0.25 * unsteady**2)

        remainders = (twin.factors * twin.noisy - ideal) @ coefficients * stretch
        changes = ((twin.factors - (self._coarser or twin).factors) * target) @ coefficients * stretch
        # A coarser truncation says little of one that has converged.
        moved = float(np.abs(coefficients) @ np.abs(ideal - self.rungs[-2:][0].values))
        changes *= min(1.0, float(np.abs(coefficients) @ term_doubts(self.rungs)) / (moved + 1e-300))
        exponent = max(twin.exponents[0] + self._decay, abs(self._decay), 0.01)
        share = math.hypot(_UNMODELLED, _PER_MISFIT * self.noise.misfit, _UNTWIRLED * (not self.experiment.is_twirled))
        size = math.hypot(corrected[0].sum(), np.linalg.norm(corrected[0]))
        doubt = np.outer(remainders, remainders) + 0.25 * np.outer(changes, changes)
        values = corrected.sum(axis=1)
        return Levels(
            self._scales,
            values * stretch,
            noise,
            doubt,
            missing,
            share * size * exponent,
            exponent,
            self._decay * values[0],
            of_rates,
            gradients,
        )

    def _gradients(self, coefficients: FloatArray) -> FloatArray:
        """Of the corrected sum at each level, in the rates."""
        twin, paths, ideal = self._twin, self.rungs[-1].paths, self.rungs[-1].values
        final, gradients = self.model.final_counts(self.letters), []
        usual = np.abs(self.training.coefficients) * ideal
        for level, fidelities in enumerate(fidelities_of(self.model, self.noise.rates)):
            noisy, trust = twin.noisy[level], twin.trust[level]
            corrected = coefficients * twin.factors[0] * self.training.target[0]
            damping = math.exp(-twin.exponents[level])
            own = np.divide(trust * corrected * twin.readout, noisy, out=np.zeros_like(noisy), where=noisy != 0)
            untrusted = (1 - trust) @ corrected
            pooled = untrusted * (1 - twin.borrowed) * usual / (damping * (usual @ ideal) + 1e-12)
            of_gates = paths.exposure(own + pooled, fidelities) @ self.model.counts[level]
            gradients.append(
                of_gates + untrusted * twin.borrowed * self.noise.typical_counts[level] + corrected @ final
            )
        return np.array(gradients)
