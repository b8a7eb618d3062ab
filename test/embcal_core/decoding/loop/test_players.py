"""Players and cameras that are not in step, and players that are set up wrongly."""

from dataclasses import replace

import numpy as np
import pytest
from support.decoded import causes, kinds, score_take

from embcal_core.causes.findings import CameraDark, CameraSlow, Duplicate, Scaled, Unread, Untimed
from embcal_core.decoding.loop.decoder import decode_loop
from embcal_core.errors import EmbcalError
from embcal_core.patterns.sequence import make_sequence
from embcal_core.rig import ProjectorSpec
from embcal_sim.faults import imperfect
from embcal_sim.loop.offline import take_loop
from embcal_sim.loop.players import Player
from embcal_sim.loop.slips import slip_frames, slipping_players
from embcal_sim.loop.stage import Shadow
from embcal_sim.scenes import make_scene
from embcal_sim.site import on_site

TRIO = on_site(make_scene("trio", seed=4, poses=2, camera_width=384))
NINE = on_site(make_scene("array9", seed=4, poses=2, camera_width=384))


@pytest.mark.parametrize("seed", range(2))
def test_a_dropped_or_repeated_frame_in_every_player_and_camera_gives_nothing_wrong(seed):
    rng = np.random.default_rng(seed)
    take = slip_frames(take_loop(NINE, 1, players=slipping_players(NINE, rng)), rng)
    found = score_take(take, take.decode().observations)
    assert found.wrong == 0
    assert found.missed < 0.3
    assert found.rms_px < 0.12


def test_players_may_pause_or_go_black_where_the_movie_restarts():
    players = [Player(start_s=1, pause_s=0.13), Player(start_s=1.5, gap_s=0.21), Player(50, start_s=0.5, gap_s=0.03)]
    take = take_loop(TRIO, 1, loops=1.4, players=dict(zip(TRIO.projectors, players, strict=True)))
    pose = take.decode()
    found = score_take(take, pose.observations)
    assert (found.missed, found.wrong, kinds(pose)) == (0, 0, set())
    assert found.rms_px < 0.1


def test_a_slow_player_and_one_that_scales_are_named_and_spare_the_third():
    take = take_loop(TRIO, 1, players={"left": Player(50, fps=50), "right": Player(scale=1.05)})
    pose = take.decode()
    assert kinds(pose) == {"untimed", "scaled"}
    assert [cause.missing for cause in causes(pose, Untimed)] == [("left",)]
    assert causes(pose, Scaled) == [Scaled(projectors=("right",))]
    assert {(o.projector, o.findings) for o in pose.observations} == {("middle", ()), ("right", ("scaled",))}
    assert not pose.needs_retake
    assert score_take(take, [o for o in pose.observations if o.projector == "middle"]).missed == pytest.approx(2 / 3)


@pytest.mark.parametrize("start_s", [0, 0.9, 1.5])
def test_a_player_at_half_speed_is_named_wherever_it_starts(start_s):
    pose = take_loop(TRIO, 1, players={"left": Player(fps=30, start_s=start_s)}).decode()
    assert [cause.missing for cause in causes(pose, Untimed)] == [("left",)]


@pytest.mark.parametrize("handheld", [0, 1])
def test_a_player_with_another_projectors_movie_is_named(handheld):
    pose = take_loop(TRIO, 1, handheld=handheld, players={"left": Player(movie_of="middle")}).decode()
    assert {observation.projector for observation in pose.observations} == {"right"}
    assert {(cause.projectors, cause.missing) for cause in causes(pose, Duplicate)} == {(("middle",), ("left",))}


def test_another_rigs_movies_give_no_observation():
    other = replace(TRIO.rig, projectors=(*TRIO.rig.projectors, *(ProjectorSpec(f"p{n}", (64, 64)) for n in range(20))))
    take = take_loop(TRIO, 1, sequence=make_sequence(other, "loop"))
    pose = decode_loop("pose", TRIO.rig, make_sequence(TRIO.rig, "loop"), take.clips())
    assert pose.observations == []
    assert [cause.missing for cause in causes(pose, Unread)] == [tuple(TRIO.projectors)]


def test_a_shadow_costs_only_the_spots_that_it_falls_on():
    take = take_loop(NINE, 1, shadows=[Shadow(1.0, 1.4, camera="cam0"), Shadow(2.0, 2.3, projector="p04")])
    found = score_take(take, take.decode().observations)
    assert found.wrong == 0
    assert 0.2 < found.missed < 13 / 36


@pytest.mark.parametrize("kind", ["clipped", "gamma", "iris"])
def test_imperfect_light(kind):
    take = take_loop(imperfect(TRIO, kind), 1)
    pose = take.decode()
    found = score_take(take, pose.observations)
    assert (found.missed, found.wrong) == (0, 0)
    assert found.rms_px < 0.1
    assert kinds(pose) == {"clipped"} & {kind}


def test_cameras_that_are_dark_slow_or_of_another_size_are_named():
    take = take_loop(TRIO, 1, shadows=[Shadow(-1, 9, camera="cam0")])
    take.times_s["cam1"] = take.times_s["cam1"][::2]
    clips = take.clips()
    pose = decode_loop("pose", TRIO.rig, take.stage.sequence, clips)
    assert {CameraDark(camera="cam0"), CameraSlow(camera="cam1", least_fps=40)} <= set(pose.causes)
    assert score_take(take, pose.observations).wrong == 0
    clips["cam2"][1] = replace(clips["cam2"][1], resolution=(640, 480))
    with pytest.raises(EmbcalError, match="camera cam2: a frame is 640×480, but the rig says 384×216"):
        decode_loop("pose", TRIO.rig, take.stage.sequence, clips)


@pytest.mark.parametrize("frames", [1, 4, 60])
def test_a_recording_that_is_too_short_gives_no_observation(frames):
    take = take_loop(TRIO, 1, handheld=1)
    take.times_s.update({camera: times_s[:frames] for camera, times_s in take.times_s.items()})
    assert take.decode().observations == []
