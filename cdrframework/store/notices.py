"""Says when a store's judgement of "the same call" matters: no fingerprint can see all that a function does."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from cdrframework.errors import CDRError
from cdrframework.store.files import read_document
from cdrframework.store.folder import Store
from cdrframework.store.run import Run

_LOG = logging.getLogger("cdrframework")
# An optimiser leaves thousands of runs, too many to read again for each new one.
_MOST_RUNS_TO_COMPARE = 50


def announce(store: Store, run: Run, inputs: Mapping[str, Any]) -> None:
    if store.root is None:
        return
    if run.measurements:
        _LOG.warning(
            "Using %d measurements that are stored in %s. If the executor has changed since, use another folder.",
            len(run.measurements),
            store.root,
        )
    elif run.read("run.json") is None:
        for path in islice(store.root.glob("runs/*/run.json"), _MOST_RUNS_TO_COMPARE):
            with suppress(CDRError):
                other = read_document(path).content
                differing = {name for name, value in inputs.items() if other.get(name) != value}
                if differing and differing <= {"executor", "variant"}:
                    _LOG.warning(
                        "Starting a new run in %s: its run %s is the same call, but on an executor with another "
                        "fingerprint.",
                        store.root,
                        path.parent.name,
                    )
                    return
