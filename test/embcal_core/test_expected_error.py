"""The error to expect of a calibration whose file says little."""

from dataclasses import replace

import numpy as np
import pytest

from embcal_core.expected_error import GOOD_PX, expected_px, wary_weights
from embcal_core.geometry import Transform
from embcal_sim.scenes import make_scene
from embcal_sim.truth import true_calibration


@pytest.mark.parametrize("origin", [(431250, 5412858, 313), (0, 0, 5e6), (30, 0, 0)])
def test_a_far_origin_is_not_taken_for_the_boards_place(origin):
    far = Transform(translation=np.array(origin, float))
    calibration = true_calibration(make_scene("trio", poses=1).with_truss_move(["left", "middle", "right"], far))
    calibration = replace(calibration, world_from_board={}, scale_sigma=1e-7)
    points = far.apply([(0, 0, 0), (0.2, 0.1, -1)])
    assert expected_px(calibration, "left", points) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("chance", "is_good"), [(1 / 100, False), (1 / 700, False), (1 / 800, True)])
def test_a_whole_pixel_must_be_most_unlikely_for_a_good_grade(chance, is_good):
    squares = np.array([0.1, 1.0]) ** 2
    assert (wary_weights(np.array([1 - chance, chance]), squares) @ squares < GOOD_PX**2) == is_good
