from dataclasses import replace

import numpy as np
import pytest
from support.solving import board_points, bumped, measured_board, outcomes, scene_of, seen, solved

from embcal_core.formats.measurements_csv import read_measurements
from embcal_core.formats.rig_yaml import read_rig
from embcal_core.pipeline import solve
from embcal_core.solving.methods import METHODS
from embcal_sim.scene import Bump
from embcal_sim.scenes import random_scene
from embcal_sim.truth import volume_errors


def zhang(scene, measurements, board=None):
    return solve(scene.rig, measurements, board, "zhang").calibration


def test_compensation_helps_and_four_points_a_pose_are_never_good():
    scene = scene_of("trio")
    plain = zhang(scene, seen(scene))
    assert set(outcomes(plain).values()) == {"weak uncompensated"}
    assert 1.5 < max(volume_errors(scene, plain).values()) < 30
    assert max(projector.rms_px for projector in plain.projectors.values()) < 0.6
    for board in (measured_board(scene), solved("trio").board):
        compensated = zhang(scene, seen(scene), board)
        assert set(outcomes(compensated).values()) == {"weak too_few_points"}
        assert max(volume_errors(scene, compensated).values()) < 1


@pytest.mark.parametrize("seed", range(3))
def test_any_roll_and_a_principal_point_outside_the_image(seed):
    scene = random_scene(seed, count=6)
    calibration = zhang(scene, board_points(scene))
    for name, true in scene.projectors.items():
        np.testing.assert_allclose(calibration.projectors[name].lens.K, true.lens.K, atol=0.02 * true.lens.K[0, 0])
    assert max(volume_errors(scene, calibration).values()) < 1


def test_eight_cameras_on_two_faces():
    scene = scene_of("corner")
    board = solve(scene.rig, seen(scene)).board
    errors = volume_errors(scene, zhang(scene, seen(scene), board), free_scale=True)
    assert len(errors) == 3
    assert max(errors.values()) < 0.5


def test_a_projector_that_missed_the_first_pose_is_placed_by_the_others():
    scene = scene_of("trio")
    calibration = zhang(scene, [p for p in board_points(scene) if (p.projector, p.pose) != ("left", "pose_00")])
    position = calibration.projectors["left"].world_from_projector.translation
    np.testing.assert_allclose(position, scene.projectors["left"].position, atol=0.01)


def test_projectors_that_disagree_about_the_poses_are_not_good():
    scene = scene_of("trio")
    assert outcomes(zhang(scene, board_points(scene)))["left"] == "good"
    assert outcomes(zhang(scene, board_points(bumped(scene, Bump("left", 4, (0.1, 0, 0))))))["left"] != "good"


@pytest.mark.parametrize("method", METHODS)
def test_points_whose_y_runs_down_give_the_same_lens_with_a_warning(method):
    scene = scene_of("close")
    points = board_points(scene)
    flipped = [replace(point, board_mm=(point.board_mm[0], -point.board_mm[1])) for point in points]
    upright, behind = (solve(scene.rig, each, method=method).calibration for each in (points, flipped))
    assert set(outcomes(behind).values()) == {"weak mirrored"}
    np.testing.assert_allclose(behind.projectors["left"].lens.K, upright.projectors["left"].lens.K, atol=2)


@pytest.mark.parametrize("method", METHODS)
def test_a_real_projector(method, real_data):
    rig = read_rig(real_data / "real-points" / "rig.yaml")
    points = read_measurements(real_data / "real-points" / "points.csv", rig)
    calibration = solve(rig, points, method=method).calibration
    projector = calibration.projectors["xga"]
    assert projector.rms_px <= 0.21
    assert projector.lens.K[0, 0] == pytest.approx(1893.0, rel=0.01)
    assert projector.lens.K[1, 2] == pytest.approx(850.1, abs=20)
    assert len(calibration.dropped) < 0.05 * len(points)
