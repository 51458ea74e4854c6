"""How often a row is sent, where all rows of a job have equal shots."""

from collections import Counter

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from cdrframework import Mitigator
from cdrplugins.executors import IBMExecutor
from cdrplugins.executors.devices.limits import Limits
from cdrplugins.executors.devices.packing import pack
from tests.cdrplugins.executors.devices.stand_ins import requests_of
from tests.cdrplugins.executors.devices.test_rzz_routes import kicked

SWEEPS = Limits(executions=10**9, rounds=8)


def planned(circuit, observable, **options):
    """The plan, and the requests and jobs of its main order."""
    backend, orders = FakeManilaV2(), []
    backend.target.add_instruction(RZZGate(Parameter("angle")), dict(backend.target["cx"]))

    class Watched(IBMExecutor):
        def stand_in(self, template):
            return None

        def jobs_for(self, requests):
            orders.append((requests, super().jobs_for(requests)))
            return orders[-1][1]

    return Mitigator(Watched(backend), seed=1, **options).plan(circuit, observable), *orders[0]


def sweep(name, shots):
    return [attrs.evolve(request, key=f"{name}/{request.seed}") for request in requests_of(shots)]


@pytest.mark.parametrize("circuits", [kicked(), [kicked(), kicked().repeat(2)]], ids=["one", "a table"])
def test_a_small_term_does_not_multiply_the_rows_of_the_large_ones(circuits):
    energy = SparsePauliOp(["ZZ", "XI", "YY"], [3, 0.3, 0.02])
    plan, requests, (job,) = planned(circuits, energy, shots=1_000_000, twirls=32, native_rzz=False)
    assert len(job) <= 7 * len(requests)
    assert 980_000 < plan.shots == sum(request.shots for request in requests) <= 1_000_000


@pytest.mark.parametrize(("width", "shots", "twirls"), [(3, 1_000_000, 32), (4, 40_000, 4), (5, 200_000, 16)])
def test_the_tunings_check_shares_the_targets_job_and_its_shots_are_in_the_bill(width, shots, twirls):
    plan, requests, (job,) = planned(kicked(width), "Z" * width, shots=shots, twirls=twirls, native_rzz=True)
    assert any("/rzz/" in request.key for request in requests)
    assert sum(job) == sum(request.shots for request in requests)
    assert len(job) <= 7 * len(requests)
    assert plan.jobs == 2 and 0.97 * shots < plan.shots <= shots


@pytest.mark.parametrize(
    ("main", "check", "expected"),
    [
        ([37] * 6 + [74] * 6 + [185, 4255], [25] * 2, [(37, 138), (25, 2)]),
        ([874] * 12 + [1748] * 12 + [6118] * 4 + [13_984] * 4, [625] * 4, [(437, 260)]),
        ([40] * 12 + [160] * 12, [5] * 2, [(40, 60), (5, 2)]),
    ],
)
def test_a_stored_check_with_other_shots_joins_the_job_only_for_few_more_rows(main, check, expected):
    jobs = pack(sweep("0/stamp", main) + sweep("0/rzz", check), SWEEPS)
    assert [(job.shots, job.rows) for job in jobs] == expected


@given(st.lists(st.tuples(st.integers(4, 500), st.lists(st.integers(1, 9), max_size=6)), min_size=1, max_size=6))
def test_points_with_any_units_stay_whole_in_few_rows_and_spend_nearly_all(points):
    sweeps = [sweep(f"{at}/stamp", [unit * size for size in (1, *sizes)]) for at, (unit, sizes) in enumerate(points)]
    spent, jobs_of = Counter(), Counter()
    for job in pack([request for requests in sweeps for request in requests], SWEEPS):
        assert job.rows <= 8 * len(job.parts)
        jobs_of.update({int(part.request.key[0]) for part in job.parts})
        for part in job.parts:
            spent[int(part.request.key[0])] += part.rows * job.shots
    for point, requests in enumerate(sweeps):
        assert jobs_of[point] == 1
        assert 0.98 <= spent[point] / sum(request.shots for request in requests) <= 1


def test_rows_are_not_repeated_where_that_would_take_more_tasks():
    jobs = pack(requests_of([100, 1000] * 20), Limits(executions=10**6, rows=20))
    assert sum(job.rows for job in jobs) == 40 and len(jobs) < 220 / 20
