import copy
import gc
import itertools
import multiprocessing
import os
import pickle
import signal
import threading
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster

from cdrframework import CDRError, Instance, Mitigator, ProblemSpec, Task, mitigate, mitigate_many, spread
from cdrframework.cli import main
from cdrframework.engine import parallel
from cdrframework.engine.choose.draft import demand_of_a_copy
from cdrframework.engine.correct import batch
from cdrplugins.ansatzes import Twin
from cdrplugins.generators import MCMC, CliffordSwap
from cdrplugins.kernels.propagation.frame import Frame
from cdrplugins.kernels.propagation.paths import paths
from cdrplugins.problems import IsingQAOA
from cdrplugins.simulators import StimSimulator
from tests.circuits import hardware_efficient, ising
from tests.references import OBSERVABLE, Sampling, small_circuit

PROBLEM = IsingQAOA(qubits=4, instances=3)


@attrs.frozen(kw_only=True)
class Fatal(MCMC):
    """Kills the first worker that runs it."""

    marker: str
    caller: int

    def generate(self, search, rng):
        if os.getpid() != self.caller and not Path(self.marker).exists():
            Path(self.marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return super().generate(search, rng)


class Costly(StimSimulator):
    def cost(self, template, paulis, kept):
        return 0.05


def solve(executor, pool, generator):
    return Mitigator(executor, generator=generator, shots=4000, seed=1, pool=pool).solve(PROBLEM).to_dict()


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_the_twins_terms_go_to_a_dask_cluster(cluster, monkeypatch):
    monkeypatch.setattr(paths, "_SECONDS_OF_A_SHARE", 1e-6)
    pool, shares = cluster.get_executor(), []
    submit = pool.submit
    monkeypatch.setattr(pool, "submit", lambda work, item: shares.append(item) or submit(work, item))
    circuit = hardware_efficient(5, 5, np.random.default_rng(0))
    far, near = (mitigate(circuit, ising(5), "noisy-mps", twirls=4, seed=1, pool=one) for one in (pool, None))
    assert far.value == near.value and sum(isinstance(share, Frame) for share in shares) >= 9
    assert far.interval == near.interval and sum(isinstance(share, paths.Paths) for share in shares) == 9
    assert far.training.experiment.pool is None


def test_points_with_many_terms_and_the_same_noise_are_fitted_by_the_caller(monkeypatch):
    monkeypatch.setattr(parallel, "time", SimpleNamespace(perf_counter=itertools.count(step=10).__next__))
    circuits = [hardware_efficient(3, 2, np.random.default_rng(seed)) for seed in range(4)]
    with ThreadPoolExecutor(2) as pool:
        sent, submit = [], pool.submit
        monkeypatch.setattr(pool, "submit", lambda work, item: sent.append(work) or submit(work, item))
        mitigate_many(circuits, ising(3), "noisy-mps", shots=40_000, seed=1, pool=pool)
    assert sent and batch._estimate_by_a_copy not in sent


class Sums(ProblemSpec):
    """One instance adds two observables of a circuit, and one adds three circuits."""

    def __init__(self, weight=1):
        self.weight = weight

    def build(self, rng):
        tasks = [[Task(small_circuit(angle), label) for label in ("IIZ", "IZZ")] for angle in (0.3, 0.5, 0.7, 0.9)]
        return [Instance(tasks[0]), Instance([own[0] for own in tasks[1:]])]

    def combine(self, instance, values):
        return self.weight * sum(values)


@pytest.mark.parametrize("kind", ["dask", "threads"])
def test_slow_points_are_designed_and_fitted_in_the_pool(kind, cluster, monkeypatch):
    """Every point takes ten seconds. The first fit also learns the noise, so the second shows what the rest take."""
    monkeypatch.setattr(parallel, "time", SimpleNamespace(perf_counter=itertools.count(step=10).__next__))
    with cluster.get_executor() if kind == "dask" else ThreadPoolExecutor(2) as pool:
        sent, submit = [], pool.submit
        monkeypatch.setattr(pool, "submit", lambda work, item: sent.append(work) or submit(work, item))
        far = Mitigator("noisy-mps", shots=20_000, seed=1, pool=pool).solve(Sums())
    assert (sent.count(demand_of_a_copy), sent.count(batch._estimate_by_a_copy)) == (3, 2)
    monkeypatch.setattr(Twin, "runs_in_pool", False)
    assert far.to_dict() == Mitigator("noisy-mps", shots=20_000, seed=1).solve(Sums()).to_dict()


def test_a_subclass_of_the_twin_stays_with_the_caller(monkeypatch):
    callers = []

    class Own(Twin):
        def fit(self, training):
            callers.append(threading.get_ident())
            return super().fit(training)

    monkeypatch.setattr(parallel, "_SLOW_SECONDS", 0)
    with ThreadPoolExecutor(2) as pool:
        Mitigator("noisy-mps", ansatz=Own(), shots=20_000, seed=1, pool=pool).solve(Sums())
    assert callers == [threading.get_ident()] * 4


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda training: pickle.loads(pickle.dumps(training))])
def test_an_ansatz_is_lent_the_pool_and_can_still_copy_its_training_set(copied):
    pools = []

    class Copying(Twin):
        def fit(self, training):
            pools.append(training.experiment.pool)
            return super().fit(copied(training))

    with ThreadPoolExecutor(2) as pool:
        far, near = (
            mitigate(small_circuit(), OBSERVABLE, "noisy-mps", ansatz=ansatz, shots=4000, seed=1, pool=own)
            for ansatz, own in ((Copying(), pool), (Twin(), None))
        )
    assert pools == [pool] and far.value == near.value


def test_the_interval_of_a_sum_of_points_scales_with_its_weights():
    once, twice = (Mitigator("noisy-mps", shots=20_000, seed=1).solve(Sums(weight)) for weight in (1, -2))
    for one, other in zip(once.instances, twice.instances, strict=True):
        assert np.diff(other.interval) == pytest.approx(2 * np.diff(one.interval))


def test_the_fits_of_many_points_are_not_held_together(monkeypatch):
    fit, made, held = Twin.fit, [], []

    def watched(twin, training):
        gc.collect()
        held.append(sum(one() is not None for one in made))
        made.append(weakref.ref(own := fit(twin, training)))
        return own

    monkeypatch.setattr(Twin, "fit", watched)
    Mitigator("noisy-mps", shots=20_000, seed=1).solve(PROBLEM)
    assert held == [0, 0, 0]


def test_a_dask_cluster_gives_the_serial_result_though_a_worker_dies(cluster, tmp_path):
    fatal = Fatal(marker=str(tmp_path / "died"), caller=os.getpid(), max_steps=300)
    assert solve("noisy-mps", cluster.get_executor(), fatal) == solve("noisy-mps", None, fatal)
    assert (tmp_path / "died").exists()

    spread_out, serial = Sampling(), Sampling()
    assert solve(spread_out, cluster.get_executor(), fatal) == solve(serial, None, fatal)
    keys = [request.key for batch in spread_out.batches for request in batch]
    assert keys == [request.key for batch in serial.batches for request in batch]
    assert len(keys) == len(set(keys))

    command = ["run", "ising-qaoa", "--qubits", "4", "--shots", "2000", "--seed", "1", "--json"]
    outputs = [
        CliRunner().invoke(main, command + extra).stdout for extra in ([], ["--scheduler", cluster.scheduler.address])
    ]
    assert outputs[0] == outputs[1] != ""


def test_a_broken_process_pool_loses_nothing(tmp_path):
    fatal = Fatal(marker=str(tmp_path / "died"), caller=os.getpid(), max_steps=300)
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(CDRError, match="cannot be sent"):
            list(spread(lambda item: item, [1, 2], pool))
        assert solve("noisy-mps", pool, fatal) == solve("noisy-mps", None, fatal)
    assert (tmp_path / "died").exists()


def test_one_circuits_long_batches_are_split_over_the_pool():
    class Counting(ThreadPoolExecutor):
        submitted = 0

        def submit(self, function, item):
            self.submitted += 1
            return super().submit(function, item)

    with Counting(2) as pool:
        results = [
            mitigate(
                small_circuit(),
                OBSERVABLE,
                Sampling(),
                generator=CliffordSwap(circuits=20),
                simulator=Costly(),
                seed=1,
                pool=choice,
            )
            for choice in (pool, None)
        ]
    assert pool.submitted == 4
    assert results[0].to_dict() == results[1].to_dict()


def test_workers_do_not_learn_the_noise_of_a_sweep_again_where_that_is_most_of_the_work(monkeypatch):
    """The first fit takes ten seconds, and each of the others two."""
    seconds, fit = [], Twin.fit
    monkeypatch.setattr(Twin, "fit", lambda twin, training: seconds.append(2 if seconds else 10) or fit(twin, training))
    monkeypatch.setattr(parallel, "time", SimpleNamespace(perf_counter=lambda: sum(seconds)))
    circuits = [small_circuit(angle) for angle in (0.3, 0.5, 0.7, 0.9)]
    with ThreadPoolExecutor(2) as pool:
        sent, submit = [], pool.submit
        monkeypatch.setattr(pool, "submit", lambda work, item: sent.append(work) or submit(work, item))
        Mitigator("noisy-mps", shots=40_000, seed=1, pool=pool).mitigate_many(circuits, "IIZ")
    assert len(seconds) >= 4 and batch._estimate_by_a_copy not in sent


def test_a_pool_that_was_shut_down_leaves_the_work_to_the_caller():
    for kind in ThreadPoolExecutor, ProcessPoolExecutor:
        with kind(1) as pool:
            pass
        with pytest.warns(RuntimeWarning, match="takes no work"):
            assert dict(spread(abs, [-1, -2], pool)) == {0: 1, 1: 2}


def test_so_does_one_that_is_shut_down_with_work_in_its_queue():
    pool, queued = ThreadPoolExecutor(1), threading.Event()

    def items():
        yield from range(4)
        queued.set()

    def double(number):
        if threading.current_thread() is not threading.main_thread():
            assert queued.wait(10)
            pool.shutdown(wait=False, cancel_futures=True)
        return 2 * number

    class Numbers(list):
        def __iter__(self):
            return items()

    assert dict(spread(double, Numbers(range(4)), pool)) == {0: 0, 1: 2, 2: 4, 3: 6}
