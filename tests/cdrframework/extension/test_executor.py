import attrs
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile

from cdrframework import CDRError, CDRWarning, Mitigator, NoisyExecutor, describe, mitigate, testing
from tests.cdrplugins.executors.devices.stand_ins import FEW, requests_of
from tests.references import Sampling, exact, small_circuit


@attrs.frozen
class OnlyRun(NoisyExecutor):
    def run(self, order):
        order.deliver({request.key: Sampling(0.01).measure(request, request.rng()) for request in order.requests})


class TestOnlyRun(testing.ExecutorConformance):
    def make(self):
        return OnlyRun()


def test_an_executor_needs_run_or_measure():
    class Neither(NoisyExecutor):
        pass

    class Circular(Neither):
        def run(self, order):
            super().run(order)

    with pytest.raises(TypeError, match="measure"):
        Neither()
    with pytest.raises(CDRError, match="needs measure"):
        Circular().measure(requests_of([10])[0], np.random.default_rng(0))
    assert mitigate(small_circuit(), "IIZ", OnlyRun(), **FEW).value == pytest.approx(
        exact(small_circuit(), "IIZ"), abs=0.02
    )


def test_gates_that_a_compiler_returns_are_not_rewritten_in_silence():
    class Ions(Sampling):
        def compile(self, circuit):
            return transpile(circuit, basis_gates=["rz", "sx", "rxx"], optimization_level=0)

    circuit = QuantumCircuit(2)
    circuit.ry(0.4, 0)
    for _ in range(12):
        circuit.rxx(0.1, 0, 1)
    executor = Ions()
    with pytest.warns(CDRWarning, match="returned 12 rxx.*24 entangling gates, where that one had 12"):
        Mitigator(executor, shorten=False).plan(circuit, "IZ")
    assert not executor.batches
    with pytest.warns(CDRWarning):
        assert "12 rxx" in mitigate(circuit, "IZ", executor, shots=1000, shorten=False, **FEW).warnings[0]


def test_a_field_that_omits_its_default_leaves_the_description_as_it_was():
    before = attrs.make_class("Plugin", {"rate": attrs.field()}, frozen=True)
    added = attrs.field(default=False, metadata={"omit_default": True})
    after = attrs.make_class("Plugin", {"rate": attrs.field(), "fancy": added}, frozen=True)
    assert describe(before(0.1)) == describe(after(0.1)) != describe(after(0.1, True))
