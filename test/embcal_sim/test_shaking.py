from dataclasses import replace

import numpy as np
import pytest

from embcal_sim.rendering.patches import disc
from embcal_sim.rendering.shaking import Shaking
from embcal_sim.scene import Site
from embcal_sim.scenes import make_scene

SCENE = make_scene("array1", poses=1)


def shifts_px(site, camera):
    shaking = Shaking(replace(SCENE, site=site), camera, 0, SCENE.poses[0], steps=200)
    return np.array([shaking.shifts_px(grab) for grab in range(200)])[:, 1, 0]


def test_sway_is_smooth_has_no_mean_and_is_the_same_for_all_cameras():
    first, second = (shifts_px(Site(sway_mm=0.1), camera) for camera in ("cam0", "cam2"))
    projector = SCENE.projectors["p00"]
    size_px = 1e-4 * projector.lens.K[0, 0] / np.linalg.norm(projector.position)
    assert first.std() == pytest.approx(size_px, rel=0.2)
    assert np.abs(first.mean(axis=0)).max() < 0.1 * size_px
    assert np.diff(first, axis=0).std() < 0.4 * size_px
    assert second == pytest.approx(first, abs=0.3 * size_px)


def test_vibration_is_new_in_each_frame():
    shifts = shifts_px(Site(vibration_px=0.1), "cam0")
    assert np.diff(shifts, axis=0).std() == pytest.approx(0.1 * np.sqrt(2), rel=0.15)


@pytest.mark.parametrize(("aperture_mm", "dioptres", "angle"), [(26.0, 0, 0.026 / 2.6), (0.0, 10, 0.00125 * 10)])
def test_a_spot_is_as_wide_as_the_aperture_or_the_defocus(aperture_mm, dioptres, angle):
    camera, projector = SCENE.cameras["cam0"], SCENE.with_light(aperture_mm=aperture_mm).projectors["p00"]
    patches = disc(camera, projector, SCENE.poses[0], dioptres)
    deviation = np.hypot(patches.in_camera_px.std(), patches.softness_px)
    assert 4 * deviation == pytest.approx(angle * camera.lens.K[0, 0], rel=0.1)
