"""The suite for a `TrainingSetGenerator`."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.testing import assert_array_equal
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.angles import is_clifford
from cdrframework.circuits.template import Template
from cdrframework.extension import registry
from cdrframework.extension.generator import Search, TrainingSetGenerator
from cdrframework.extension.returns import returned
from cdrframework.mitigator import mitigate
from cdrframework.testing.reference import LABELS, OBSERVABLE, Depolarising, Rescaling, exact_value, lopsided_circuit


class GeneratorConformance(ABC):
    """Runs a generator on a target with eight rotations."""

    @abstractmethod
    def make(self) -> TrainingSetGenerator:
        """The generator to test."""

    def test_returns_the_rows_that_were_asked_for(self) -> None:
        search, rows = self._generate(self.make(), 1)
        assert rows.shape == (search.circuits, len(search.template.angles)), "The shape must be (circuits, M)."
        assert np.isfinite(rows).all(), "Angles must be finite."

    def test_keeps_no_more_rotations_than_allowed(self) -> None:
        search, rows = self._generate(self.make(), 1, kept=2)
        assert (~is_clifford(rows)).sum(axis=1).max() <= search.kept, "A row keeps more than search.kept rotations."

    def test_the_seed_decides_the_rows(self) -> None:
        generator = self.make()
        first, again, fresh = (self._generate(one, 1)[1] for one in (generator, generator, self.make()))
        for rows in (again, fresh):
            assert_array_equal(rows, first, "The same seed gave other rows. Draw only from rng.")
        assert not np.array_equal(first, self._generate(generator, 2)[1]), "Another seed gave the same rows."

    def test_works_in_a_mitigator(self) -> None:
        """The run asks for other sizes than the tests above, and answers `Search.noisy` by starting again."""
        generator, ansatz = self.make(), Rescaling(circuits=7)
        result = mitigate(
            lopsided_circuit(),
            OBSERVABLE,
            Depolarising(),
            generator=generator,
            ansatz=ansatz,
            shots_per_circuit=4000,
            seed=1,
        )
        error = abs(result.value - exact_value())
        is_near = error < 0.05 + 2 * (result.interval[1] - result.value)
        assert is_near or result.warnings, f"A run is off by {error:.2g}, with no warning."

    def _generate(self, generator: TrainingSetGenerator, seed: int, kept: int = 4) -> tuple[Search, FloatArray]:
        template, paulis = Template.from_circuit(lopsided_circuit()), PauliList(LABELS)
        needs = returned(generator, "generator.needs", generator.needs(len(template.angles)))
        circuits = needs.circuits or 10
        exact = registry.installed().resolve("simulator", "stim").prepare(template, paulis)
        probed: list[int] = []

        def noisy(rows: FloatArray) -> FloatArray:
            probed.append(len(rows))
            assert sum(probed) <= circuits * needs.probes_per_circuit, "It measures more rows than its needs say."
            return np.asarray(0.8 * exact(rows))

        search = Search(
            template=template,
            paulis=paulis,
            coefficients=np.linspace(1, -0.5, len(paulis)),
            circuits=circuits,
            kept=needs.kept if needs.kept is not None and needs.kept < len(template.angles) else kept,
            exact=exact,
            noisy=noisy,
        )
        return search, np.asarray(generator.generate(search, np.random.default_rng(seed)))
