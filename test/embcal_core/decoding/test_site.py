"""On a site nothing holds still. That costs a little accuracy, which is stated, and no pose."""

from dataclasses import replace

import numpy as np
import pytest
from support.decoded import kinds, score

from embcal_core.rig import STEPPED_SCHEMES
from embcal_sim.faults import InjectedFault, beside, sharp
from embcal_sim.offline import decode_pose
from embcal_sim.parts import hang_projector
from embcal_sim.scene import Site
from embcal_sim.scenes import build_scene, make_scene
from embcal_sim.site import FACE_UP, USUAL_SITE, on_site

ROUGH_SITE = replace(USUAL_SITE, sway_mm=0.075, sway_deg=0.015, vibration_px=0.15, sag_um=165.0)


def stated_px(pose):
    return np.sqrt(2 * np.mean([o.sigma_px**2 for o in pose.observations]))


@pytest.mark.parametrize("scheme", STEPPED_SCHEMES)
def test_a_usual_site_loses_nothing(scheme):
    scene = on_site(make_scene("trio", seed=1, poses=2))
    pose = decode_pose(scene, 1, scheme)
    found = score(scene, 1, pose.observations)
    assert (found.missed, found.wrong, pose.findings) == (0, 0, [])
    assert found.rms_px < 0.12
    assert found.camera_rms_px < 0.025


@pytest.mark.parametrize("down", [USUAL_SITE.down, FACE_UP])
def test_a_rough_site_widens_the_uncertainty_to_match(down):
    scene = on_site(make_scene("array9", poses=2), replace(ROUGH_SITE, down=down)).with_light(shimmer=0.075)
    pose = decode_pose(scene, 1)
    found = score(scene, 1, pose.observations)
    assert (found.missed, found.wrong, pose.findings) == (0, 0, [])
    assert found.camera_rms_px < 0.06
    assert 0.6 < stated_px(pose) / found.rms_px < 1.6


def test_stripes_across_a_wide_aperture_do_not_move_the_spot():
    scene = on_site(make_scene("array4", poses=2), Site(drift_px=0.1)).with_light(aperture_mm=35.0, focus_m=1.8)
    found = score(scene, 1, decode_pose(scene, 1).observations)
    assert (found.missed, found.wrong) == (0, 0)
    assert found.camera_rms_px < 0.015


def test_sharp_spots_that_just_clip_do_not_flicker_as_the_board_sways():
    scene = sharp(on_site(make_scene("hall", poses=1)), times_over=4)
    pose = decode_pose(scene, 0)
    assert (score(scene, 0, pose.observations).missed, kinds(pose)) == (0, {"clipped"})


@pytest.mark.parametrize(("site", "mm"), [(USUAL_SITE, 1.0), (ROUGH_SITE, 3.0)])
@pytest.mark.parametrize("at", [10, 30, 45])
def test_a_knock_stands_out_from_the_sway(site, mm, at):
    scene = on_site(make_scene("trio", poses=2, camera_width=576), site)
    pose = decode_pose(scene, 1, faults=[InjectedFault("knocked", at_grab=at, knock_mm=mm)])
    assert (pose.observations, kinds(pose)) == ([], {"knocked"})


def test_a_board_in_the_hands_is_refused():
    scene = on_site(make_scene("trio", poses=2, camera_width=576), Site(sway_mm=1.0, sway_deg=0.15))
    pose = decode_pose(scene, 1)
    assert (pose.observations, kinds(pose)) == ([], {"knocked"})


@pytest.mark.parametrize("at", [9, 18, 31, 38])
def test_a_stale_frame_is_named_unless_it_costs_as_little_as_vibration(at):
    scene = on_site(make_scene("array9", poses=2, camera_width=576))
    pose = decode_pose(scene, 1, faults=[InjectedFault("stale", at_grab=at)])
    found = score(scene, 1, pose.observations)
    assert found.wrong == 0
    assert kinds(pose) == {"stale"} or found.rms_px < min(0.15, 2 * stated_px(pose))


@pytest.mark.parametrize("level", [2, 4])
def test_a_ghost_beside_a_clipped_spot_is_no_second_projector(level):
    """Projectors on opposite sides of a camera's axis each have the other's ghost in their window."""
    rng, places = np.random.default_rng(0), {"left": (-0.5, -0.2, 2.2), "right": (0.5, 0.3, 2.5)}
    projectors = {name: hang_projector(rng, place, resolution=(256, 160)) for name, place in places.items()}
    pose = decode_pose(build_scene(projectors, poses=1, camera_width=288).with_light(level=level), 0)
    assert len(pose.observations) == 8
    assert kinds(pose) == {"clipped"}


def test_the_ghost_of_a_spot_that_its_neighbour_hides_is_not_taken_for_it():
    scene = beside(make_scene("close", poses=1), "right", "left", 0.6).with_sensor(spot_px=2.2)
    found = score(scene, 0, decode_pose(scene, 0).observations)
    assert found.wrong == 0
    assert found.camera_rms_px < 0.1
