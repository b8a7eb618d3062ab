"""A board that sways."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from support.decoded import causes, kinds, score_take

from embcal_core.causes.findings import Swayed, SwayedOrClipped
from embcal_core.decoding.loop.clips import split_into_clips
from embcal_core.decoding.loop.decoder import decode_loop, work_ahead
from embcal_core.decoding.loop.tracking import follow_spots, moves_px
from embcal_sim.faults import beside, sharp
from embcal_sim.loop.motion import jerked
from embcal_sim.loop.offline import take_loop
from embcal_sim.loop.players import Player
from embcal_sim.scenes import make_scene
from embcal_sim.site import on_site


def site(name, seed):
    return on_site(make_scene(name, seed, poses=2, camera_width=384))


def stated_px(pose):
    return np.sqrt(2 * np.mean([observation.sigma_px**2 for observation in pose.observations]))


def test_the_sway_is_taken_out_and_the_uncertainty_is_honest():
    ratios, missed = [], []
    for name, seed, times in [("trio", 5, 1), ("trio", 6, 1), ("trio", 7, 2), ("array9", 5, 2)]:
        take = take_loop(site(name, seed), 1, handheld=times)
        pose = take.decode()
        found = score_take(take, pose.observations)
        assert found.wrong == 0
        missed.append(found.missed / times)
        assert found.rms_px < 0.2 * times
        assert found.camera_rms_px < 0.03 * times
        ratios.append(found.rms_px / stated_px(pose))
    assert np.mean(missed) < 0.05
    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 1.5


def test_a_wide_sway_puts_no_pixel_a_period_of_the_lines_out():
    take = take_loop(site("array9", 20), 1, handheld=3)
    found = score_take(take, take.decode().observations)
    assert found.wrong == 0
    assert found.missed < 0.3


def jerked_take(seed, handheld, from_s, slide_mm):
    take = take_loop(site("trio", seed), 1, handheld=handheld)
    take.stage.motion = jerked(take.stage.motion, from_s, from_s + 0.2, slide_mm)
    return take


def test_a_small_jerk_is_followed():
    take = jerked_take(5, 0, 1.5, (2, -2, 0))
    found = score_take(take, take.decode().observations)
    assert found.wrong == 0
    assert found.missed < 0.25
    assert found.rms_px < 0.2


def test_a_jerk_that_passes_for_a_smaller_one_the_other_way_is_refused():
    pose = jerked_take(142, 1, 1.8, (4, -7, -13)).decode()
    assert (pose.observations, pose.needs_retake) == ([], True)


def test_projectors_in_step_leave_the_cameras_dark_at_times():
    scene = site("trio", 8)
    take = take_loop(scene, 1, handheld=1, players=dict.fromkeys(scene.projectors, Player(start_s=1.3)))
    pose = take.decode()
    found = score_take(take, pose.observations)
    assert found.wrong == 0
    assert found.missed < 0.2
    assert found.rms_px < 2 * stated_px(pose) < 0.4


def test_spots_smaller_than_a_pixel():
    take = take_loop(sharp(site("trio", 5), times_over=0.5), 1, handheld=1)
    found = score_take(take, take.decode().observations)
    assert (found.missed, found.wrong) == (0, 0)
    assert found.rms_px < 0.25


def test_a_ghost_that_moves_the_other_way_is_not_followed_but_a_projector_as_faint_is():
    """In a crowd, a place for each clip's sight of each ghost doubled the work."""
    scene = on_site(make_scene("array4", 5, poses=2, camera_width=576))
    scene = scene.with_light(level=0.8).with_light("p00", level=0.04).with_sensor(ghost=0.1)
    take, camera = take_loop(scene, 1, handheld=3), scene.rig.cameras[0]
    timed = zip(take.times_s[camera.name].tolist(), take.frames(camera.name), strict=True)
    track = follow_spots(camera, list(split_into_clips(timed, camera.fps, take.stage.sequence)))
    true_px = [each.camera_px for each in take.stage.truth(take.times_s[camera.name]) if each.camera == camera.name]
    places_px = track.places_px[track.contrast > 0.01 * track.contrast.max()]  # all but the faint one's own ghost
    assert len(true_px) == len(places_px) == 4
    assert cdist(true_px, places_px).min(axis=1).max() < 0.5


def test_the_cameras_clocks_need_not_agree():
    scene = site("trio", 6)
    take = take_loop(scene, 1, handheld=1)
    clips = take.clips()
    for camera, late_s in zip(clips, (0, 0.3, -0.2, 0.1), strict=True):
        clips[camera] = [replace(clip, times_s=clip.times_s + 1000 + late_s) for clip in clips[camera]]
    found = score_take(take, decode_loop("pose", scene.rig, take.stage.sequence, clips).observations)
    assert (found.missed, found.wrong) == (0, 0)
    assert found.rms_px < 0.2


def test_work_that_is_done_while_the_clips_arrive_changes_no_digit():
    """A replay does none, and must give the live run's result."""
    take = take_loop(site("trio", 6), 1, handheld=1)
    given, clips = (take.stage.scene.rig, take.stage.sequence), take.clips()
    fresh = decode_loop("pose", *given, {camera: [replace(clip) for clip in own] for camera, own in clips.items()})
    for some in (slice(1), slice(2), slice(1, 3), slice(3)):
        work_ahead(*given, {camera: own[some] for camera, own in clips.items()})
    ahead = decode_loop("pose", *given, {camera: [clip.shifted(0) for clip in own] for camera, own in clips.items()})
    assert len(fresh.observations) == 12 and ahead.observations == fresh.observations


@pytest.mark.parametrize("seed", [5, 6])
def test_a_board_that_waves_about_is_followed_in_the_cameras_but_refused(seed):
    scene = site("trio", seed)
    take = take_loop(scene, 1, handheld=6)
    clips, camera = take.clips(), scene.rig.cameras[0]
    pose = decode_loop("pose", scene.rig, take.stage.sequence, clips)
    assert (pose.observations, kinds(pose) - {"clipped"}, pose.needs_retake) == ([], {"knocked"}, True)
    track = follow_spots(camera, clips[camera.name])
    for frame in range(0, len(track.turns), 20):
        spots_px = track.places_px + moves_px(camera, track)[:, frame]
        for true in take.stage.truth(take.times_s[camera.name][frame]):
            assert true.camera != camera.name or np.linalg.norm(spots_px - true.camera_px, axis=1).min() < 1


@pytest.mark.parametrize(("level", "handheld", "cause"), [(200, 0, SwayedOrClipped), (0.5, 12, Swayed)])
def test_the_hands_are_not_blamed_first_for_spots_that_flood_each_other(level, handheld, cause):
    scene = on_site(make_scene("array2", 1, poses=2, camera_width=288))
    scene = scene if handheld else beside(scene, "p01", "p00", degrees=1.6)
    pose = take_loop(scene.with_light(level=level), 1, handheld=handheld).decode()
    assert [type(each) for each in causes(pose, Swayed)] == [cause] and not pose.observations
