import traceback
from contextlib import ExitStack

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  # loads both libraries of BLAS
from support.solving import board_points, measured_board, seen

from embcal_core.lenses import Lens
from embcal_core.pipeline import solve
from embcal_core.resources import one_blas_thread
from embcal_sim.loop.offline import take_loop
from embcal_sim.scenes import make_scene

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


def test_no_result_depends_on_where_in_memory_an_array_lies(monkeypatch):
    """As it would with AVX-512, if one of these functions were given a column. See `exp_of_slice`."""
    scene, callers = make_scene("array2", poses=3, camera_width=384), set()
    take, observations, points = take_loop(scene, 0), seen(scene), board_points(scene)
    board = measured_board(scene)

    def watched(function):
        def call(*arguments, **options):
            if any(isinstance(each, np.ndarray) and each.ndim and _has_gaps(each) for each in arguments):
                callers.add(traceback.extract_stack()[-2].line)
            return function(*arguments, **options)

        return call

    for name in ("exp", "expm1", "log", "log1p", "log2", "sin", "cos", "tan", "arcsin", "arccos", "arctan", "arctan2"):
        monkeypatch.setattr(np, name, watched(getattr(np, name)))
    assert take.decode().observations
    solution = solve(scene.rig, observations, board)
    solve(scene.rig, observations, solution.board, earlier=solution.calibration)
    solve(scene.rig, points, method="zhang")
    Lens((9, 9), np.eye(3), np.zeros(4), fisheye=True).project(np.ones((5, 3)))
    assert callers == set()


def _has_gaps(array):
    low, high = (np.lib.array_utils if hasattr(np.lib, "array_utils") else np).byte_bounds(array)
    return high - low > array.nbytes
