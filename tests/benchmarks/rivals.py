"""QuEPP and importance Clifford sampling, as a generator and an ansatz each, so that they get our twirls too."""

import attrs
import numpy as np

from cdrframework import Ansatz, Assessment, Fit, Needs, TrainingSetGenerator
from cdrplugins.generators.replacement import Replacements
from cdrplugins.generators.term_paths import paths_of_term
from cdrplugins.kernels.propagation.circuit.program import Program, letters_of
from cdrplugins.kernels.propagation.clifford.stabilisers import unpacked, values_of
from cdrplugins.kernels.propagation.frame import Frame


class Rival(Ansatz):
    def needs(self, outline):
        return attrs.evolve(super().needs(outline), target_share=0.5)


class PureCliffords(TrainingSetGenerator):
    def needs(self, rotations):
        return Needs(kept=0)


def without_interval(predict):
    return Fit(predict, assess=lambda coefficients: Assessment(variance=0.0))


def ratios_of(training):
    has_signal = np.abs(training.exact) > 0.5
    return training.noisy[has_signal] / training.exact[has_signal] if has_signal.any() else np.ones(1)


def drawn_paths(template, paulis, coefficients, count, rng):
    """Distinct paths that reach the diagonal: each one's term, its weight, and its Clifford circuit."""
    frame = Frame.of(Program.noiseless(template), template.angles, letters_of(paulis))
    cosines, sines, found = frame.rotations.cosines, frame.rotations.sines, []
    paths = frame.paths(1e-4, 1024)
    for term, number in enumerate(rng.multinomial(count, np.abs(coefficients) / np.abs(coefficients).sum())):
        if number and paths.graphs[term].sign:
            drawn = np.unique(paths_of_term(paths, term, number, rng), axis=0)
            for stays, has_turned in unpacked(drawn, len(sines)):
                turns = frame.turns.copy()
                turns[frame.slots] += has_turned
                found.append((term, cosines[stays].prod() * sines[has_turned].prod(), turns % 4))
    return found


@attrs.define
class HeaviestPaths(PureCliffords):
    """`weights` gets each circuit's weight in each term. Paths with the same circuit share it."""

    weights: np.ndarray | None = attrs.field(default=None, init=False)

    def generate(self, search, rng):
        paths = drawn_paths(search.template, search.paulis, search.coefficients, 4000, rng)
        rows, self.weights = {}, np.zeros((search.circuits, len(search.paulis)))
        for term, weight, turns in sorted(paths, key=lambda path: -abs(path[1] * search.coefficients[path[0]])):
            if turns.tobytes() in rows or len(rows) < search.circuits:
                self.weights[rows.setdefault(turns.tobytes(), (len(rows), turns))[0], term] += weight
        # Spare circuits repeat the others, and share their weight.
        repeated = np.arange(search.circuits) % len(rows)
        self.weights = self.weights[repeated] / np.bincount(repeated)[repeated, np.newaxis]
        return np.array([turns for _, turns in rows.values()])[repeated] * np.pi / 2


@attrs.frozen
class QuEPP(Rival):
    """arXiv:2603.14485: the heaviest paths exactly, and the rest of the measured value over their median damping."""

    paths: HeaviestPaths = attrs.field(factory=HeaviestPaths)

    def preferred_generator(self):
        return self.paths

    def fit(self, training):
        weights = self.paths.weights
        on_paths = (weights != 0) & (np.abs(training.exact) > 0.5)
        damping = np.median(training.noisy[on_paths] / training.exact[on_paths])
        exact, noisy = (weights * training.exact).sum(axis=0), (weights * training.noisy).sum(axis=0)
        return without_interval(lambda levels: exact + (levels[:, 0] - noisy) / damping)


class WithSignal(PureCliffords):
    """Random Cliffords near the target in which some term is 1 or -1. Where those are rare, the target's own paths."""

    def generate(self, search, rng):
        replacements, program = Replacements.of(search.template.angles, 0.5), Program.noiseless(search.template)
        draws = replacements.draw_cliffords(20 * search.circuits, rng).astype(np.int64)
        rows = [turns for turns in draws if values_of(program, turns, letters_of(search.paulis)).values.any()]
        if len(rows) < search.circuits:
            paths = drawn_paths(search.template, search.paulis, search.coefficients, 10 * search.circuits, rng)
            rows += [paths[index][2] for index in rng.integers(len(paths), size=search.circuits)]
        return np.array(rows[: search.circuits]) * np.pi / 2


class ImportanceCliffordSampling(Rival):
    """One factor f / (f^2 + v), from the mean and variance of the Clifford circuits' dampings."""

    def preferred_generator(self):
        return WithSignal()

    def fit(self, training):
        ratios = ratios_of(training)
        return without_interval(lambda levels: levels[:, 0] * ratios.mean() / (ratios.mean() ** 2 + ratios.var()))
