import dataclasses
from functools import partial
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2

from cdrframework import describe, mitigate
from cdrframework.store.files import Document, read_document, write_document
from cdrframework.store.fingerprint import digest, digest_of_rows
from cdrplugins.executors import IBMExecutor
from tests.references import OBSERVABLE, Depolarising, small_circuit


def model(rate):
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(rate, 2), "cx")
    return noise


def holding(thing):
    return lambda circuit, paulis, shots: thing


def defined(source):
    namespace = {"__name__": "script", "SimpleNamespace": SimpleNamespace}
    exec(source, namespace)
    return namespace["device"]


class Private:
    def __init__(self, rate):
        self._rate = rate


@dataclasses.dataclass(frozen=True)
class Frozen:
    level: int


@attrs.define
class Counting:
    rate: float
    calls: int = 0


def fingerprint(thing):
    return digest(describe(thing, with_counters=False))


@pytest.mark.parametrize(
    "make",
    [
        lambda n: defined(f"RATE = 0.{n}\ndef device(c, paulis, s): return [RATE for p in paulis]"),
        lambda n: defined(f"QUBITS = (0, {n})\ndef device(c, p, s): return QUBITS"),
        lambda n: defined(f"RATE = 0.{n}\ndef helper(): return RATE\ndef device(c, p, s): return helper()"),
        lambda n: defined(f"CONFIG = SimpleNamespace(rate=0.{n})\ndef device(c, p, s): return CONFIG.rate"),
        lambda n: defined(f"device = lambda c, p, s: send(c, 'device{n}')"),
        lambda n: partial(holding(0), config={"backend": f"device{n}"}),
        lambda n: holding(EstimatorV2(options={"backend_options": {"noise_model": model(n / 10)}})),
        lambda n: holding(AerSimulator(noise_model=model(n / 10))),
        lambda n: holding(GenericBackendV2(2, seed=n)),
        lambda n: Private(n / 10),
        lambda n: Frozen(n),
        lambda n: Counting(n / 10),
        lambda n: IBMExecutor("fake_manila", layout=range(n, n + 2)).fingerprint(),
    ],
)
def test_other_settings_give_another_fingerprint_and_equal_ones_the_same(make):
    first, again, other = (digest(one) if isinstance(one, list) else fingerprint(one) for one in map(make, (1, 1, 2)))
    assert first == again != other


def test_counters_do_not_count():
    assert fingerprint(Counting(0.1)) == fingerprint(Counting(0.1, calls=7))


def test_calls_that_mean_the_same_resume_and_the_user_is_told(tmp_path, caplog):
    first, second = Depolarising(), Depolarising()
    result = mitigate(small_circuit(), OBSERVABLE, first, store=tmp_path)
    same = mitigate(
        small_circuit(), OBSERVABLE[::-1], second, shots=np.int64(10**5), classical_seconds=5, store=tmp_path
    )
    assert (same.value, second.calls) == (result.value, [])
    assert f"Using {len(first.calls)} measurements" in caplog.text
    mitigate(small_circuit(), OBSERVABLE, Depolarising(0.5), store=tmp_path)
    assert "executor with another fingerprint" in caplog.text


def test_integer_keys_survive_the_checksum(tmp_path):
    write_document(tmp_path / "note.json", Document({2: "a", 10: "b"}))
    assert read_document(tmp_path / "note.json").content == {"2": "a", "10": "b"}


@given(st.dictionaries(st.text("IXYZ"), st.lists(st.sampled_from([0.0, -0.0]) | st.floats(-1e30, 1e30), min_size=1)))
def test_rows_have_the_digest_of_their_lists(rows):
    assert digest_of_rows({name: np.array(row) for name, row in rows.items()}) == digest(rows)
