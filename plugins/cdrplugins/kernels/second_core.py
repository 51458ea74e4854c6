"""Has a second process compile the twin's later kernels into the cache, while the caller compiles the first ones.

Nobody waits for it. The caller finds in the cache what is ready by then, and compiles the rest itself.
"""

import atexit
import multiprocessing
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache

from cdrplugins.kernels.threads import usable_cores

_PROGRAM = "from cdrplugins.compile_kernels import the_twin_backwards; the_twin_backwards()"
_IS_SECOND = "CDR_COMPILES_BESIDE"


@cache
def start_compiling(cache_root: str) -> None:
    """Not in a pool's worker, whose other cores are busy. The process ends with the caller at the latest."""
    is_alone = multiprocessing.parent_process() is None and _IS_SECOND not in os.environ
    if usable_cores() < 2 or not is_alone or not sys.executable or getattr(sys, "frozen", False):
        return
    paths = os.pathsep.join(map(str, sys.path))
    environment = os.environ | {"NUMBA_CACHE_DIR": cache_root, "PYTHONPATH": paths, _IS_SECOND: "1"}
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM], env=environment, stdin=quiet, stdout=quiet, stderr=quiet
        )
        atexit.register(_stop, process, os.getpid())


def _stop(process: subprocess.Popen[bytes], caller: int) -> None:
    """Numba renames each file into place, so none is left half written."""
    if os.getpid() == caller:
        process.kill()
        process.wait()
