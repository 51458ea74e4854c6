import errno
import os
import stat
from unittest.mock import Mock

import pytest

from cdrframework import CDRError, Mitigator, load_run, mitigate
from tests.references import Depolarising, small_circuit


def failing_sync(code, is_failing):
    def fsync(descriptor):
        if is_failing(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    return fsync


@pytest.mark.parametrize(("code", "kind"), [(errno.EINVAL, stat.S_ISDIR), (errno.ENOTSUP, stat.S_ISREG)])
def test_a_file_system_that_does_not_offer_syncing_holds_a_store(monkeypatch, tmp_path, code, kind):
    monkeypatch.setattr(os, "fsync", failing_sync(code, kind))
    result = mitigate(small_circuit(), "ZZI", Depolarising(), ansatz="linear", twirls=0, store=tmp_path)
    assert load_run(tmp_path).results[0].value == result.value


def test_a_sync_that_fails_is_a_failed_write(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "fsync", failing_sync(errno.EIO, stat.S_ISREG))
    with pytest.raises(CDRError, match="Cannot write"):
        mitigate(small_circuit(), "ZZI", Depolarising(), store=tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="it hides the home folder in a POSIX way")
def test_a_store_in_a_home_that_does_not_exist_is_refused(monkeypatch):
    monkeypatch.delenv("HOME")
    monkeypatch.setattr("pwd.getpwuid", Mock(side_effect=KeyError))
    with pytest.raises(CDRError, match="no home folder"):
        Mitigator("noisy-mps", store="~/runs")
