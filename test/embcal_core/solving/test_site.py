"""Calibration where nothing holds still. The truth is each projector as it stands at the last pose."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.solving import board_points, measured_board, outcomes, scene_of, seen, solved

from embcal_core.causes.projector import Bumped, Drifted
from embcal_core.geometry import Transform
from embcal_core.pipeline import solve
from embcal_core.solving.model import site_terms
from embcal_core.solving.model.site import rough_lenses
from embcal_sim.scene import Site
from embcal_sim.scenes import random_scene
from embcal_sim.site import FACE_UP, USUAL_SITE, at_pose, on_site
from embcal_sim.truth import volume_errors


def assert_good_and_honest(scene, calibration, px):
    assert set(outcomes(calibration).values()) == {"good"}
    assert not calibration.dropped
    assert not any(verdict.find(Bumped) for verdict in calibration.verdicts.values())
    errors = volume_errors(scene, calibration, free_scale=calibration.scale_source == "drawing")
    assert max(errors.values()) < px
    ratios = [error / calibration.projectors[name].uncertainty.volume_px for name, error in errors.items()]
    assert 0.3 < np.median(ratios) < 1.8


@pytest.mark.parametrize(
    ("name", "down", "measured"),
    [("trio", (0, -1, 0), True), ("trio", FACE_UP, False), ("hall", (0, -1, 0), False), ("array9", FACE_UP, True)],
)
def test_a_usual_site(name, down, measured):
    scene = on_site(scene_of(name, seed=2), replace(USUAL_SITE, down=down))
    calibration = solve(scene.rig, seen(scene), measured_board(scene) if measured else None).calibration
    assert_good_and_honest(scene, calibration, 0.2)


@pytest.mark.parametrize(
    "site",
    [Site(sag_um=150, decentre_um=20), Site(bend_mrad=4), Site(pupil_travel_mm=40), Site(vibration_px=0.15)],
    ids=["sag", "bend", "pupil", "vibration"],
)
def test_each_effect_at_three_times_the_usual(site):
    scene = on_site(scene_of("trio", seed=3), site)
    assert_good_and_honest(scene, solve(scene.rig, seen(scene)).calibration, 0.25)


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_a_short_throw_does_not_depend_on_the_rough_lens_by_which_its_pupil_travels(factor, monkeypatch):
    monkeypatch.setattr(site_terms, "rough_lenses", lambda optics: rough_lenses(optics) * (factor, factor, 1, 1))
    scene = on_site(random_scene(11902, 5, count=6), Site(pupil_travel_mm=40))
    assert scene.projectors["p02"].lens.K[0, 0] < 0.55 * scene.projectors["p02"].lens.resolution[0]
    assert max(volume_errors(scene, solve(scene.rig, seen(scene)).calibration, free_scale=True).values()) < 0.3


def test_drift_is_taken_out_and_told_with_its_size():
    scene = on_site(scene_of("array6"), Site(drift_px=2.0))
    calibration = solve(scene.rig, seen(scene)).calibration
    assert_good_and_honest(scene, calibration, 0.15)
    first, last = ([each.project([0, 0, 0]) for each in at_pose(scene, p).projectors.values()] for p in (0, 7))
    drifts = np.subtract(first, last)
    against_the_others = np.linalg.norm(drifts - np.median(drifts, axis=0), axis=1)  # the fit trusts the steady ones
    for verdict, true_px in zip(calibration.verdicts.values(), against_the_others, strict=True):
        told = verdict.find(Drifted)
        assert (told.px if told else 0) == pytest.approx(true_px, abs=0.6)
    assert against_the_others.max() > 2


def test_projectors_that_stood_still_are_not_said_to_drift():
    assert not any(verdict.find(Drifted) for verdict in solved("array9").calibration.verdicts.values())


def test_a_board_solved_upright_serves_face_up():
    upright = on_site(scene_of("trio"))
    board = solve(upright.rig, seen(upright), measured_board(upright)).board
    scene = on_site(scene_of("trio", seed=7, poses=5, board_seed=0), replace(USUAL_SITE, down=FACE_UP))
    assert_good_and_honest(scene, solve(scene.rig, seen(scene), board).calibration, 0.2)


def test_a_board_file_serves_after_its_lenses_were_set_out_of_focus():
    scene = scene_of("trio", seed=7, poses=4, board_seed=0)
    longer = {name: replace(c.lens, K=c.lens.K @ np.diag([1.017, 1.017, 1])) for name, c in scene.cameras.items()}
    scene = replace(scene, cameras={name: replace(c, lens=longer[name]) for name, c in scene.cameras.items()})
    for board in (solved("trio").board, measured_board(scene_of("trio"))):
        assert_good_and_honest(scene, solve(scene.rig, seen(scene), board).calibration, 0.15)


@pytest.mark.parametrize(("seed", "splay_deg"), [(3, -2.3), (7, -2.7), (1, 2.0)])
def test_a_ring_closes_though_cameras_glued_askew_spoil_the_parallax(seed, splay_deg):
    def splayed(camera):
        pose = camera.board_from_camera
        outwards = np.cross([0, 0, 1], pose.translation) / np.linalg.norm(pose.translation)
        turn = Rotation.from_rotvec(splay_deg * outwards, degrees=True).as_matrix()
        return replace(camera, board_from_camera=Transform(turn @ pose.rotation, pose.translation))

    scene = scene_of("ring", seed, poses=30)
    scene = replace(scene, cameras={name: splayed(camera) for name, camera in scene.cameras.items()})
    calibration = solve(scene.rig, seen(scene)).calibration
    assert set(outcomes(calibration).values()) <= {"good", "weak imprecise"}
    assert not calibration.dropped
    assert not any(verdict.find(Bumped) or verdict.find(Drifted) for verdict in calibration.verdicts.values())
    assert max(volume_errors(scene, calibration, free_scale=True).values()) < 0.7


@pytest.mark.parametrize("method", ["joint", "zhang"])
def test_the_published_poses_are_the_best_for_the_published_lens(method):
    """A target that is printed slightly awry is taken for ripple, which the published lens does not have."""
    scene = scene_of("array1", poses=5)
    points = [replace(p, board_mm=(p.board_mm[0] + 1e-3 * p.board_mm[1], p.board_mm[1])) for p in board_points(scene)]
    calibration = solve(scene.rig, points, method=method).calibration
    projector, published, best = calibration.projectors["p00"], [], []
    for name, pose in calibration.world_from_board.items():
        on_board = np.array([[*p.board_mm, 0] for p in points if p.pose == name]) / 1e3
        pixels = np.array([p.projector_px for p in points if p.pose == name])
        _, turn, shift = cv2.solvePnP(on_board, pixels, projector.lens.K, projector.lens.D)
        best.extend(cv2.projectPoints(on_board, turn, shift, projector.lens.K, projector.lens.D)[0][:, 0] - pixels)
        published.extend(projector.project(pose.apply(on_board)) - pixels)
    assert np.linalg.norm(published) == pytest.approx(np.linalg.norm(best), rel=1e-3)
    assert projector.rms_px == pytest.approx(np.linalg.norm(published) / np.sqrt(len(points)), rel=1e-3)
    assert np.array_equal(calibration.world_from_board["pose_00"].matrix, np.eye(4))
