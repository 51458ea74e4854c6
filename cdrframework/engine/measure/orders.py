"""What a run notes as it sends each order: the device as it was then, and the time that it should take."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cdrframework.extension.executor import NoisyExecutor, Request
from cdrframework.extension.returns import returned
from cdrframework.store.files import Document
from cdrframework.store.fingerprint import digest
from cdrframework.store.run import Run

_PATH = "orders.json"


def note_order(run: Run, executor: NoisyExecutor, requests: Sequence[Request], missing: Sequence[Request]) -> None:
    """An order that is resumed keeps the note from when it first paid for something."""
    stored, paid = run.read(_PATH), len(run.measurements) + len(run.notes)
    if stored is None and paid:
        # It was begun without these notes, perhaps under another calibration.
        return
    content, name = _content(run), digest([request.key for request in requests])
    if name in content["orders"] and content["orders"][name]["paid_before"] != paid:
        return
    order = {
        "paid_before": paid,
        "requests": len(missing),
        "qpu_seconds": _seconds(executor, missing),
        "device": dict(returned(executor, "executor.describe_device", executor.describe_device())),
    }
    run.write(_PATH, Document(content | {"orders": content["orders"] | {name: order}}))


def inherit_orders(run: Run, base: Run) -> None:
    """A top-up has the shots of its base, and so rests on those jobs too."""
    run.write(_PATH, Document(_content(base) | {"earlier_jobs": _job_ids(base)}))


def account_of_orders(run: Run) -> dict[str, Any]:
    """For the provenance. There is a device time only if every measurement's order has an estimate."""
    orders = list(_content(run)["orders"].values())
    devices, seconds = [order["device"] for order in orders], [order["qpu_seconds"] for order in orders]
    is_whole = sum(order["requests"] for order in orders) >= len(run.measurements)

    def agreed(key: str) -> Any:
        facts = {device.get(key) for device in devices}
        return facts.pop() if len(facts) == 1 else None

    return {
        "device": agreed("name"),
        "is_simulated": agreed("is_simulated"),
        "is_decoupled": agreed("is_decoupled") if is_whole else None,
        "calibrations": sorted({device["calibrated"] for device in devices if device.get("calibrated")}),
        "job_ids": _job_ids(run),
        "shots": int(sum(measurement.shots for measurement in run.measurements.values())),
        "qpu_seconds": math.fsum(seconds) if is_whole and None not in seconds else None,
    }


def _content(run: Run) -> dict[str, Any]:
    stored = run.read(_PATH)
    return dict(stored.content) if stored else {"orders": {}, "earlier_jobs": []}


def _seconds(executor: NoisyExecutor, requests: Sequence[Request]) -> float | None:
    """Only a plan depends on the estimate. A run goes ahead without one."""
    try:
        seconds = float(returned(executor, "executor.qpu_seconds", executor.qpu_seconds(requests)))
    except Exception:
        return None
    return seconds if math.isfinite(seconds) else None


def _job_ids(run: Run) -> list[str]:
    """A job that only has its note's name never reached a provider."""
    jobs = [
        str(note["job_id"])
        for name, note in run.notes.items()
        if isinstance(note, Mapping) and note.get("job_id") not in (None, name) and not note.get("has_failed")
    ]
    # Amazon joins a job's tasks with semicolons, and the path before each id names the account.
    ids = {task.rpartition("/")[2] for job in jobs for task in job.split(";")}
    return sorted({*ids, *_content(run)["earlier_jobs"]})
