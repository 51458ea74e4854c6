"""A damaged file may be moved away. What is then left of its run must give the same result for free, or a refusal."""

import shutil
from contextlib import suppress

import numpy as np
import pytest

from cdrframework import CDRError, load_run, mitigate_many
from cdrplugins.executors import FunctionExecutor
from tests.references import Depolarising, exact, small_circuit

REFERENCES = [(small_circuit(0.3), exact(small_circuit(0.3), "ZZI"))]


def top_up(store, shots, device):
    options = {"twirls": 2, "noise_scales": (1,), "references": REFERENCES, "top_up": True, "seed": 1}
    circuits, executor = [small_circuit(0.2), small_circuit(0.6)], FunctionExecutor(device, name="device")
    return mitigate_many(circuits, ["ZZI"], executor, shots=shots, store=store, **options)


def figures(table):
    return [*table.values.ravel(), *table.stds.ravel(), float(table.derive(np.sum).stds), table.shots]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    store = tmp_path_factory.mktemp("store")
    top_up(store, 1200, Depolarising())
    table = top_up(store, 200_000, Depolarising())
    return store, table.results[0][0].provenance["run"], figures(table)


@pytest.mark.parametrize(
    ("lost", "dependants"),
    [
        ("cohorts.json", []),
        ("base.json", []),
        ("run.json", []),
        ("circuits/1/design.npz", []),
        ("circuits/1/training.npz", []),
        ("references.json", ["circuits/0/design.npz"]),
        ("rounds.json", ["result.json", "base.json"]),
    ],
)
def test_a_run_that_has_lost_a_file(finished, tmp_path, lost, dependants):
    original, name, before = finished
    store, device = shutil.copytree(original, tmp_path / "store"), Depolarising()
    (store / "runs" / name / lost).unlink()
    with suppress(CDRError):
        assert figures(load_run(store, name).table) == pytest.approx(before)
    if dependants:
        with pytest.raises(CDRError, match=f"has lost {lost}.*{'.*'.join(dependants)} away too"):
            top_up(store, 200_000, device)
        for path in dependants:
            (store / "runs" / name / path).unlink()
    assert figures(top_up(store, 200_000, device)) == pytest.approx(before) and not device.calls
    assert figures(load_run(store, name).table) == pytest.approx(before)
