from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from embcal_core.calibration import Verdict
from embcal_core.geometry import Transform
from embcal_core.measuring.board_fit import fit_board
from embcal_sim.scenes import make_scene
from embcal_sim.truth import (
    face_crossings_mm,
    image_errors,
    measure_pairs,
    observe,
    true_calibration,
    true_observations,
    volume_errors,
)

SCENE = make_scene("array9", seed=2)
IDEAL = SCENE.idealised()


def changed(calibration, name, **fields):
    projector = replace(calibration.projectors[name], **fields)
    return replace(calibration, projectors=calibration.projectors | {name: projector})


def opencv_pixel(lens, world_from_device, point):
    local = world_from_device.inverse().apply([point])
    return cv2.projectPoints(local, np.zeros(3), np.zeros(3), lens.K, lens.D)[0].ravel()


def test_observations_agree_with_opencv():
    observations = true_observations(IDEAL, 3)
    assert len(observations) == 36
    for o in observations:
        camera, projector = IDEAL.cameras[o.camera], IDEAL.projectors[o.projector]
        world_from_camera = IDEAL.poses[3] @ camera.board_from_camera
        assert o.camera_px == pytest.approx(opencv_pixel(camera.lens, world_from_camera, projector.position))
        at = world_from_camera.translation
        assert o.projector_px == pytest.approx(opencv_pixel(projector.lens, projector.world_from_projector, at))


def test_observations_carry_the_noise_asked_for():
    exact, noisy = (observe(SCENE, np.random.default_rng(0), noise) for noise in (0, 0.1))
    offsets = [np.subtract(a.projector_px, b.projector_px) for a, b in zip(exact, noisy, strict=True)]
    assert np.std(offsets) == pytest.approx(0.1, rel=0.1)


def test_a_crossing_is_on_the_face_and_lit_by_the_same_pixel_as_the_camera():
    for o in true_observations(SCENE, 0):
        projector = SCENE.projectors[o.projector]
        crossing = face_crossings_mm(SCENE, o.camera, projector.position)
        assert crossing[2] == pytest.approx(0, abs=1e-9)
        assert projector.project(crossing / 1000) == pytest.approx(o.projector_px)


@pytest.mark.parametrize("name", ["trio", "corner"])
def test_pairs_fit_a_board_to_their_noise(name):
    scene = make_scene(name, poses=1)
    board = fit_board(scene.rig, measure_pairs(scene, np.random.default_rng(0)))
    assert all(0.03 < camera.noise_mm < 0.08 for camera in board.measured.values())


def test_the_truth_is_off_by_the_ripple_alone():
    assert max(image_errors(IDEAL, true_calibration(IDEAL)).values()) < 1e-5
    assert all(0.003 < px < 0.05 for px in volume_errors(SCENE, true_calibration(SCENE)).values())


def test_the_choice_of_world_costs_nothing_and_scale_only_when_scored():
    truth = true_calibration(IDEAL)
    world = Transform(Rotation.from_rotvec([2, -1, 0.5]).as_matrix(), np.array([3.0, -2.0, 1.0]))
    moved, scaled = truth, truth
    for name, projector in truth.projectors.items():
        pose = world @ projector.world_from_projector
        moved = changed(moved, name, world_from_projector=pose)
        scaled = changed(scaled, name, world_from_projector=Transform(pose.rotation, 1.01 * pose.translation))
    assert max(volume_errors(IDEAL, moved).values()) < 1e-4
    assert max(volume_errors(IDEAL, scaled, free_scale=True).values()) < 1e-4
    assert min(volume_errors(IDEAL, scaled).values()) > 0.5


def test_an_error_is_laid_on_the_projector_that_has_it():
    truth = true_calibration(IDEAL)
    lens = truth.projectors["p04"].lens
    wrong = changed(truth, "p04", lens=replace(lens, K=lens.K + np.array([[0, 0, 3], [0, 0, 4], [0, 0, 0]])))
    assert 4 < volume_errors(IDEAL, wrong)["p04"] < 5
    errors = volume_errors(IDEAL, replace(wrong, verdicts=wrong.verdicts | {"p04": Verdict("weak")}))
    assert errors.pop("p04") == pytest.approx(5)
    assert max(errors.values()) < 1e-4


def test_failed_projectors_are_not_scored():
    assert volume_errors(SCENE, replace(true_calibration(SCENE), projectors={})) == {}
