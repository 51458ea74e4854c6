"""One target's values and their assessments, from its fits in all stretches of the noise."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cdrframework.arrays import FloatArray
from cdrframework.circuits.conservation import conserved_value
from cdrframework.circuits.rotations import PauliRotations
from cdrframework.engine.correct.fitted import Fitted
from cdrframework.engine.correct.weighing import Fits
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
        rounding = 1e-12 * max(abs(self.value), abs(self.exact))
        return float(abs(self.value - self.exact) / np.sqrt(self.variance + rounding**2 + 1e-300))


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
    fitted = list(map(Fitted.of, stretches, [ansatz] * len(stretches), learner.to_fit(ansatz, stretches)))
    fits = Fits.of(fitted, observables)
    values, parameters = np.zeros(observables.shape[1]), [dict[str, float]()] * observables.shape[1]
    for fit, weights in fits.weighted:
        values[fit.evidence.columns] += weights * fit.values
        for term, column in enumerate(() if fit.evidence.setup.copy else fit.evidence.columns):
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


def _conserved(measured: Measured, fits: Fits, values: FloatArray) -> Known | None:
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
