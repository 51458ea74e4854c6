import faulthandler
import gc
import os
import signal
import subprocess
import sys
import tempfile
import threading

import pytest
from hypothesis import settings

from cdrplugins.kernels import interpreter
from tests.shared_data import DATA

os.environ["MPLBACKEND"] = "Agg"
# So that AWS's client never looks for an account, on this machine or on the network.
os.environ.update(AWS_EC2_METADATA_DISABLED="true", AWS_ACCESS_KEY_ID="made-up", AWS_SECRET_ACCESS_KEY="made-up")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
# For the differential tests: pytest -m differential --hypothesis-profile long
settings.register_profile("long", deadline=None, max_examples=2000, database=None)
settings.load_profile("seeded")
# Tests run the compiled kernels, whatever the cache holds, unless they ask for the interpreter.
interpreter.budget.steps = 0
SECONDS_TO_EXIT = 120


def pytest_sessionstart():
    """A job in the background inherits a SIGINT that is ignored, and a test would wait for ever for its Ctrl-C."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_unconfigure():
    """`faulthandler_timeout` ends a test that hangs. This ends a process whose exit waits for a thread left behind."""
    yield
    if any(not thread.daemon for thread in threading.enumerate() if thread is not threading.main_thread()):
        faulthandler.dump_traceback_later(SECONDS_TO_EXIT, exit=True, file=sys.__stderr__)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Otherwise every worker would compile every kernel, and its threads would spin on the others' cores."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    subprocess.run([sys.executable, "-m", "cdrplugins.compile_kernels"], check=True)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The imported packages make a million objects, which the garbage collector would otherwise visit all the time."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)
        gc.enable()


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the public data are not beside this checkout; set CDR_DATA to their folder")
    return DATA


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Only a power cut would show the difference. Tests that start a process of their own still sync."""
    monkeypatch.setattr(os, "fsync", os.fstat)


@pytest.fixture(autouse=True)
def rescued_runs_stay_with_the_test(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path_factory.getbasetemp()))
