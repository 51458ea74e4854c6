"""Refuses a simulation that this process could not hold, before it starts."""

import math
import os
from contextlib import suppress
from pathlib import Path

from cdrframework import CDRError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(size: int, what: str, cure: str) -> None:
    """`size` is in bytes."""
    if size > (most := most_memory()):
        needed = f"{size / 1e9:.3g} GB" if size < 1e30 else "more than any computer has"
        raise CDRError(f"{what} needs {needed}, and this process may have {most / 1e9:.3g} GB of memory. {cure}")


def most_memory() -> float:
    """The least of the machine's, its container's and the process's own limit."""
    limits = [math.inf]
    with suppress(ImportError, ValueError, OSError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)
