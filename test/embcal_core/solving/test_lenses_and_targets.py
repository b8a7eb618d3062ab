"""Fisheyes, pixels that are not square, mirrors, and points of any density or shape."""

from dataclasses import replace

import numpy as np
import pytest
from support.lenses import declared, with_aspect, with_fisheye
from support.solving import board_points, outcomes, scene_of, seen, warped

from embcal_core.causes.projector import Keystone, Mirrored, UndeclaredFisheye
from embcal_core.formats.measurements_csv import read_measurements, write_points
from embcal_core.measurements import BoardPoint
from embcal_core.pipeline import solve
from embcal_sim.truth import volume_errors

ALL_GOOD = dict.fromkeys(("left", "middle", "right"), "good")


def worst_px(scene, calibration):
    return max(volume_errors(scene, calibration, calibration.scale_source == "drawing").values())


def points_of(scene, places_mm, noise_px=0.1):
    rng, points = np.random.default_rng(0), []
    for index, pose in enumerate(scene.poses):
        for name, projector in scene.projectors.items():
            pixels = projector.project(pose.apply(places_mm / 1e3))
            inside = projector.lens.contains(pixels)
            points += [
                BoardPoint(f"pose_{index:02d}", name, (x, y), tuple(pixel), z)
                for (x, y, z), pixel in zip(places_mm[inside], rng.normal(pixels[inside], noise_px), strict=True)
            ]
    return points


@pytest.mark.parametrize("measure", [seen, board_points])
@pytest.mark.parametrize(("across_deg", "turned_deg"), [(120, 0), (180, 65)])
def test_a_fisheye_is_solved_if_declared_and_named_if_not(measure, across_deg, turned_deg):
    scene = with_fisheye(scene_of("trio"), "left", across_deg, turned_deg)
    calibration = solve(declared(scene.rig, "left", lens="fisheye"), measure(scene)).calibration
    assert outcomes(calibration) == ALL_GOOD
    assert worst_px(scene, calibration) < 0.15
    lens = calibration.projectors["left"].lens
    assert (lens.fisheye, lens.D.shape) == (True, (4,))
    assert lens.K[0, 0] == pytest.approx(scene.projectors["left"].lens.K[0, 0], rel=0.02)

    calibration = solve(scene.rig, measure(scene)).calibration
    assert outcomes(calibration) == ALL_GOOD | {"left": "failed fisheye"}
    assert calibration.verdicts["left"].find(UndeclaredFisheye)
    assert worst_px(scene, calibration) < 0.15


def test_a_short_throw_with_some_barrel_is_no_fisheye():
    scene = scene_of("trio")
    projector = scene.projectors["left"]
    lens = replace(projector.lens, K=projector.lens.K @ np.diag([0.4, 0.4, 1]), D=np.array([-0.06, 0.01, 0, 0, 0]))
    scene = replace(scene, projectors=scene.projectors | {"left": replace(projector, lens=lens)})
    assert outcomes(solve(scene.rig, seen(scene)).calibration) == ALL_GOOD


@pytest.mark.parametrize("measure", [seen, board_points])
@pytest.mark.parametrize(("aspect", "nominal"), [(2, 2), (1.338, 1.33)])
def test_pixels_that_are_not_square_need_their_aspect_and_the_advice_gives_it(measure, aspect, nominal):
    scene = with_aspect(scene_of("trio"), "left", aspect)
    calibration = solve(declared(scene.rig, "left", pixel_aspect=nominal), measure(scene)).calibration
    assert outcomes(calibration) == ALL_GOOD
    assert worst_px(scene, calibration) < 0.15
    keystone = solve(scene.rig, measure(scene)).calibration.verdicts["left"].find(Keystone)
    assert keystone.pixel_aspect == pytest.approx(aspect, abs=0.015)


def test_a_folded_beam_is_told_to_toggle_a_flip():
    scene = scene_of("trio")
    verdict = solve(scene.rig, warped(seen(scene), "left", lambda u, v: (u, 799 - v))).calibration.verdicts["left"]
    assert verdict.details == (Mirrored(every_projector=False),)


@pytest.mark.parametrize("method", ["joint", "zhang"])
def test_dense_points(method):
    scene = scene_of("array1")
    grid = np.mgrid[-195:196:10, -120:121:10, :1].reshape(3, -1).T
    calibration = solve(scene.rig, points_of(scene, grid, 0.2), method=method).calibration
    assert outcomes(calibration) == {"p00": "good"}
    assert calibration.projectors["p00"].rms_px == pytest.approx(0.2 * np.sqrt(2), rel=0.05)
    assert worst_px(scene, calibration) < 0.1


@pytest.mark.parametrize("method", ["joint", "zhang"])
def test_points_on_two_faces(method, tmp_path):
    scene = scene_of("trio", poses=4)
    x, y = np.mgrid[-180:181:45, -150:151:60].reshape(2, -1)
    write_points(tmp_path / "points.csv", points_of(scene, np.column_stack([x, y, -np.abs(x)]).astype(float)))
    points = read_measurements(tmp_path / "points.csv", scene.rig)
    calibration = solve(scene.rig, points, method=method).calibration
    assert outcomes(calibration) == ALL_GOOD
    assert worst_px(scene, calibration) < 0.3
    mirrored = solve(scene.rig, warped(points, "left", lambda u, v: (1279 - u, v)), method=method).calibration
    assert outcomes(mirrored) == ALL_GOOD | {"left": "failed mirrored"}
