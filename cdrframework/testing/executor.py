"""The suite for a `NoisyExecutor`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import PauliList

from cdrframework.arrays import FloatArray
from cdrframework.circuits.folding import fold
from cdrframework.circuits.template import Template
from cdrframework.circuits.twirling import Twirler
from cdrframework.engine.measure.delivery import place_order
from cdrframework.engine.prepare.compiling import Compiled
from cdrframework.engine.prepare.source import Source
from cdrframework.extension.executor import NoisyExecutor, Request
from cdrframework.extension.returns import returned
from cdrframework.measuring.measurement import Measurement
from cdrframework.measuring.observables import collect_terms
from cdrframework.measuring.setting import Setting
from cdrframework.mitigator import Mitigator
from cdrframework.store.fingerprint import digest
from cdrframework.store.folder import Store
from cdrframework.store.run import Run
from cdrframework.testing.reference import OBSERVABLE, Rescaling, exact_value, exact_values, lopsided_circuit

_SETTINGS = (("IIZ", "ZII", "ZZI"), ("IIX", "IXX"), ("IIY", "ZIY"))


class ExecutorConformance(ABC):
    """Runs three-qubit circuits. It spends about 70000 shots, in 26 requests.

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
        template = Template.from_circuit(lopsided_circuit())
        for request, measurement, labels in zip(requests, _as_a_batch(executor, requests), _SETTINGS, strict=True):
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
        rows = np.random.default_rng(0).integers(4, size=(20, len(request.angles))) * np.pi / 2
        values = _exact(request, np.vstack([request.angles, rows]))
        furthest = np.abs(values[1:] - values[0]).max(axis=1).argmax()
        measurement = executor.measure(attrs.evolve(request, angles=rows[furthest]), request.rng())
        advice = "The values are not those of request.angles."
        assert_allclose(
            measurement.term_means(request.setting), values[1 + furthest], atol=self.tolerance, err_msg=advice
        )

    def test_runs_twirled_and_folded_rows_beside_plain_ones(self) -> None:
        executor = self.make()
        plain = attrs.evolve(self._requests(executor)[0], shots=1000)
        twirler = Twirler.of(fold(plain.template, 3, for_twirling=True))
        half_turns = np.random.default_rng(0).integers(2, size=(32, len(twirler.template.angles)), dtype=np.bool_)
        # One twirl for each way of reversing the outcomes of the two measured qubits.
        _, distinct = np.unique(twirler.frames(half_turns)[0][:, plain.setting.qubits], axis=0, return_index=True)
        rows = twirler.twirl(np.tile(plain.angles, (len(distinct), 1)), half_turns[distinct])
        folded = [
            attrs.evolve(plain, key=f"folded/{seed}", template=twirler.template, angles=row, seed=seed)
            for seed, row in enumerate(rows, 10)
        ]
        first, *twirled, again = _as_a_batch(executor, [plain, *folded, attrs.evolve(plain, key="again", seed=9)])
        assert_allclose(
            [one.term_means(plain.setting) for one in twirled],
            _exact(folded[0], rows),
            atol=max(1 - (1 - min(self.tolerance, 1)) ** 3, self.tolerance, 0.1),
            err_msg="Twirled, folded requests are far from exact. A batch has several templates, and any angles.",
        )
        if self.is_simulated and first.packed_bits is not None:
            is_copy = np.array_equal(first.packed_bits, np.asarray(again.packed_bits))
            assert not is_copy, "Two requests of one batch got the same shots. Draw from each request's own rng."

    def test_runs_gates_that_cancel(self) -> None:
        """Noise hardly changes with a thousandth of a radian, but an optimiser deletes gates only at zero."""
        executor = self.make()
        compiled = Compiled.of(Source.of(_cancelling_circuit()), executor)
        setting, shots = Setting(compiled.placed(collect_terms(["ZZZ"]))), 6000
        requests = [
            Request(key=str(seed), template=template, angles=template.angles, setting=setting, shots=shots, seed=seed)
            for seed, angle in enumerate((0.0, 1e-3))
            for template in [compiled.template(np.array([angle]))]
        ]
        at_zero, nearby = _as_a_batch(executor, requests)
        (means,), (others,) = at_zero.term_means(setting), nearby.term_means(setting)
        scatter = np.sqrt(max(1 - min(means**2, others**2), 0) * (1 / at_zero.shots + 1 / nearby.shots))
        assert means - others < 5 * scatter + (0.01 if self.is_simulated else self.tolerance), (
            f"Gates that cancel leave {means:.3f} of the signal, and nearly the same gates {others:.3f}. "
            "Do not optimise a request's circuit: training circuits and folded gates would lose their noise."
        )

    def test_works_in_a_mitigator(self) -> None:
        executor = self.make()
        shots = 2 * max(500, int(returned(executor, "executor.fewest_shots", executor.fewest_shots())))
        mitigator = Mitigator(executor, ansatz=Rescaling(circuits=4), shots_per_circuit=shots, twirls=2, seed=1)
        plan = mitigator.plan(lopsided_circuit(), OBSERVABLE)
        result = mitigator.mitigate(lopsided_circuit(), OBSERVABLE)
        assert result.shots <= plan.shots, f"It spent {result.shots} shots of {plan.shots}. Take request.shots."
        error = abs(result.value - exact_value())
        assert error < self.tolerance + 2 * (result.interval[1] - result.value), f"A run is off by {error:.2g}."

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
        before: Any = digest(returned(executor, "executor.fingerprint", executor.fingerprint()))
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


def _as_a_batch(executor: NoisyExecutor, requests: Sequence[Request]) -> list[Measurement]:
    measurements = place_order(executor, requests, Run(Store(None, 0), "conformance"))
    return [measurements[request.key] for request in requests]


def _exact(request: Request, rows: FloatArray) -> FloatArray:
    """On the wires that are used, since a device's template is as wide as the device."""
    used, paulis = list(request.template.active_qubits), request.setting.paulis
    on_used = PauliList.from_symplectic(paulis.z[:, used], paulis.x[:, used])
    return exact_values(request.template.restricted(used), on_used, rows)


def _cancelling_circuit() -> QuantumCircuit:
    """At the angle 0 its 16 CX gates cancel in pairs."""
    circuit, angle = QuantumCircuit(3), Parameter("angle")
    for _ in range(4):
        circuit.cx([0, 1], [1, 2])
        circuit.rz(angle, 2)
        circuit.cx([1, 0], [2, 1])
        circuit.rz(angle, 1)
    return circuit
