"""The suite for a `NoisyExecutor`."""

from abc import ABC, abstractmethod
from typing import Any

import attrs
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qiskit.quantum_info import PauliList

from cdrframework.circuits.template import Template
from cdrframework.engine.design.compiling import Compiled
from cdrframework.engine.design.source import Source
from cdrframework.engine.measure.delivery import place_order
from cdrframework.extension.executor import NoisyExecutor, Request
from cdrframework.measuring.observables import collect_terms
from cdrframework.measuring.setting import Setting
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store
from cdrframework.store.run import Run
from cdrframework.testing.reference import exact_values, lopsided_circuit

_SETTINGS = (("IIZ", "ZII", "ZZI"), ("IIX", "IXX"), ("IIY", "ZIY"))


class ExecutorConformance(ABC):
    """Runs a three-qubit circuit. It spends about 50000 shots.

    Attributes:
        tolerance: How far noise may move a value.
        is_simulated: Set it to False for a real device, which no seed controls.
    """

    tolerance = 0.25
    is_simulated = True

    @abstractmethod
    def make(self) -> NoisyExecutor:
        """The executor to test."""

    def test_a_batch_is_near_the_exact_values(self) -> None:
        executor = self.make()
        requests = self._requests(executor)
        run = Run(Store(None, 0), "conformance")
        place_order(executor, requests, run)
        template = Template.from_circuit(lopsided_circuit())
        for request, labels in zip(requests, _SETTINGS, strict=True):
            measurement = run.measurements[request.key]
            assert measurement.shots <= request.shots, "It spent more shots than it was asked for."
            assert_allclose(
                measurement.term_means(request.setting),
                exact_values(template, PauliList(labels), template.angles[np.newaxis])[0],
                atol=self.tolerance,
                err_msg=f"{labels} are far from exact. Check the basis, and that bits follow setting.qubits.",
            )

    def test_runs_the_row_and_not_the_target(self) -> None:
        executor = self.make()
        request = self._requests(executor)[0]
        used = list(request.template.active_qubits)
        paulis = request.setting.paulis
        compact = (
            request.template.restricted(used),
            PauliList.from_symplectic(paulis.z[:, used], paulis.x[:, used]),
        )
        rows = np.random.default_rng(0).integers(4, size=(20, len(request.angles))) * np.pi / 2
        values = exact_values(*compact, np.vstack([request.angles, rows]))
        furthest = np.abs(values[1:] - values[0]).max(axis=1).argmax()
        measurement = executor.measure(attrs.evolve(request, angles=rows[furthest]), request.rng())
        advice = "The values are not those of request.angles."
        assert_allclose(
            measurement.term_means(request.setting), values[1 + furthest], atol=self.tolerance, err_msg=advice
        )

    def test_the_seed_decides_the_shots(self) -> None:
        executor = self.make()
        request = self._requests(executor)[1]
        first, again, other = (executor.measure(request, np.random.default_rng(seed)) for seed in (1, 1, 2))
        first.check(request.setting)
        if self.is_simulated:
            means = first.term_means(request.setting)
            assert_array_equal(
                again.term_means(request.setting),
                means,
                "The same seed gave other shots. Draw only from rng.",
            )
            if first.packed_bits is not None:
                assert not np.array_equal(other.term_means(request.setting), means), "Another seed gave the same shots."

    def test_the_fingerprint_is_steady(self) -> None:
        executor = self.make()
        before: Any = digest(executor.fingerprint())
        request = self._requests(executor)[0]
        executor.measure(request, request.rng())
        for one in (executor, self.make()):
            assert digest(one.fingerprint()) == before, "The fingerprint changes, so stored runs would not resume."

    def _requests(self, executor: NoisyExecutor) -> list[Request]:
        compiled = Compiled.of(Source.of(lopsided_circuit()), executor)
        template = compiled.template(np.zeros(0))
        executor.check(template)
        settings = [Setting(compiled.placed(collect_terms(labels))) for labels in _SETTINGS]
        return [
            Request(
                key=str(seed),
                template=template,
                angles=template.angles,
                setting=setting,
                shots=6000,
                seed=seed,
            )
            for seed, setting in enumerate(settings)
        ]
