import errno
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cdrframework import CDRError, Mitigator, list_runs, load_run, mitigate
from cdrframework.store import files
from cdrframework.store.folder import writing
from cdrplugins.executors import FunctionExecutor, NoisyMPS
from cdrplugins.generators import MCMC, CliffordSwap
from cdrplugins.problems import SommaQPE
from tests.references import OBSERVABLE, Depolarising, Sampling, exact, exact_means, small_circuit
from tests.shared_data import ROOT


def run(executor, store, **options):
    return mitigate(small_circuit(), OBSERVABLE, executor, **{"shots": 4000, "store": store, **options})


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != "lock"}


@pytest.mark.parametrize("options", [{}, {"seed": 1}, {"generator": MCMC(max_steps=300)}, {"twirls": 4}])
def test_the_same_call_runs_only_what_is_missing(tmp_path, options):
    dying, healthy, idle = Depolarising(fails_at=7), Depolarising(), Depolarising()
    with pytest.raises(ConnectionError):
        run(dying, tmp_path, **options)
    with pytest.raises(CDRError, match="no finished run"):
        load_run(tmp_path)
    result = run(healthy, tmp_path, **options)
    assert dying.shots + healthy.shots == result.shots
    assert result.value == pytest.approx(exact(small_circuit(), OBSERVABLE))
    assert run(idle, tmp_path, **options).to_dict() == result.to_dict() == load_run(tmp_path).results[0].to_dict()
    assert not idle.calls


def test_without_a_store_paid_shots_are_rescued():
    dying, healthy = Depolarising(fails_at=7), Depolarising()
    with pytest.raises(ConnectionError) as failure:
        run(dying, None)
    folder = re.search(r"saved in (\S+)\. ", failure.value.__notes__[0])[1]
    assert run(healthy, folder).shots == dying.shots + healthy.shots


def test_a_problem_resumes_without_a_seed_and_is_refitted_without_a_device(tmp_path):
    problem, executor = SommaQPE(times=3, instances=2), Sampling()
    first = Mitigator(executor, shots=600, store=tmp_path).solve(problem)
    linear = Mitigator(executor, shots=600, store=tmp_path, ansatz="linear").solve(problem)
    assert len(executor.batches) == 1
    stored = load_run(tmp_path)
    assert stored.solution.to_dict() == linear.to_dict()
    for refitted, original in zip(stored.refit("twin").solution.instances, first.instances, strict=True):
        assert refitted.mitigated == pytest.approx(original.mitigated, abs=1e-12)
    assert stored.inputs["versions"]["numpy"] == np.__version__


def with_fidelity(fidelity):
    return lambda circuit, paulis, shots: fidelity * exact_means(circuit, paulis)


def test_other_inputs_never_get_old_data(tmp_path):
    calls = [
        lambda: run(Depolarising(), tmp_path),
        lambda: run(Depolarising(0.7), tmp_path),
        lambda: run(Depolarising(), tmp_path, seed=0),
        lambda: run(Depolarising(), tmp_path, shots=4001),
        lambda: run(Depolarising(), tmp_path, generator=CliffordSwap(kept=1)),
        lambda: run(Depolarising(), tmp_path, generator=CliffordSwap(kept=2)),
        lambda: mitigate(small_circuit(0.4 + 1e-12), OBSERVABLE, Depolarising(), shots=4000, store=tmp_path),
        lambda: mitigate(small_circuit(), 2 * OBSERVABLE, Depolarising(), shots=4000, store=tmp_path),
        lambda: run(with_fidelity(0.9), tmp_path),
        lambda: run(with_fidelity(0.8), tmp_path),
        lambda: run(FunctionExecutor(with_fidelity(0.8), name="tuesday"), tmp_path),
        lambda: run(NoisyMPS(), tmp_path),
        lambda: run(NoisyMPS(alpha=0.5), tmp_path),
        lambda: run(NoisyMPS("fake_manila"), tmp_path),
        lambda: run(NoisyMPS("fake_lima"), tmp_path),
    ]
    for _ in range(2):
        for call in calls:
            call()
        assert len(list_runs(tmp_path)) == len(calls)
    with pytest.raises(CDRError, match="Name one"):
        load_run(tmp_path)


@pytest.mark.parametrize("pattern", ["store.json", "run.json", "design.npz", "training.npz", "measurements/*.npz"])
@pytest.mark.parametrize("harm", ["cut", "flip", "empty"])
def test_a_damaged_file_is_named_and_costs_nothing(tmp_path, pattern, harm):
    run(Depolarising(), tmp_path, shots=300)
    path = next(tmp_path.rglob(pattern))
    data = bytearray(path.read_bytes())
    data[100 if path.suffix == ".npz" else len(data) // 2] ^= 1
    path.write_bytes({"cut": data[:40], "flip": data, "empty": b""}[harm])
    before, device = contents(tmp_path), Depolarising()
    for attempt in (lambda: run(device, tmp_path, shots=300), lambda: load_run(tmp_path)):
        with pytest.raises(CDRError, match=f"{path.name} is damaged"):
            attempt()
    assert (contents(tmp_path), device.calls) == (before, [])


def test_moving_a_damaged_file_away_repeats_only_its_part(tmp_path):
    run(Depolarising(), tmp_path)
    next(tmp_path.rglob("measurements/*.npz")).unlink()
    with pytest.raises(CDRError, match="lost measurements"):
        load_run(tmp_path)
    next(tmp_path.rglob("training.npz")).unlink()
    device = Depolarising()
    run(device, tmp_path)
    assert len(device.calls) == 1


def test_a_pickle_is_never_loaded(tmp_path):
    run(Depolarising(), tmp_path, shots=300)
    np.savez(next(tmp_path.rglob("training.npz")), content=np.array([{}], dtype=object))
    with pytest.raises(CDRError, match="damaged"):
        load_run(tmp_path)


def test_a_newer_format_and_a_second_process_are_refused(tmp_path):
    hold = f"from filelock import FileLock; lock = FileLock({str(tmp_path / 'lock')!r}); "
    hold += "lock.acquire(); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(CDRError, match="in use by another process"):
            run(Depolarising(), tmp_path)
        other.kill()
    with writing(tmp_path):
        (tmp_path / "store.json").write_text('{"format": 2}')
    with pytest.raises(CDRError, match="newer"):
        run(Depolarising(), tmp_path)


def test_a_full_disk_costs_no_data(tmp_path, monkeypatch):
    store, first, second, third = tmp_path / "store", Depolarising(), Depolarising(), Depolarising()
    replace = os.replace

    def filling_up(source, target):
        if len(first.calls) >= 5 and store in Path(target).parents:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(files.os, "replace", filling_up)
        with pytest.raises(CDRError, match="No space left") as failure:
            run(first, store)
    assert not list(store.rglob("*.part"))
    run(second, store)
    run(third, re.search(r"saved in (\S+)\. ", failure.value.__notes__[0])[1])
    assert (len(first.calls), len(second.calls) - len(third.calls)) == (5, 1)


def test_a_run_killed_at_twenty_random_moments_resumes_to_the_undisturbed_result(tmp_path):
    command = [sys.executable, "-m", "tests.cdrframework.store.killing", str(tmp_path)]
    outcome = json.loads(subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout)
    assert len(outcome["trials"]) == 20
    for trial in outcome["trials"]:
        assert trial["signal"] == signal.SIGKILL
        assert trial["result"] == outcome["undisturbed"]
        assert not set(trial["recorded"]) & set(trial["run_again"])
        assert len(trial["recorded"]) + len(trial["run_again"]) == outcome["requests"]
    assert len({len(trial["recorded"]) for trial in outcome["trials"]}) >= 5


def test_the_format_1_fixture_opens_whole(tmp_path):
    store = shutil.copytree(Path(__file__).parent / "format1", tmp_path / "store")
    stored = load_run(store)
    (instance,) = stored.solution.instances
    (result,) = stored.results
    assert (instance.exact, instance.noisy, instance.mitigated) == pytest.approx((-6.240954, -6.072751, -5.882048))
    assert sum(one.shots for one in stored.measurements.values()) == result.shots == 1824
    assert result.training.levels.shape == (6, 2, 5)
    # These come from the raw bits and the twirls' signs, and not from the stored result.
    assert result.training.target[0] @ result.training.coefficients == pytest.approx(instance.noisy)
    assert stored.refit("linear").solution.instances[0].mitigated == pytest.approx(instance.mitigated)


def test_delays_that_differ_only_in_their_unit_are_other_circuits(tmp_path):
    for unit in ("ns", "us"):
        circuit = small_circuit()
        circuit.delay(64, 0, unit)
        mitigate(circuit, "IIZ", Depolarising(), shots=300, store=tmp_path)
    assert len(list_runs(tmp_path)) == 2
