"""Our objects in other people's programs: copied, pickled, in threads, and in child processes."""

import copy
import json
import multiprocessing
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit_ibm_runtime import RuntimeDecoder, RuntimeEncoder

from cdrframework import CDRError, CDREstimator, Mitigator
from cdrplugins.executors import NoisyMPS
from cdrplugins.problems import IsingQAOA
from tests.references import Depolarising, exact, small_circuit

QUICK = {"ansatz": "calibration", "twirls": 0, "shots": 8000, "seed": 1}
forks = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def estimate(estimator, circuit=None):
    return float(estimator.run([(circuit or small_circuit(), "ZZI")]).result()[0].data.evs)


def in_a_child(method, function, *arguments):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.apply_async(function, arguments).get(120)


def in_a_fork(function):
    """Nothing is pickled on the way there."""
    context = multiprocessing.get_context("fork")
    answers = context.Queue()
    child = context.Process(target=lambda: answers.put(function()))
    child.start()
    try:
        return answers.get(timeout=60)
    finally:
        child.kill()
        child.join()


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, pickled])
def test_a_copy_of_a_mitigator_gives_the_same_value_before_and_after_use(clone):
    with ThreadPoolExecutor(2) as pool:
        mitigator = Mitigator("noisy-mps", pool=pool, **QUICK)
        copies = [clone(mitigator)]
        result = mitigator.mitigate(small_circuit(), "ZZI")
        copies.append(clone(mitigator))
        assert [one.mitigate(small_circuit(), "ZZI").value for one in copies] == [result.value] * 2
    assert clone(result).to_dict() == result.to_dict()
    assert result.value == pytest.approx(exact(small_circuit(), "ZZI"), abs=0.1)


@pytest.mark.parametrize("clone", [copy.deepcopy, pickled])
def test_a_copy_of_an_estimator_goes_on_as_the_original_would(clone, tmp_path):
    estimator = CDREstimator("noisy-mps", shots=4000, seed=1)
    unused = clone(estimator)
    job = estimator.run([(small_circuit(), "ZZI")])
    first = float(clone(job).result()[0].data.evs)
    used = clone(estimator)
    assert estimate(unused) == first != estimate(used) == estimate(estimator)


def test_plans_and_solutions_can_be_pickled():
    mitigator, problem = Mitigator("noisy-mps", **QUICK), IsingQAOA(qubits=3, layers=1, instances=1)
    plan, solution = mitigator.plan(problem), mitigator.solve(problem)
    assert (pickled(plan), pickled(solution).to_dict()) == (plan, solution.to_dict())


def test_threads_take_turns_on_one_store(tmp_path):
    mitigator, circuits = Mitigator("noisy-mps", store=tmp_path, **QUICK), [small_circuit(0.1 * n) for n in (1, 2, 3)]
    with ThreadPoolExecutor(3) as threads:
        values = list(threads.map(lambda circuit: mitigator.mitigate(circuit, "ZZI").value, circuits))
    assert values == [Mitigator("noisy-mps", **QUICK).mitigate(circuit, "ZZI").value for circuit in circuits]


def test_a_used_estimator_works_in_a_spawned_process():
    estimator = CDREstimator(Depolarising(), **QUICK)
    estimate(estimator)
    job = in_a_child("spawn", estimator.run, [(small_circuit(), "ZZI")])
    assert job.done() and job.result()[0].data.evs == estimate(estimator)


@forks
def test_a_used_estimator_compiles_for_a_device_in_a_forked_process():
    routed = small_circuit()
    routed.cx(0, 2)
    with ThreadPoolExecutor(2) as pool:
        estimator = CDREstimator(NoisyMPS("fake_manila"), pool=pool, **QUICK)
        estimate(estimator)
        assert in_a_fork(lambda: estimate(estimator, routed)) == estimate(estimator, routed)


@forks
def test_a_fork_in_the_middle_of_a_job_leaves_the_child_free():
    started, release, device = threading.Event(), threading.Event(), Depolarising()

    def slow(circuit, paulis, shots):
        if not started.is_set():
            started.set()
            release.wait()
        return device(circuit, paulis, shots)

    def child():
        with pytest.raises(CDRError, match="in the parent"):
            job.result()
        return estimate(estimator)

    estimator = CDREstimator(slow, **QUICK)
    job = estimator.run([(small_circuit(), "ZZI")])
    started.wait()
    try:
        value = in_a_fork(child)
    finally:
        release.set()
    assert value == job.result()[0].data.evs


def test_an_estimators_result_goes_through_the_runtimes_encoder():
    pubs = [(small_circuit(), "ZZI"), (small_circuit(), [["ZZI"], ["XII"]])]
    result = CDREstimator("noisy-mps", shots=4000, seed=1).run(pubs).result()
    again = json.loads(json.dumps(result, cls=RuntimeEncoder), cls=RuntimeDecoder)
    for before, after in zip(result, again, strict=True):
        assert np.array_equal([before.data.evs, before.data.stds], [after.data.evs, after.data.stds])
    assert again[0].metadata["results"]["value"] == result[0].data.evs
    assert again[1].metadata["results"][1][0]["value"] == result[1].data.evs[1, 0]
