from collections import Counter

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import BaseSamplerV2, StatevectorSampler

from cdrframework import CDRError
from cdrplugins.executors import CountsExecutor, IBMExecutor, SamplerExecutor
from cdrplugins.executors.devices.limits import Limits, Size
from cdrplugins.executors.devices.packing import pack
from tests.cdrplugins.executors.devices.scripted_service import ScriptedService
from tests.cdrplugins.executors.devices.stand_ins import Elsewhere, measured_by, requests_of

SIZE = Size(seconds=1e-3, instructions=70, entanglers=9, row_bytes=50, circuit_bytes=400)


@given(
    unit=st.integers(4, 400),
    multiples=st.lists(st.integers(1, 30), min_size=1, max_size=25),
    limits=st.builds(
        Limits,
        executions=st.integers(500, 50_000),
        shots=st.integers(50, 500),
        rows=st.integers(1, 300),
        seconds=st.floats(0.3, 30),
        instructions=st.integers(70, 20_000),
        entanglers=st.integers(9, 3000),
        bytes=st.integers(450, 20_000),
        rounds=st.sampled_from([None, 1, 8]),
        size_of=st.just(lambda request: SIZE),
    ),
)
def test_jobs_keep_every_limit_and_hold_every_request(unit, multiples, limits):
    requests = requests_of([unit * multiple for multiple in (1, *multiples)])
    shares, spent = Counter(), Counter()
    for job in pack(requests, limits):
        rows = sum(part.rows for part in job.parts)
        assert 0 < rows <= limits.rows and job.shots <= limits.shots and rows * job.shots <= limits.executions
        assert rows * job.shots * SIZE.seconds <= limits.seconds + 1e-6
        assert rows * SIZE.instructions <= limits.instructions and rows * SIZE.entanglers <= limits.entanglers
        assert rows * SIZE.row_bytes + len(job.pubs) * SIZE.circuit_bytes <= limits.bytes
        assert all(len({part.request.setting for part in pub}) == 1 for pub in job.pubs)
        for part in job.parts:
            shares[part.request.key] += part.share
            spent[part.request.key] += part.rows * job.shots
    assert shares == {request.key: request.shots for request in requests}
    assert all(0.96 * request.shots <= spent[request.key] <= request.shots for request in requests)


def test_a_prime_number_of_shots_is_not_cut_into_single_shots():
    (job,) = pack(requests_of([2003]), Limits(executions=10**6, shots=2000))
    assert (job.shots, job.parts[0].rows) == (1001, 2)


def test_a_circuits_target_and_training_rows_share_their_jobs_beside_another_circuits():
    first, second = requests_of([1700, 17_000] * 3), requests_of([1000] * 6)
    requests = first + [attrs.evolve(one, key=f"1/{one.key}") for one in second]
    holders = [job for job in pack(requests, Limits(executions=10**6)) for one in job.parts if one.request in first]
    assert len(holders) == 6
    assert all(job is holders[0] for job in holders)


def test_a_circuit_too_large_for_any_job_is_refused():
    with pytest.raises(CDRError, match="more than one job may hold"):
        pack(requests_of([100]), Limits(executions=1000, instructions=69, size_of=lambda request: SIZE))


def on_ibm(requests, executions):
    script = ScriptedService()
    measured_by(IBMExecutor(script.backend, max_executions=executions), requests)
    return [row[0] for job in script.jobs.values() for item in job.program.items for row in item.circuit_arguments]


def on_a_sampler(requests, executions):
    firsts = []

    class Recording(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            firsts.extend(row[0] for _, rows in pubs for row in rows)
            return StatevectorSampler().run(pubs, shots=shots)

    measured_by(SamplerExecutor(Recording(), max_executions=executions), requests)
    return firsts


def first_slot(circuit):
    return circuit.data[1].params[0]


def on_another_backend(requests, executions):
    backend = Elsewhere(["rz", "sx", "x", "cx"])
    measured_by(IBMExecutor(backend, max_executions=executions), requests)
    return [first_slot(circuit) for circuits, _, _ in backend.calls for circuit in circuits]


def on_a_function(requests, executions):
    firsts = []

    def function(circuits, shots):
        firsts.extend(map(first_slot, circuits))
        return [{"0" * circuit.num_clbits: shots} for circuit in circuits]

    measured_by(CountsExecutor(function, max_circuits=executions // 10), requests)
    return firsts


@pytest.mark.parametrize("executions", [10**6, 500])
@pytest.mark.parametrize("route", [on_another_backend, on_a_function])
def test_where_circuits_are_billed_each_row_is_sent_once_and_a_steady_drift_cancels(route, executions):
    requests = requests_of([30, 10, 10] * 24, labels=("IIZ", "XIX", "YII"))
    places = np.round(np.array(route(requests, executions)) * len(requests)).astype(int)
    shots = np.array([requests[place].shots for place in places])
    times = (np.cumsum(shots) - shots / 2) / shots.sum()
    assert sorted(places) == list(range(72))
    assert np.abs(times - places / len(requests)).max() < 1 / 4
    assert np.ptp([times[places % 3 == circuit].mean() for circuit in range(3)]) < 0.025


@given(
    sizes=st.lists(st.integers(1, 3000), min_size=1, max_size=30),
    fewest=st.integers(1, 100),
    most=st.integers(100, 2000),
    bills_rows=st.booleans(),
)
def test_rows_keep_to_both_ends_of_the_range_of_shots(sizes, fewest, most, bills_rows):
    limits = Limits(executions=10**6, shots=most, fewest_shots=fewest, rows=7, bills_rows=bills_rows)
    rows, spent = Counter(), Counter()
    for job in pack(requests := requests_of(sizes), limits):
        assert fewest <= job.shots <= most and job.rows <= 7
        for part in job.parts:
            rows[part.request.key] += part.rows
            spent[part.request.key] += part.rows * job.shots
    for one in requests:
        assert one.shots / 2 < spent[one.key] <= max(one.shots, fewest)
        assert not bills_rows or rows[one.key] <= np.ceil(one.shots / most)


@pytest.mark.parametrize("executions", [10**6, 500])
@pytest.mark.parametrize("route", [on_ibm, on_a_sampler])
def test_every_route_keeps_the_order_in_time(route, executions):
    """Three circuits take turns, one of them with three times the shots, as a target does."""
    requests = requests_of([30, 10, 10] * 24, labels=("IIZ", "XIX", "YII"))
    places = np.round(np.array(route(requests, executions)) * len(requests)).astype(int)
    times = (np.arange(len(places)) + 0.5) / len(places)
    assert np.bincount(places).tolist() == [3, 1, 1] * 24
    assert np.abs(times - places / len(requests)).max() < 1 / 8
    assert np.ptp([times[places % 3 == circuit].mean() for circuit in range(3)]) < 0.025
