from dataclasses import replace

import numpy as np
import pytest
from support.solving import board_points, outcomes, scene_of, seen, solved, warped

from embcal_core.causes.board import CameraOffDrawing
from embcal_core.causes.poses import NextPose
from embcal_core.formats.calibration_yaml import read_calibration, write_calibration
from embcal_core.geometry import Transform, unit
from embcal_core.pipeline import solve
from embcal_core.rig import ProjectorSpec
from embcal_core.solving.initialisation.seeds import _resect
from embcal_sim.truth import volume_errors


def assert_only_left_fails(calibration, cause):
    assert outcomes(calibration) == {"left": f"failed {cause}", "middle": "good", "right": "good"}
    assert list(calibration.projectors) == ["middle", "right"]
    assert calibration.verdicts["left"].advice
    assert max(volume_errors(scene_of("trio"), calibration, free_scale=True).values()) < 0.15


@pytest.mark.parametrize("measure", [seen, board_points])
@pytest.mark.parametrize(
    ("cause", "warp"),
    [
        ("mirrored", lambda u, v: (1279 - u, v)),
        ("keystone", lambda u, v: (640 + (u - 640) / (1 + v / 16000), v / (1 + v / 16000))),
        ("keystone", lambda u, v: (u, 0.9 * v)),
        ("wrong_resolution", lambda u, v: (2 * u, 2 * v)),
    ],
)
def test_a_spoilt_image_fails_by_name_and_spares_the_others(measure, cause, warp):
    scene = scene_of("trio")
    assert_only_left_fails(solve(scene.rig, warped(measure(scene), "left", warp)).calibration, cause)


@pytest.mark.parametrize("narrowing", [0.015, 0.06])
def test_a_keystone_that_only_rescales_lines_is_named_and_spares_the_others(narrowing):
    scene = scene_of("trio")
    observations = warped(seen(scene), "left", lambda u, v: (640 + (u - 640) * (1 - narrowing * (0.5 - v / 800)), v))
    calibration = solve(scene.rig, observations).calibration
    assert [verdict.cause for verdict in calibration.verdicts.values()] == ["keystone", "", ""]


def test_a_resolution_larger_than_the_projectors_is_noticed():
    scene = scene_of("trio")
    rig = replace(scene.rig, projectors=(ProjectorSpec("left", (1920, 1080)), *scene.rig.projectors[1:]))
    assert outcomes(solve(rig, seen(scene)).calibration)["left"] == "weak wrong_resolution"


def test_cameras_that_are_not_as_the_rig_says_give_nothing_good():
    scene = scene_of("trio")
    halved = tuple(replace(spec, resolution=(576, 324)) for spec in scene.rig.cameras)
    calibration = solve(replace(scene.rig, cameras=halved), seen(scene)).calibration
    assert set(outcomes(calibration).values()) == {"failed wrong_resolution"}
    misdrawn = (replace(scene.rig.cameras[0], position_mm=(-80, 60, 0)), *scene.rig.cameras[1:])
    calibration = solve(replace(scene.rig, cameras=misdrawn), seen(scene)).calibration
    assert set(outcomes(calibration).values()) == {"weak wrong_drawing"}
    assert calibration.verdicts["left"].find(CameraOffDrawing).camera == "cam0"


@pytest.mark.parametrize("measure", [seen, board_points])
@pytest.mark.parametrize(
    "hold",
    [
        lambda pose: Transform(),
        lambda pose: Transform(pose.rotation),
        lambda pose: Transform(np.eye(3), pose.translation),
    ],
    ids=["never moved", "only tilted", "parallel"],
)
def test_degenerate_poses_are_never_good(measure, hold):
    scene = scene_of("trio", poses=5)
    calibration = solve(scene.rig, measure(replace(scene, poses=[hold(pose) for pose in scene.poses]))).calibration
    assert {(v.cause, v.grade == "good") for v in calibration.verdicts.values()} == {("degenerate_poses", False)}


def test_a_live_run_goes_from_failed_to_good():
    scene = scene_of("trio")
    history = [
        set(outcomes(solve(scene.rig, [o for o in seen(scene) if o.pose < f"pose_{count:02d}"]).calibration).values())
        for count in (0, 1, 2, 4)
    ]
    assert history == [{"failed not_seen"}, {"failed too_few_poses"}, {"failed too_few_poses"}, {"good"}]


def test_advice_points_to_where_the_board_never_was():
    scene, calibration = scene_of("trio"), solved("trio").calibration
    next_pose = calibration.verdicts["right"].find(NextPose)
    advised = np.array([next_pose.u, next_pose.v])
    pixels = np.array([o.projector_px for o in seen(scene) if o.projector == "right"])
    assert np.linalg.norm(pixels - advised, axis=1).min() > 200
    grid = calibration.projectors["right"].uncertainty.image_px
    at_advised, at_middle = (grid[int(v / 2160 * 8), int(u / 3840 * 12)] for u, v in (advised, pixels.mean(axis=0)))
    assert at_advised > 3 * at_middle


def test_noise_is_learnt_so_that_noisy_data_are_not_good():
    scene = scene_of("trio", poses=4)
    calibration = solve(scene.rig, seen(scene, noise_px=0.6)).calibration
    assert "good" not in outcomes(calibration).values()


@pytest.mark.parametrize("seed", range(12))
def test_scraps_and_nonsense_give_verdicts_and_no_false_good(seed, tmp_path):
    rng, scene = np.random.default_rng(seed), scene_of("trio", poses=4)
    measurements = [each for each in (seen, board_points)[seed % 2](scene) if rng.random() < (0.2, 0.7)[seed // 6]]
    warp = [lambda u, v: (u, v), lambda u, v: tuple(rng.uniform(0, 700, 2)), lambda u, v: (u, u)][seed % 3]
    calibration = solve(
        scene.rig, warped(measurements, "left", warp), method=("joint", "zhang")[seed % 4 // 3]
    ).calibration
    write_calibration(tmp_path / "calibration.yaml", calibration)
    assert read_calibration(tmp_path / "calibration.yaml").verdicts == calibration.verdicts
    errors = volume_errors(scene, calibration, free_scale=True)
    assert all(errors[name] < 1 for name, verdict in calibration.verdicts.items() if verdict.grade == "good")
    assert seed % 3 == 0 or "left" in calibration.failed


def test_pixels_along_a_line_give_no_lens_whichever_way_they_are_rounded():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        slopes = rng.uniform(-0.3, 0.3, (12, 2))
        directions, pixels = unit(np.insert(slopes, 2, 1, axis=1)), 1500 * slopes + 640
        both = np.repeat([0, 1], 12), np.tile(directions, (2, 1)), np.vstack([pixels, pixels[:, [0, 0]]])
        spread, along_a_line = _resect(*both)[1]
        assert spread < 1e-3 and along_a_line == np.inf


def test_the_predicted_error_covers_a_place_whose_view_of_that_projector_was_lost():
    scene = scene_of("trio")
    aside = replace(scene.poses[0], translation=np.array([0.25, 0.15, 0]))
    observations = seen(replace(scene, poses=[*scene.poses[:4], aside]))

    def predicted_px(lost):
        kept = [each for each in observations if each.pose != "pose_04" or each.projector not in lost]
        return solve(scene.rig, kept).calibration.projectors["middle"].uncertainty.volume_px

    assert predicted_px(["middle"]) > 1.1 * predicted_px(scene.projectors) > 1.1 * predicted_px([])
