"""What goes wrong during a pose is named, and gives no wrong observation."""

import dataclasses

import numpy as np
import pytest
from support.decoded import kinds, score

from embcal_core.causes.findings import CameraCovered, Knocked, StalePattern
from embcal_core.decoding.pose import decode_pose as decode_windows
from embcal_core.decoding.spots.windows import WindowCutter
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.patterns.sequence import make_sequence
from embcal_core.rig import STEPPED_SCHEMES
from embcal_sim.faults import InjectedFault
from embcal_sim.offline import decode_pose, render_pose
from embcal_sim.scenes import make_scene

SCENE = make_scene("array4", seed=2, poses=2, camera_width=576)
SEQUENCE = make_sequence(SCENE.rig)


@pytest.fixture(scope="module")
def windows():
    cutter = WindowCutter(4)
    return [cutter.cut(s.step_index, s.frame) for s in render_pose(SCENE, 1, SEQUENCE) if s.camera == "cam0"]


@pytest.mark.parametrize("old_share", [1.0, 0.5])
def test_a_stale_or_mixed_frame_at_any_step(windows, old_share):
    book, rng, named = Codebook(SEQUENCE), np.random.default_rng(0), 0
    for index in range(2, len(windows)):
        blend = old_share * windows[index - 1].pixels[-1:] + (1 - old_share) * windows[index].pixels
        spoiled = list(windows)
        spoiled[index] = dataclasses.replace(windows[index], pixels=rng.normal(blend, 30).clip(0, 65535).astype("u2"))
        pose = decode_windows("pose", SCENE.rig, book, {"cam0": spoiled})
        found = score(SCENE, 1, pose.observations)
        assert found.wrong == 0
        assert pose.needs_retake or (len(pose.observations) == 4 and found.rms_px < 0.05)
        named += "stale" in kinds(pose)
    assert named > len(windows) / 2  # the other frames are like the one before, at these pixels


def test_a_buffer_delivered_twice_is_noticed_even_with_no_parity():
    sequence, cutter = make_sequence(SCENE.rig, "compact"), WindowCutter(4)
    windows = [cutter.cut(s.step_index, s.frame) for s in render_pose(SCENE, 1, sequence) if s.camera == "cam0"]
    windows[9] = windows[8]
    pose = decode_windows("pose", SCENE.rig, Codebook(sequence), {"cam0": windows})
    assert (pose.observations, kinds(pose)) == ([], {"stale"})


@pytest.mark.parametrize(("scheme", "at"), [("lines", 3), ("lines", 35), ("targeted", 30), ("compact", 14)])
def test_a_camera_covered_midway(scheme, at):
    pose = decode_pose(SCENE, 1, scheme, [InjectedFault("covered", "cam2", at, grabs=100)])
    assert pose.causes == [CameraCovered(camera="cam2")]
    assert pose.needs_retake
    assert {o.camera for o in pose.observations} == {"cam0", "cam1", "cam3"}
    assert score(SCENE, 1, pose.observations).wrong == 0


@pytest.mark.parametrize(("at", "mm"), [(8, 0.5), (25, 3.0), (38, 3.0), (20, 40.0)])
def test_a_board_knocked_during_a_pose(at, mm):
    pose = decode_pose(SCENE, 1, faults=[InjectedFault("knocked", at_grab=at, knock_mm=mm)])
    assert (pose.observations, pose.causes, pose.needs_retake) == ([], [Knocked()], True)


def test_a_projector_that_lags_spoils_only_itself():
    pose = decode_pose(SCENE, 1, faults=[InjectedFault("stale", at_grab=30, grabs=4, projector="p01")])
    assert pose.needs_retake
    assert {(type(cause), cause.projectors) for cause in pose.causes} == {(StalePattern, ("p01",))}
    assert len([o for o in pose.observations if o.projector != "p01"]) == 12
    assert score(SCENE, 1, pose.observations).wrong == 0


@pytest.mark.parametrize("scheme", STEPPED_SCHEMES)
@pytest.mark.parametrize("old_share", [0.15, 0.3, 0.5])
@pytest.mark.parametrize(("projector", "kept"), [("", 0), ("p01", 12)])
def test_frames_that_all_hold_some_of_the_pattern_before_are_stale(scheme, old_share, projector, kept):
    pose = decode_pose(SCENE, 1, scheme, [InjectedFault("mixed", grabs=100, projector=projector, old_share=old_share)])
    assert (kinds(pose), len(pose.observations)) == ({"stale"}, kept)
    assert score(SCENE, 1, pose.observations).wrong == 0


@pytest.mark.parametrize("scheme", STEPPED_SCHEMES)
@pytest.mark.parametrize(
    ("count", "clones", "level"), [(2, ["p01"], 0.4), (9, ["p04"], 0.08), (9, ["p01", "p07"], 0.4)]
)
def test_a_cloned_signal_is_named_and_spares_the_others(scheme, count, clones, level):
    scene = make_scene(f"array{count}", poses=2, camera_width=576).with_light(*clones, clone_of="p00", level=level)
    pose = decode_pose(scene, 1, scheme)
    assert (kinds(pose), pose.needs_retake) == ({"duplicate"}, False)
    assert {(cause.projectors, cause.missing) for cause in pose.causes} == {(("p00",), tuple(clones))}
    assert {o.projector for o in pose.observations} == set(scene.projectors) - {"p00", *clones}
    assert score(scene, 1, pose.observations).wrong == 0


@pytest.mark.parametrize("camera", ["", "cam1"])
def test_a_stale_id_frame_with_no_parity_is_no_clone(camera):
    pose = decode_pose(SCENE, 1, "compact", [InjectedFault("stale", camera, at_grab=2)])
    assert (kinds(pose), len(pose.observations)) == ({"stale"}, 12 if camera else 0)
