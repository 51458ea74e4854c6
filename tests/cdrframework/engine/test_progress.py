import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby

import numba
import pytest

from cdrframework import Instance, Mitigator, ProblemSpec, Task
from cdrframework.engine import parallel, progress
from cdrframework.testing.reference import Depolarising, Rescaling
from tests.references import small_circuit
from tests.release.test_plugins import StateVector, UniformSwap


class Scan(ProblemSpec):
    def build(self, rng):
        return [Instance([Task(small_circuit(angle), "IIZ")]) for angle in (0.2, 0.4, 0.6)]


class Pooled(Rescaling):
    runs_in_pool = True


def mitigator(shown, ansatz=None, pool=None):
    plugins = {"generator": UniformSwap(), "simulator": StateVector(), "ansatz": ansatz or Pooled(circuits=2)}
    return Mitigator(Depolarising(), **plugins, shots=1000, seed=1, pool=pool, progress=shown)


def by_stage(reports):
    return [(stage, [report[1:] for report in own]) for stage, own in groupby(reports, key=lambda report: report[0])]


@pytest.mark.parametrize("workers", [0, 2])
def test_every_stage_counts_from_nothing_to_its_total(workers, monkeypatch):
    monkeypatch.setattr(parallel, "_SLOW_SECONDS", 0)
    reports = []
    with ThreadPoolExecutor(2) as pool:
        scanning = mitigator(lambda *report: reports.append(report), pool=pool if workers else None)
        scanning.plan(Scan()), scanning.solve(Scan())
    stages = by_stage(reports)
    assert " ".join(stage for stage, _ in stages) == (
        "building designing counting rehearsing "
        "building designing training preparing measuring reading fitting combining"
    )
    for stage, steps in stages:
        total = {"building": 1, "counting": 1, "rehearsing": 1, "preparing": 1, "measuring": 9}.get(stage, 3)
        assert steps == [(done, total) for done in range(total + 1)], stage


class Compiling(Rescaling):
    """Compiles one kernel that calls another, in a thread."""

    def needs(self, outline):
        inner = numba.njit(lambda: 1)
        (thread := threading.Thread(target=numba.njit(lambda: inner()))).start()
        thread.join()
        return super().needs(outline)


def test_a_kernel_that_is_compiled_is_reported_within_its_stage():
    reports = []
    mitigator(lambda *report: reports.append(report), Compiling(circuits=2)).mitigate(small_circuit(), "IIZ")
    assert by_stage(reports)[:4] == [
        ("designing", [(0, 1)]),
        ("compiling kernels", [(0, 1), (1, 1)]),
        ("designing", [(1, 1)]),
        ("training", [(0, 1), (1, 1)]),
    ]


def test_a_bar_appears_while_one_step_is_under_way_and_a_quick_stage_has_none(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_WORTH_A_BAR", 0.05)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    threads, shown, deadline = set(threading.enumerate()), "", time.monotonic() + 20
    with progress.reporting(True) as report:
        report("building", 0, 1), report("designing", 0, 1), report("compiling kernels", 2, 3)
        while "2 so far" not in shown and time.monotonic() < deadline:
            time.sleep(0.05)
            shown += capsys.readouterr().err
    assert "designing:   0%" in shown and "compiling kernels, 2 so far" in shown and "building" not in shown
    assert {type(thread).__name__ for thread in set(threading.enumerate()) - threads} <= {"TMonitor"}
