"""Pins a release. With that release installed: python -m tests.release.record tests/release/COMMIT"""

import itertools
import json
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from cdrframework import CDRError, load_run
from tests.release import calls
from tests.release.later_calls import LATER_CALLS
from tests.release.service import RecordingService
from tests.release.surface import surface


def stop_once_something_is_stored(stage, done, total):
    if stage == "measuring" and total / 3 < done < total:
        raise calls.Interruption


def figures_of(results):
    return [{"value": result.value, "interval": result.interval, "shots": result.shots} for result in results]


def record(way_in, executor, store):
    """An unfinished store, and the finished one that the release makes of it."""
    service = RecordingService(fates={0: ["Completed"], **{job: ["Queued"] for job in range(1, 9)}})
    options = calls.options_of(executor)
    unfinished, finished = store / "unfinished", store / "finished"
    with suppress(calls.Interruption, CDRError):
        stop = {} if executor == "ibm" else {"progress": stop_once_something_is_stored}
        calls.WAYS_IN[way_in](calls.executor_of(executor, service), options | stop | {"store": unfinished})
    assert list(unfinished.glob("runs/*/measurements/*")) and not list(unfinished.glob("runs/*/result.json"))
    shutil.copytree(unfinished, finished)
    for job in service.jobs.values():
        job.states = ["Completed"]
    results = calls.WAYS_IN[way_in](calls.executor_of(executor, service), options | {"store": finished})
    return {
        "results": figures_of(results),
        "linear": [one.value for one in load_run(finished).refit("linear").results],
        "submissions": service.submissions,
    }


def main(folder):
    (folder / "surface.json").write_text(json.dumps(surface(), sort_keys=True) + "\n")
    with tempfile.TemporaryDirectory() as name:
        stores = Path(name) / "stores"
        for way_in, executor in itertools.product(calls.WAYS_IN, calls.EXECUTORS):
            store = stores / f"{way_in}-{executor}"
            expected = record(way_in, executor, store)
            (store / "expected.json").write_text(json.dumps(expected))
        for kind, call in LATER_CALLS.items():
            expected = {"results": figures_of(call(stores / kind / "finished"))}
            (stores / kind / "expected.json").write_text(json.dumps(expected))
        value = calls.by_command(Path(name), stores / "command" / "finished")
        (stores / "command" / "expected.json").write_text(json.dumps(value))
        shutil.make_archive(str(folder / "stores"), "zip", stores)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
