from dataclasses import replace

import numpy as np
import pytest

from embcal_core.alignment.homographies import align
from embcal_core.alignment.images import fit_inside, overlap_checkerboard, warp_to_board
from embcal_core.causes.alignment import TooFewCameras
from embcal_core.errors import EmbcalError
from embcal_core.formats.alignment_yaml import read_alignment, write_alignment
from embcal_core.geometry import apply_homography
from embcal_core.measurements import BoardPoint
from embcal_core.measuring.board_fit import fit_board
from embcal_core.pipeline import solve
from embcal_sim.parts import glue_camera
from embcal_sim.scenes import make_scene, random_scene
from embcal_sim.truth import measure_pairs, observe

GRID_MM = np.mgrid[-100:101:50, -60:61:30].reshape(2, -1).T
TRIO = make_scene("trio", poses=2)
TILTED = np.array([[0.5, 0.1, 150], [0.12, -0.45, 110], [2e-4, -3e-4, 1]])


def measured(scene):
    rng = np.random.default_rng(0)
    return observe(scene, rng, 0.01), fit_board(scene.rig, measure_pairs(scene, rng))


def error_px(scene, alignment, pose_index=0):
    points = scene.poses[pose_index].apply(np.insert(GRID_MM, 2, 0, axis=1) / 1000)
    misses = [
        apply_homography(H, GRID_MM) - scene.projectors[n].project(points) for n, H in alignment.homographies.items()
    ]
    return np.sqrt(np.sum(np.square(misses), axis=-1).mean())


def moved(observations, camera, projector, shift):
    chosen = (camera, projector)
    return [
        replace(o, projector_px=tuple(np.add(o.projector_px, shift))) if (o.camera, o.projector) == chosen else o
        for o in observations
    ]


def test_a_measured_board_aligns_an_array_and_an_unmeasured_one_says_what_it_costs():
    scene = make_scene("array25", poses=1)
    observations, board = measured(scene)
    good, weak = align(scene.rig, observations, board), align(scene.rig, observations)
    assert {v.grade for v in good.verdicts.values()} == {"good"} and error_px(scene, good) < 0.05
    assert {v.cause for v in weak.verdicts.values()} == {"unmeasured_board"} and 0.2 < error_px(scene, weak) < 2


def test_another_boards_file_leaves_none_good_although_those_straight_ahead_fit():
    scene, other = (make_scene("array9", seed, poses=1) for seed in (4, 14))
    alignment = align(scene.rig, measured(scene)[0], measured(other)[1])
    assert {v.cause for v in alignment.verdicts.values()} == {"inconsistent", "board_in_doubt"}


def test_a_solve_does_not_tell_where_the_face_is():
    scene = make_scene("trio", poses=5)
    observations, board = measured(scene)
    for known, grade in ((None, "weak"), (board, "good")):
        alignment = align(scene.rig, observations, solve(scene.rig, observations, known).board)
        assert {v.grade for v in alignment.verdicts.values()} == {grade}
        assert (error_px(scene, alignment) < 0.1) == (grade == "good")


@pytest.mark.parametrize("seed", range(6))
def test_no_false_alarm_at_any_roll_throw_or_tilt(seed):
    scene = random_scene(seed, poses=2, count=6)
    alignment = align(scene.rig, *measured(scene), pose="pose_01")
    assert len(alignment.homographies) == 6 and error_px(scene, alignment, 1) < 0.3


@pytest.mark.parametrize("shift", [(16, 0), (0, -16), (-64, 0), (0, 512)])
def test_a_wrong_pixel_among_four_fails_only_its_projector(shift):
    observations, board = measured(TRIO)
    alignment = align(TRIO.rig, moved(observations, "cam1", "left", shift), board)
    assert alignment.failed == ["left"] and list(alignment.homographies) == ["middle", "right"]


@pytest.mark.parametrize(
    ("reshape", "ordinary"),
    [(np.diag([-1.0, 1, 1]), True), (np.array([[1, 0.15, 0], [0, 0.8, 0], [0, 1e-4, 1]]), False)],
)
def test_a_mirror_is_allowed_and_keystone_only_when_declared(reshape, ordinary):
    observations, board = measured(TRIO)
    observations = [replace(o, projector_px=tuple(apply_homography(reshape, o.projector_px))) for o in observations]
    assert (not align(TRIO.rig, observations, board).failed) == ordinary
    assert not align(TRIO.rig, observations, board, keystone=True).failed


def test_spare_cameras_outvote_a_wrong_one():
    places = [(0, 80, 0), (20, -90, 0), (-140, 0, 0)]
    specs = [replace(TRIO.rig.cameras[0], name=f"more{n}", position_mm=at) for n, at in enumerate(places)]
    cameras = {spec.name: glue_camera(spec, np.random.default_rng(n)) for n, spec in enumerate(specs)}
    scene = replace(TRIO, rig=replace(TRIO.rig, cameras=(*TRIO.rig.cameras, *specs)), cameras=TRIO.cameras | cameras)
    observations, board = measured(scene)
    alignment = align(scene.rig, moved(observations, "cam1", "left", (4, 0)), board)
    assert not alignment.failed and error_px(scene, alignment) < 0.1


def test_names_the_camera_that_missed_a_projector_and_a_pose_that_is_not_there():
    observations = [o for o in measured(TRIO)[0] if (o.camera, o.projector) != ("cam2", "right")]
    verdict = align(TRIO.rig, observations).verdicts["right"]
    assert verdict.details == (TooFewCameras(missing=("cam2",)),)
    assert align(TRIO.rig, []).failed == TRIO.rig.projector_names
    with pytest.raises(EmbcalError, match="Did you mean 'pose_01'"):
        align(TRIO.rig, observations, pose="pose01")


def test_points_drop_an_outlier_and_a_line_of_them_fails():
    pixels = apply_homography(TILTED, GRID_MM)
    pixels[7] += 30
    points = [BoardPoint("a", "left", tuple(mm), tuple(px)) for mm, px in zip(GRID_MM * 1.0, pixels, strict=True)]
    alignment = align(TRIO.rig, points + [replace(point, projector="middle") for point in points[:6]])
    assert alignment.homographies["left"] == pytest.approx(TILTED, abs=1e-4)
    assert [v.cause for v in alignment.verdicts.values()] == ["", "degenerate", "too_few_points"]


def test_the_file_reads_back_and_only_for_its_own_rig(tmp_path):
    path, alignment = tmp_path / "alignment.yaml", align(TRIO.rig, *measured(TRIO))
    write_alignment(path, TRIO.rig, alignment)
    assert (read_alignment(path, TRIO.rig).homographies["right"] == alignment.homographies["right"]).all()
    left, *others = TRIO.rig.projectors
    for projectors, message in (
        (others, "the rig has no projector 'left'"),
        ([replace(left, resolution=(1280, 720)), *others], "the rig's height is 720"),
    ):
        with pytest.raises(EmbcalError, match=message):
            read_alignment(path, replace(TRIO.rig, projectors=tuple(projectors)))


@pytest.mark.parametrize("px_per_mm", [0.25, 1, 8])
def test_a_warp_keeps_place_and_brightness_at_any_size(px_per_mm):
    x, y = ((np.arange(side * px_per_mm) + 0.5) / px_per_mm - side / 2 for side in (400, 200))
    image = np.exp(-np.add.outer((-y - 30) ** 2, (x - 50) ** 2) / 72).astype(np.float32)
    assert fit_inside(image, (400, 320)) == (400, 200)
    warped = warp_to_board(image, TILTED, (320, 240), (400, 200))
    centroid = (np.indices(warped.shape)[::-1] * warped).sum(axis=(1, 2)) / warped.sum()
    assert centroid == pytest.approx(apply_homography(TILTED, (50, 30)), abs=0.03)
    assert warped.max() == pytest.approx(0.92, abs=0.08)


def test_fine_detail_turns_grey_and_a_board_out_of_reach_stays_black():
    stripes = np.tile(np.uint8([0, 255]), (600, 1500))
    assert np.abs(warp_to_board(stripes, TILTED, (320, 240), (300, 200))[90:130, 120:180] - 127.5).max() < 12
    assert not warp_to_board(stripes, TILTED, (20, 20), (300, 200)).any()


def test_red_and_green_squares_add_up_to_yellow():
    both = sum(overlap_checkerboard(number, TILTED, (320, 240), (470, 320)) for number in (0, 1))
    u, v = np.rint(apply_homography(TILTED, [(10, 10), (30, 10), (-10, -10)])).astype(int).T
    assert both[v, u].tolist() == [[0, 255, 255], [0, 0, 0], [0, 255, 255]]
