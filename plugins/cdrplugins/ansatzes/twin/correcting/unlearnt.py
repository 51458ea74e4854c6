"""Without training circuits, the target's own noise levels show how strong the gates' noise is."""

import attrs
import numpy as np

from cdrplugins.ansatzes.twin.predicting.terms import Terms

_ROUNDS, _WEAKEST, _STRONGEST = 3, 0.03, 30.0


def at_measured_strength(terms: Terms) -> Terms:
    """With the usual rates times the factor at which the twin fades from the first level to the next as the target did.

    The levels are joined by a tangent in the rates, which holds only near there. The size of the signal plays no part.
    """
    measured, variances = terms.replay.measured, terms.replay.of_shots
    if len(measured) == 1:
        return terms
    weights = np.abs(terms.training.coefficients) * measured[0]
    # A signal that is lost in the shot noise is taken to be as large as that noise.
    signals = np.maximum(measured[:2] @ weights, np.sqrt(variances[:2] @ weights**2) + 1e-300)
    for _ in range(_ROUNDS):
        factor = np.log(signals[0] / signals[1]) / max(np.diff(terms.replay.exponents)[0], 1e-12)
        terms = attrs.evolve(terms, strength=float(np.clip(factor * terms.strength, _WEAKEST, _STRONGEST)))
    return terms
