"""Rest is judged on rendered clips of a board that is carried, held in the hands, and carried on."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.live import walking_scene

from embcal_core.decoding.loop.clips import CLIP_S, cut_clips
from embcal_core.decoding.loop.decoder import decode_loop
from embcal_core.geometry import Transform
from embcal_core.walking.rests import (
    RESTING_DEG,
    Glimpse,
    Watch,
    board_rest,
    clock_offsets,
    glimpse,
    has_moved,
    shift_deg,
)
from embcal_sim.faults import imperfect
from embcal_sim.loop.motion import Sway, swaying, through
from embcal_sim.loop.stage import Shadow, Stage
from embcal_sim.scenes import in_sun, make_scene

SCENE = walking_scene(poses=3)
ARRIVES_S, LEAVES_S, ENDS_S = 1.6, 6.2, 8.0
CLOCKS_S = {"cam0": 0.0, "cam1": 1.7e9, "cam2": -40.0, "cam3": 0.4}
STARTS_S = {"cam0": 0.0, "cam1": 0.01, "cam2": 0.2, "cam3": 0.45}  # so their clips end at different times


@pytest.fixture(scope="module")
def stage():
    first, second, third = SCENE.poses
    carried = through([-0.5, ARRIVES_S, LEAVES_S, ENDS_S + 0.5], [first, second, second, third])
    motion = swaying(carried, Sway().times(1.5), np.random.default_rng(0))
    return Stage(SCENE, motion, pose_index=1, shadows=[Shadow(2.5, 4.0, camera="cam3")])


@pytest.fixture(scope="module")
def rests(stage):
    """The board's rest after each clip, by the true time of the last moment that all cameras have told of."""
    clips = []
    for name, start_s in STARTS_S.items():
        times_s = np.arange(start_s, ENDS_S, 1 / 56)
        timed = zip(times_s + CLOCKS_S[name], stage.frames(name, times_s), strict=True)
        clips += [(clip.times_s[-1] - CLOCKS_S[name], name, clip) for clip in cut_clips(timed, 56, 2)]
    watches, found = {spec.name: Watch(spec, 6.0) for spec in SCENE.rig.cameras}, {}
    for _, name, clip in sorted(clips, key=lambda each: each[0]):
        watches[name].add(clip)
        if all(watch.clips for watch in watches.values()):
            rest = board_rest(watches, {name: -clock_s for name, clock_s in CLOCKS_S.items()})
            found[-rest.offsets_s["cam0"]] = rest
    return found


def test_a_rest_lasts_from_arriving_to_leaving_though_one_camera_is_covered(rests):
    for now_s, rest in rests.items():
        if now_s < ARRIVES_S or now_s > LEAVES_S + 2 * CLIP_S:
            assert rest.lasted_s < 2 * CLIP_S
        elif ARRIVES_S + 2 * CLIP_S < now_s < LEAVES_S:
            assert now_s - rest.lasted_s == pytest.approx(ARRIVES_S, abs=1.1 * CLIP_S)


def test_the_first_rest_that_is_long_enough_gives_a_true_pose(stage, rests):
    span_s = 1.15 * stage.sequence.loop_s
    now_s, rest = next((now_s, rest) for now_s, rest in rests.items() if rest.lasted_s >= span_s)
    clips = {
        name: [clip.shifted(rest.offsets_s[name]) for clip in own] for name, own in rest.last_clips(span_s).items()
    }
    for own in clips.values():
        assert span_s - 0.02 <= own[-1].times_s[-1] - own[0].times_s[0] < span_s + 2 * CLIP_S
        assert own[0].times_s[0] < 0.1 - span_s and own[-1].times_s[-1] > -0.12
    pose = decode_loop("pose", SCENE.rig, stage.sequence, clips)
    truth = {(seen.camera, seen.projector): seen for seen in stage.truth(np.linspace(now_s - span_s, now_s))}
    assert len(pose.observations) >= 6
    for seen in pose.observations:
        assert seen.projector_px == pytest.approx(truth[seen.camera, seen.projector].projector_px, abs=0.5)


@pytest.mark.parametrize(
    "scene",
    [in_sun(SCENE).with_light(level=0.03), SCENE.with_light(level=40.0), imperfect(SCENE, "gamma")],
    ids=["dim, with the sun and hot pixels", "clipped", "gamma"],
)
def test_a_rest_and_a_turn_are_told_apart_in_any_light(scene):
    """Hot pixels never move, and the sun's rim never rests."""
    turned = Transform(Rotation.from_rotvec([0, 3, 0], degrees=True).as_matrix())
    motion = swaying(through([2.0, 2.01], [Transform(), turned]), Sway(), np.random.default_rng(0))
    times_s = np.r_[0:111, 115:152] / 56
    clips = cut_clips(zip(times_s, Stage(scene, motion).frames("cam0", times_s), strict=True), 56, 2)
    *resting, turn = (shift_deg(scene.rig.cameras[0], *pair) for pair in pairwise(map(glimpse, clips)))
    assert len(resting) == 2 and max(resting) < RESTING_DEG < turn < 4


def test_a_move_shows_among_250_spots_that_are_2_degrees_apart():
    rng, camera = np.random.default_rng(0), make_scene("trio", poses=1).rig.cameras[0]
    lattice = np.mgrid[0:16, 0:16].reshape(2, -1).T * 15.0 + rng.normal(0, 0.5, (256, 2))

    def moved_by(shift_px):
        return has_moved(camera, *(Glimpse(at.round(), np.ones(256), None) for at in (lattice, lattice + shift_px)))

    assert not any(map(moved_by, rng.normal(0, 1, (20, 2))))  # a hand's sway
    assert np.mean([*map(moved_by, rng.uniform(10, 60, (100, 2)))]) > 0.7


@pytest.mark.parametrize("seed", range(5))
def test_beats_put_clocks_together_though_some_are_lost_or_late(seed):
    rng = np.random.default_rng(seed)
    sent_s = np.cumsum(rng.uniform(0.05, 0.2, 30))  # at any pace
    heard_s = {
        name: {
            beat: at_s + clock_s + rng.uniform(0, 0.02) + rng.choice([0, 2], p=[0.9, 0.1])
            for beat, at_s in enumerate(sent_s)
            if rng.random() > 0.2
        }
        for name, clock_s in CLOCKS_S.items()
    }
    assert clock_offsets(heard_s) == pytest.approx({name: -clock_s for name, clock_s in CLOCKS_S.items()}, abs=0.02)
    assert clock_offsets(heard_s | {"cam2": {99: 0.0}}) is None
