import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from rpdsl.backends.threads import one_blas_thread


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_limit_lasts_until_the_last_solve_leaves():
    with threadpool_limits(2, user_api="blas"):
        before = counts()
        with one_blas_thread:
            with one_blas_thread:
                pass
            assert counts() <= {1}
        assert counts() == before
