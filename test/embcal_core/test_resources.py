from contextlib import ExitStack

import pytest
import scipy.linalg  # noqa: F401  # loads both libraries of BLAS

from embcal_core.resources import one_blas_thread

threadpoolctl = pytest.importorskip("threadpoolctl")


def most_threads():
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas")


def test_a_solve_keeps_one_blas_thread_when_a_decoding_that_began_before_it_ends():
    """With more threads, its last digits would differ from those that its recording gives."""
    with threadpoolctl.threadpool_limits(2, "blas"), ExitStack() as decoding:
        decoding.enter_context(one_blas_thread())
        with one_blas_thread():
            decoding.close()
            assert most_threads() == 1
        assert most_threads() == 2
