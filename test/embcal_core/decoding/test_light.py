"""Decoding against truth, in good light and bad."""

from dataclasses import replace

import numpy as np
import pytest
from support.decoded import causes, kinds, score

from embcal_core.causes.findings import CameraDark, Saturated, optical_density
from embcal_core.decoding.decoder import PoseDecoder
from embcal_core.geometry import Transform
from embcal_core.patterns.sequence import make_sequence
from embcal_core.rig import STEPPED_SCHEMES
from embcal_sim.faults import beside, imperfect, sharp
from embcal_sim.offline import decode_pose, render_pose
from embcal_sim.scenes import make_scene
from embcal_sim.truth import true_observations


def small(name, seed=0):
    return make_scene(name, seed, poses=3, camera_width=576)


@pytest.mark.parametrize("scheme", STEPPED_SCHEMES)
@pytest.mark.parametrize("name", ["trio", "array9"])
def test_every_scheme_decodes_to_a_small_fraction_of_a_pixel(name, scheme):
    scene = small(name, seed=3)
    pose = decode_pose(scene, 1, scheme)
    found = score(scene, 1, pose.observations)
    assert (found.missed, found.wrong, pose.findings) == (0, 0, [])
    assert found.rms_px < 0.03
    assert found.camera_rms_px < 0.02
    stated = np.sqrt(2 * np.mean([o.sigma_px**2 for o in pose.observations]))
    assert 0.3 < stated / found.rms_px < 4


@pytest.mark.parametrize("scene", [make_scene("close", 4, poses=2), small("sun", 4), small("array1", 4)])
def test_close_projectors_the_sun_and_a_lone_projector(scene):
    pose = decode_pose(scene, 1)
    found = score(scene, 1, pose.observations)
    assert (found.missed, found.wrong, pose.findings) == (0, 0, [])
    assert found.rms_px < 0.03


@pytest.mark.parametrize("kind", ["clipped", "gamma", "iris", "diamond", "shifted", "resampled"])
def test_imperfect_light(kind):
    scene = imperfect(small("array9", seed=5), kind)
    pose = decode_pose(scene, 2)
    found = score(scene, 2, pose.observations)
    assert found.wrong == 0
    assert found.missed <= 0.05
    assert found.rms_px < 0.12
    assert kinds(pose) == ({"clipped"} if kind == "clipped" else set())


@pytest.mark.parametrize(
    ("spot_px", "times_over", "least_density"), [(0.3, 30, 1.8), (0.4, 80, 2.4), (0.35, 1000, 2.7)]
)
def test_sharp_spots_far_over_the_range_are_decoded_and_a_filter_is_advised(spot_px, times_over, least_density):
    scene = sharp(small("array9"), times_over, spot_px)
    pose = decode_pose(scene, 1)
    found = score(scene, 1, pose.observations)
    assert (found.missed, found.wrong, pose.needs_retake) == (0, 0, False)
    assert max(found.rms_px, found.camera_rms_px) < 0.08
    densities = [optical_density(cause.peak) for cause in causes(pose, Saturated)]
    assert {o.findings for o in pose.observations} == {("clipped",)}
    assert len(densities) == 4
    assert least_density <= min(densities) <= max(densities) <= least_density + 0.61
    if times_over < 100:  # beyond that even black is clipped, and the advice is only a first step
        assert decode_pose(sharp(scene, times_over / 10 ** max(densities), spot_px), 1).findings == []


def test_heavy_defocus():
    scene = small("array4").with_light(blur_px=2.5)
    found = score(scene, 1, decode_pose(scene, 1).observations)
    assert (found.missed, found.wrong) == (0, 0)
    assert found.rms_px < 0.1


@pytest.mark.parametrize("scheme", STEPPED_SCHEMES)
def test_merged_spots_are_named_and_spare_the_others(scheme):
    scene = imperfect(small("trio", seed=1), "merged")
    pose = decode_pose(scene, 2, scheme)
    assert kinds(pose) == {"merged"}
    assert not pose.needs_retake
    assert [o.projector for o in pose.observations] == ["right"] * 4
    assert score(scene, 2, pose.observations).rms_px < 0.05


def test_a_neighbours_light_is_taken_out_of_a_spot():
    scene = beside(small("array2"), "p01", "p00", degrees=1.0).with_light(level=0.6).with_light("p01", level=0.2)
    found = score(scene, 0, decode_pose(scene, 0).observations)
    assert (found.missed, found.wrong) == (0, 0)
    assert found.rms_px < 0.04


@pytest.mark.parametrize(("width", "degrees", "level"), [(576, 1.2, 0.45), (576, 1.2, 0.15), (1152, 0.4, None)])
def test_soft_spots_that_overlap_are_placed_well_or_not_at_all(width, degrees, level):
    scene = beside(make_scene("close", 0, 1, width), "right", "left", degrees).with_sensor(spot_px=2.2)
    if level:
        scene = scene.with_light(level=0.45).with_light("right", level=level)
    pose = decode_pose(scene, 0)
    found = score(scene, 0, pose.observations)
    assert found.camera_rms_px < 0.03
    assert found.missed == 0 or kinds(pose) == {"merged"}


def test_the_glow_beside_an_image_gives_no_observation():
    scene = small("row").with_light(glow=0.1)
    pose = decode_pose(scene, 1)
    assert "glow" in {spot.status for view in pose.views for spot in view.spots}
    found = score(scene, 1, pose.observations)
    assert (found.missed, found.wrong, pose.findings) == (0, 0, [])


@pytest.mark.parametrize("hidden_by", ["glare", "noise"])
def test_a_ghost_never_stands_in_for_a_lost_spot(hidden_by):
    scene = small("trio").with_sensor(ghost=0.15)
    lost = {o.camera: np.round(o.camera_px).astype(int) for o in true_observations(scene, 0) if o.projector == "left"}
    sequence = make_sequence(scene.rig)
    decoder, rng = PoseDecoder(scene.rig, sequence, "pose"), np.random.default_rng(0)
    for camera, index, step, frame in render_pose(scene, 0, sequence):
        u, v = lost[camera]
        around = frame[v - 9 : v + 10, u - 9 : u + 10]
        around[:] = 65535 if hidden_by == "glare" else around * (rng.uniform(0.3, 1) if index > 5 else 1)
        decoder.add(camera, index, step, frame)
    pose = decoder.finish()
    assert ("left", "ghost") in {(spot.projector, spot.status) for view in pose.views for spot in view.spots}
    assert "left" not in {o.projector for o in pose.observations}
    assert score(scene, 0, pose.observations).wrong == 0


def test_a_board_turned_away_is_dark():
    scene = small("sun")
    scene = replace(scene, poses=[Transform(np.diag([-1.0, 1, -1]))])
    pose = decode_pose(scene, 0)
    assert pose.observations == []
    assert pose.causes == [CameraDark(camera=name) for name in scene.rig.camera_names]
