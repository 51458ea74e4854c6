import os
import subprocess
import sys

from threadpoolctl import threadpool_limits

from cdrplugins.kernels import threads


def blas_threads():
    return {one["num_threads"] for one in threads._controller().select(user_api="blas").info()}


def test_the_blas_limit_lasts_until_its_last_user_leaves():
    with threadpool_limits(2, "blas"):
        first, second = threads.single_threaded_blas(), threads.single_threaded_blas()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = blas_threads()
        second.__exit__(None, None, None)
        assert during == {1} and 2 in blas_threads()


def test_it_also_holds_for_scipy_if_that_is_imported_later():
    code = """
from threadpoolctl import threadpool_info
from cdrplugins.kernels.threads import single_threaded_blas
with single_threaded_blas():
    import scipy.linalg
    assert {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"} == {1}
"""
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}, check=True)
