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
