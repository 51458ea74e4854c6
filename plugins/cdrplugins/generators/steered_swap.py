"""The default generator for lines: Clifford swaps that have signal in the terms that matter."""

import attrs
import numpy as np

from cdrframework import FloatArray, Needs, PauliRotations, Search
from cdrplugins.generators.replacement import Choices, Replacements
from cdrplugins.generators.sized import SizedGenerator
from cdrplugins.kernels.bit_words import as_words

_CANDIDATES = 3
_STARVED = 0.1
_AIMS = 12
_LEAST_SPREAD = 0.1


@attrs.frozen(kw_only=True)
class SteeredSwap(SizedGenerator):
    """Clifford swaps, steered so that heavy terms are not zero, from which the most telling are taken.

    In a deep circuit nearly every swap gives zero for nearly every term, which teaches a fit nothing.
    """

    def needs(self, rotations: int) -> Needs:
        return attrs.evolve(super().needs(rotations), simulations_per_circuit=3 * _CANDIDATES + 1)

    def generate(self, search: Search, rng: np.random.Generator) -> FloatArray:
        replacements = Replacements.of(search.template.angles, self.sigma)
        count = _CANDIDATES * search.circuits
        rows = replacements.rows(replacements.draw(count, search.kept, rng))
        values = search.exact(rows)
        importance = np.abs(search.coefficients)
        hunger = importance * np.maximum(0, 1 - (values**2).mean(axis=0) / _STARVED)
        if hunger.any():
            steered = replacements.rows(_steered(search, replacements, hunger, count, rng))
            rows, values = np.vstack([rows, steered]), np.vstack([values, search.exact(steered)])
        chosen = _most_telling(values, importance, search.circuits)
        rows, values = rows[chosen], values[chosen]
        is_flat = np.ptp(values, axis=0) < _LEAST_SPREAD
        if importance[is_flat] @ importance[is_flat] > 0.1 * importance @ importance:
            # Where angles are so near a Clifford that all swaps agree, only wider ones can show a slope.
            wide = Replacements.of(search.template.angles, 4 * self.sigma)
            candidates = wide.rows(wide.draw(count, search.kept, rng))
            novelty = np.abs(search.exact(candidates) - values[0])[:, is_flat] @ importance[is_flat]
            best = np.argsort(-np.round(novelty, 9), kind="stable")[: max(1, search.circuits // 4)]
            best = best[novelty[best] > 1e-9]
            rows[len(rows) - len(best) :] = candidates[best]
        return rows


def _steered(
    search: Search, replacements: Replacements, hunger: FloatArray, count: int, rng: np.random.Generator
) -> Choices:
    from cdrplugins.generators.steering_kernel import FREE, TURNS, steer

    rotations = PauliRotations.of(search.template, search.paulis)
    hungry = {index: term for index, term in enumerate(rotations.terms) if term is not None and hunger[index]}
    cliffords = replacements.draw_cliffords(count, rng)
    angles = search.template.angles
    needs = np.zeros_like(cliffords)
    if hungry:
        axes, terms = (
            np.hstack([as_words([one[part] for one in paulis], rotations.reached[-1]) for part in (0, 1)])
            for paulis in (rotations.axes, list(hungry.values()))
        )
        aims = np.argsort(rng.exponential(size=(count, len(hungry))) / hunger[list(hungry)], axis=1)[:, :_AIMS]
        needs = steer(axes, np.array(rotations.reached), angles.copy(), terms, np.ascontiguousarray(aims), rng)
    turned, unturned = np.where(np.sin(angles) > 0, 1, 3), np.where(np.cos(angles) > 0, 0, 2)
    choices = np.where(needs == FREE, cliffords, np.where(needs == TURNS, turned, unturned)).astype(np.int8)
    # Keeping a rotation that a walk relies on weakens its term by this factor, so those come last.
    factors = np.abs(np.where(needs == TURNS, np.sin(angles), np.cos(angles)))
    return replacements.keep(choices, search.kept, np.where(needs == FREE, rng.random(needs.shape), 2 - factors))


def _most_telling(values: FloatArray, importance: FloatArray, count: int) -> list[int]:
    """Greedily, the rows that most reduce the weighted variance of the terms' slopes."""
    gains = values**2
    information = np.full(values.shape[1], 0.5)
    chosen: list[int] = []
    for _ in range(count):
        variances = (1 / (information + gains)) @ importance
        variances[chosen] = np.inf
        chosen.append(int(np.round(variances, 12).argmin()))
        information += gains[chosen[-1]]
    return chosen
