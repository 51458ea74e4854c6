import os
import shutil
import subprocess
import sys
from unittest.mock import Mock

import pytest

from cdrplugins.kernels.cache_folder import cache_folder
from tests.shared_data import ROOT

CALLEE = "from cdrplugins.kernels.jit import kernel\n@kernel\ndef inner(): return {}\n"
CALLER = "from cdrplugins.callee import inner, kernel\n@kernel\ndef outer(): return inner()\n"


@pytest.fixture
def install(tmp_path):
    package = shutil.copytree(ROOT / "plugins/cdrplugins/kernels", tmp_path / "site/cdrplugins/kernels").parent
    for name, text in {"__init__": "", "callee": CALLEE.format(1), "caller": CALLER}.items():
        (package / f"{name}.py").write_text(text)
    return package


def call(install, cache):
    """The kernel's answer, and whether it came from the cache."""
    code = "from cdrplugins.caller import outer; print(outer(), len(outer.compiled.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
    return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=install.parent, env=environment).split()


def test_an_edit_of_a_kernel_reaches_those_that_call_it_and_the_install_stays_clean(install, tmp_path):
    before = set(install.rglob("*"))
    assert call(install, tmp_path / "cache") == [b"1", b"0"]
    assert call(install, tmp_path / "cache") == [b"1", b"1"]
    (install / "callee.py").write_text(CALLEE.format(2))
    assert call(install, tmp_path / "cache") == [b"2", b"0"]
    assert set(install.rglob("*")) == before


def test_kernels_still_run_where_nothing_can_be_cached(install, tmp_path):
    (tmp_path / "a file").touch()
    assert call(install, tmp_path / "a file") == [b"1", b"0"]
    assert not list(install.rglob("*.nbi"))


@pytest.mark.skipif(os.name != "posix", reason="it hides the home folder in a POSIX way")
def test_without_a_home_kernels_are_not_cached(monkeypatch):
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", Mock(side_effect=KeyError))
    assert cache_folder.__wrapped__("cdrplugins.kernels.jit", "") is None
