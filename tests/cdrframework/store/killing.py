"""Kills runs at random moments and resumes them. A process of its own, so that it may fork."""

import json
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np

from cdrframework import mitigate
from cdrframework.store.files import read_document
from tests.references import OBSERVABLE, Sampling, small_circuit


def run(store):
    executor = Sampling()
    result = mitigate(small_circuit(), OBSERVABLE, executor, shots=4000, twirls=4, seed=1, store=store)
    return result.to_dict(), [request.key for batch in executor.batches for request in batch]


def trial(store, delay):
    child = os.fork()
    if not child:
        signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        signal.setitimer(signal.ITIMER_REAL, delay)
        run(store)
        os._exit(0)
    status = os.waitpid(child, 0)[1]
    if not status:
        return None
    recorded = [entry["key"] for path in store.rglob("measurements/*.npz") for entry in read_document(path).content]
    result, run_again = run(store)
    return {"signal": status & 0x7F, "recorded": recorded, "result": result, "run_again": run_again}


def main(folder):
    run(None)
    started = time.perf_counter()
    undisturbed, keys = run(folder / "undisturbed")
    seconds = time.perf_counter() - started
    rng, trials = np.random.default_rng(1), []
    for attempt in range(200):
        outcome = trial(folder / str(attempt), rng.uniform(1e-4, 1.5 * seconds))
        trials += [outcome] if outcome else []
        if len(trials) == 20:
            break
    print(json.dumps({"undisturbed": undisturbed, "requests": len(keys), "trials": trials}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
