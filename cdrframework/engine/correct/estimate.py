"""One target's values and their assessments, from its fits in all stretches of the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.circuits.conservation import conserved_value
from cdrframework.circuits.rotations import PauliRotations
from cdrframework.engine.correct.fitted import Fitted
from cdrframework.engine.learn.noise import Learner
from cdrframework.engine.learn.reading import Measured
from cdrframework.extension.ansatz import Ansatz, Assessment
from cdrframework.measuring.observables import on_wires


class Known(NamedTuple):
    """A sum of terms whose `exact` value is known, with the value and variance that mitigation gave it."""

    name: str
    exact: float
    value: float
    variance: float
    may_be_wrong: bool = False

    @property
    def miss(self) -> float:
        """In standard deviations."""
        return float(abs(self.value - self.exact) / np.sqrt(self.variance + 1e-24))


@attrs.frozen(eq=False, kw_only=True)
class Estimate:
    """All that results need of the fits. Unlike them, it is small, and can be sent between processes.

    `values` and `parameters` are by term to learn, `assessments` and `error_bars` by observable, and `slopes` by
    stretch, level and term. `is_outdated` says that training circuits from earlier calls no longer fit the device.
    `kept_norm` is the least of the fits'.
    """

    ansatz: str | None
    values: FloatArray
    parameters: Sequence[dict[str, float]]
    assessments: Sequence[Assessment]
    error_bars: Sequence[float | None]
    slopes: Sequence[FloatArray]
    is_outdated: bool
    kept_norm: float
    conserved: Known | None


def estimate_of(measured: Measured, ansatz: Ansatz, learner: Learner) -> Estimate:
    observables, stretches = measured.question.learnt_coefficients, measured.stretches
    fits = _Fits.of(list(map(Fitted.of, stretches, [ansatz] * len(stretches), learner.to_fit(ansatz, stretches))))
    values, parameters = np.zeros(observables.shape[1]), [dict[str, float]()] * observables.shape[1]
    for fit, weights in fits.weighted:
        values[fit.evidence.columns] += weights * fit.values
        for term, column in enumerate(fit.evidence.columns):
            parameters[column] = {name: float(array[term]) for name, array in fit.parameters.items()}
    assessments = list(map(fits.assess, observables))
    has_unsettled = any(
        found.classical_converged is not None and not found.classical_converged for found in assessments
    )
    return Estimate(
        ansatz=type(ansatz).__name__ if stretches else None,
        values=values,
        parameters=parameters,
        assessments=assessments,
        error_bars=list(map(fits.error_bar, observables)),
        slopes=[weights * fit.slopes for fit, weights in fits.weighted],
        is_outdated=any(fit.fit.is_outdated for fit, _ in fits.weighted),
        kept_norm=min((fit.fit.kept_norm for fit, _ in fits.weighted), default=1.0),
        conserved=_conserved(measured, fits, values) if has_unsettled else None,
    )


class _Fits(NamedTuple):
    """Each fit, with its weight in each of its terms."""

    weighted: Sequence[tuple[Fitted, FloatArray]]

    @classmethod
    def of(cls, fits: Sequence[Fitted]) -> "_Fits":
        """A term's value is the mean over the fits that have it, each by its precision."""
        if len(fits) <= 1:
            return cls([(fit, np.ones(len(fit.values))) for fit in fits])
        sizes = [np.square(fit.evidence.training.coefficients).sum() for fit in fits]
        variances = np.array([_leading(fit).variance for fit in fits]) / sizes + 1e-300
        precisions, totals = variances.min() / variances, np.zeros(1 + max(fit.evidence.columns[-1] for fit in fits))
        for fit, precision in zip(fits, precisions, strict=True):
            totals[fit.evidence.columns] += precision
        return cls([(fit, share / totals[fit.evidence.columns]) for fit, share in zip(fits, precisions, strict=True)])

    def assess(self, coefficients: FloatArray) -> Assessment:
        """The fits' shot noise is independent, and their bias is not."""
        if not coefficients.any():
            return Assessment(variance=0.0, classical_value=0.0)
        scaled = self._parts(coefficients)
        scales, parts = [scale for scale, _ in scaled], [part for _, part in scaled]
        if len(parts) == 1:
            return parts[0]
        used = [part for scale, part in scaled if scale]
        figures = [[part.variance, part.of_training, part.lasting, part.classical_error] for part in parts]
        (variances, of_training, lasting, classical_errors), weights = np.array(figures).T, np.array(scales)
        bias, classical = float(weights @ np.sqrt(lasting)) ** 2, [part.classical_value for part in parts]
        shared = [scale * part.shared_errors for scale, part in scaled if part.shared_errors is not None]
        return attrs.evolve(
            used[-1],
            variance=float(weights**2 @ np.maximum(variances - lasting, 0)) + bias,
            of_training=float(weights**2 @ of_training),
            lasting=bias,
            shared_errors=np.concatenate(shared) if len(shared) == len(parts) else None,
            classical_value=None if None in classical else float(weights @ classical),
            classical_error=float(weights @ classical_errors),
            classical_converged=used[-1].classical_converged and all(part.classical_converged for part in used),
            warnings=tuple(dict.fromkeys(warning for part in used for warning in part.warnings)),
        )

    def error_bar(self, coefficients: FloatArray) -> float | None:
        bars = [fit.error_bar(weights * coefficients[fit.evidence.columns]) for fit, weights in self.weighted]
        return 0.0 if not coefficients.any() else None if None in bars else float(np.sum(np.array(bars)))

    def _parts(self, coefficients: FloatArray) -> list[tuple[float, Assessment]]:
        """For each fit a scale, and the assessment of its part of the sum over that. Warnings go by the sum's size."""
        parts = []
        for fit, weights in self.weighted:
            on_its_terms = coefficients[fit.evidence.columns]
            scale = float(weights[on_its_terms != 0].max(initial=0))
            parts.append((scale, fit.assess(on_its_terms * (weights / scale)) if scale else _leading(fit)))
        return parts


def _leading(fit: Fitted) -> Assessment:
    return fit.assess(fit.evidence.training.coefficients)


def _conserved(measured: Measured, fits: _Fits, values: FloatArray) -> Known | None:
    """The mean of the single Z that were measured, where the circuit conserves their sum."""
    question, setup = measured.question, measured.stretches[0].setup
    paulis = setup.qubits.placed(question.terms)[question.learnt]
    is_single = ~paulis.x.any(axis=1) & (paulis.z.sum(axis=1) == 1)
    if (count := is_single.sum()) < 2 or not set(np.flatnonzero(paulis.z[is_single].any(axis=0))) <= set(setup.wires):
        return None
    template = setup.compact_levels[0]
    exact = conserved_value(PauliRotations.of(template, on_wires(paulis[is_single], setup.wires)), template.angles)
    if exact is None:
        return None
    mean = is_single / count
    return Known("the mean of Z", float(exact / count), float(mean @ values), fits.assess(mean).variance)
