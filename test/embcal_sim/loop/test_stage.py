from dataclasses import replace

import numpy as np
import pytest
from support.spots import light_at, spot_px

from embcal_core.errors import EmbcalError
from embcal_core.geometry import Transform
from embcal_core.patterns.sequence import make_sequence
from embcal_core.patterns.steps import draw
from embcal_sim.faults import imperfect
from embcal_sim.loop.motion import Sway, following, still, swaying, through
from embcal_sim.loop.offline import take_loop
from embcal_sim.loop.players import Player
from embcal_sim.loop.stage import Shadow, Stage
from embcal_sim.rendering.renderer import Renderer
from embcal_sim.rendering.screens import ShownImage, screen_of
from embcal_sim.scene import Site
from embcal_sim.scenes import in_sun, make_scene
from embcal_sim.site import on_site
from embcal_sim.truth import true_observations

SCENE = make_scene("trio", poses=2, camera_width=384).with_light(flicker=0.0, shimmer=0.0, dlp=False, lag_ms=0.0)
SEQUENCE, SPOT = make_sequence(SCENE.rig, "loop"), spot_px(SCENE)
WHITE = Player(frames=(ShownImage(np.full((1, 1), 255, np.uint8), 1.0),))
ALL_WHITE = dict.fromkeys(SCENE.projectors, WHITE)
AT_REST = still(SCENE.poses[0])


def lights(stage, times_s, at=SPOT, **more):
    return np.array([light_at(frame, at) for frame in stage.frames("cam0", times_s, **more)])


FULL = lights(Stage(SCENE, AT_REST, ALL_WHITE), [0])[0]
ROOMS = {
    "ideal": SCENE,
    "sagging lenses and wide apertures": on_site(SCENE, Site(sag_um=55, pupil_travel_mm=15)),
    "sun": in_sun(SCENE),
    "half outside an image": replace(SCENE, poses=[Transform(), Transform(translation=np.array([0, -0.51, 0]))]),
    **{kind: imperfect(SCENE, kind) for kind in ("clipped", "gamma", "iris", "diamond", "resampled", "sharp")},
}


@pytest.mark.parametrize("room", ROOMS)
def test_a_frame_within_a_step_is_that_of_a_stepped_camera(room):
    scene, steps = ROOMS[room].with_sensor(read_noise=0.0, full_well=1e12), range(0, 56, 3)
    stage = Stage(scene, still(scene.poses[1]), pose_index=1, readout_s=0.0)
    renderer = Renderer(scene, "cam2")
    for index, frame in zip(steps, stage.frames("cam2", 0.05 * np.array(steps) + 0.025), strict=True):
        step = SEQUENCE.steps[index]
        shown = [[(1.0, screen_of(draw(step, m, spec)))] for m, spec in enumerate(SEQUENCE.projectors)]
        stepped = renderer.frame(1, index, shown, 1 / 60)
        linear = (np.array([frame, stepped]) / np.iinfo(frame.dtype).max) ** scene.cameras["cam2"].sensor.gamma
        assert np.abs(linear[0] - linear[1]).max() < 0.01


def test_a_frame_across_two_steps_blends_them_when_its_row_is_exposed():
    white_begins_s = 0.2 - 0.016 * (SPOT[1] / 216 - 0.5)
    found = lights(Stage(SCENE, AT_REST), white_begins_s + np.array([-0.01, -0.0025, 0, 0.01]), exposure_s=0.01)
    assert found / FULL == pytest.approx(0.6 * np.array([0, 0.25, 0.5, 1]), abs=0.015)
    late = Stage(SCENE.with_light(lag_ms=20.0), AT_REST)
    assert lights(late, [white_begins_s + 0.02]) / FULL == pytest.approx(0.5, abs=0.02)


def test_a_dlp_is_steady_only_over_whole_refreshes():
    dlp, times_s = SCENE.with_light(dlp=True), np.arange(30) / 56
    assert lights(Stage(dlp, AT_REST, ALL_WHITE), times_s).std() < 0.01 * FULL
    assert lights(Stage(dlp, AT_REST, {"left": replace(WHITE, refresh_hz=50)}), times_s).std() > 0.08 * FULL


def test_spots_follow_the_truth_on_a_walk():
    scene = SCENE.with_sensor(hot_pixels=0)
    motion = swaying(through([0.2, 1.2], scene.poses), Sway(), np.random.default_rng(0))
    stage, times_s = Stage(scene, motion, ALL_WHITE, readout_s=0.0), np.arange(80) / 56
    for time_s, frame in list(zip(times_s, stage.frames("cam0", times_s), strict=True))[::6]:
        true = stage.truth(time_s)[0].camera_px
        u, v = np.rint(true).astype(int)
        rows, columns = np.mgrid[v - 4 : v + 5, u - 4 : u + 5]
        weights = frame[rows, columns] - np.median(frame)
        assert [np.average(at, weights=weights) for at in (columns, rows)] == pytest.approx(true, abs=0.04)


def test_an_edge_passes_the_camera_when_the_truth_says():
    stage = Stage(SCENE, following(lambda time_s: Transform(translation=np.array([0.02 * time_s, 0, 0]))))
    before, after = (stage.truth(time_s)[0].projector_px[0] for time_s in (0, 1))
    edge = round((before + after) / 2)
    stage.play({"left": Player(frames=(screen_of(np.uint8(255) * (np.arange(1280)[None] >= edge)),))})
    times_s = np.linspace(0, 1, 200)
    lit_share = np.mean(lights(stage, times_s) > FULL / 2)
    assert lit_share == pytest.approx((max(before, after) - edge + 0.5) / abs(after - before), abs=0.01)


def test_a_shadow_hides_one_projector_for_a_while():
    stage = Stage(SCENE, AT_REST, ALL_WHITE, shadows=[Shadow(1, 2, "cam0", "left")])
    assert lights(stage, [0.9, 1.5, 2.1]) / FULL == pytest.approx([1, 0, 1], abs=0.02)
    assert lights(stage, [1.5], spot_px(SCENE, projector=1)) > FULL / 2
    with pytest.raises(EmbcalError, match="Did you mean 'left'"):
        Stage(SCENE, AT_REST, {"lefft": WHITE})


def test_a_take_sways_about_the_scenes_pose_and_is_seeded():
    scene = on_site(SCENE)
    take = take_loop(scene, 1, handheld=1)
    times_s, true = take.times_s["cam0"], true_observations(scene, 1)[0].projector_px
    assert take.stage.truth(times_s)[0].projector_px == pytest.approx(true, abs=0.02)
    assert np.std([take.stage.truth(time_s)[0].projector_px for time_s in times_s[::10]], axis=0).min() > 0.2
    assert np.array_equal(next(take.frames("cam1")), next(take_loop(scene, 1, handheld=1).frames("cam1")))
