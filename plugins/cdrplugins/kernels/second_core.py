"""Has a second process compile the twin's kernels into the cache, from the last that a run needs to the first.

Nobody waits for it. The caller goes on in Python meanwhile, or compiles the first kernels itself. It may
outlast a short caller by some seconds, so that the next run finds them all.
"""

import multiprocessing
import os
import subprocess
import sys
import threading
from functools import cache

from cdrplugins.kernels.threads import usable_cores

_PROGRAM = "from cdrplugins.compile_kernels import the_twin_backwards; the_twin_backwards()"
_IS_SECOND = "CDR_COMPILES_BESIDE"


@cache
def start_compiling(cache_root: str) -> bool:
    """Whether it could. Not in a pool's worker, whose other cores are busy."""
    is_alone = multiprocessing.parent_process() is None and _IS_SECOND not in os.environ
    if usable_cores() < 2 or not is_alone or not sys.executable or getattr(sys, "frozen", False):
        return False
    paths, quiet = os.pathsep.join(map(str, sys.path)), subprocess.DEVNULL
    environment = os.environ | {"NUMBA_CACHE_DIR": cache_root, "PYTHONPATH": paths, _IS_SECOND: "1"}
    command = [sys.executable, "-P", "-c", _PROGRAM]
    try:
        process = subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return False
    # So that a long-lived caller is not left with a zombie.
    threading.Thread(target=process.wait, daemon=True).start()
    return True
