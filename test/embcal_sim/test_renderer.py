from dataclasses import replace

import numpy as np
import pytest
from support.spots import light_at, spot_px

from embcal_core.geometry import Transform
from embcal_sim.faults import InjectedFault, imperfect
from embcal_sim.rendering.renderer import Renderer
from embcal_sim.rendering.screens import BLANK, ShownImage, screen_of
from embcal_sim.scenes import in_sun, make_scene

SCENE = make_scene("trio", poses=1, camera_width=576).with_light(flicker=0.0, dlp=False).with_sensor(hot_pixels=0)
SPOT = spot_px(SCENE)
WHITE = ShownImage(np.full((1, 1), 255, np.uint8), 1.0)


def render(scene=SCENE, screen=WHITE, exposure_s=1 / 60, grab=0):
    return Renderer(scene, "cam0").frame(0, grab, [[(1.0, screen)]] * 3, exposure_s)


def spread(scene, exposure_s=1 / 60):
    lights = [light_at(render(scene, exposure_s=exposure_s, grab=grab), SPOT) for grab in range(20)]
    return np.std(lights) / np.mean(lights)


FULL = light_at(render(), SPOT)


def test_a_spot_is_centred_on_the_truth():
    u, v = np.rint(SPOT).astype(int)
    rows, columns = np.mgrid[v - 4 : v + 5, u - 4 : u + 5]
    weights = render()[rows, columns] - np.median(render())
    assert [np.average(at, weights=weights) for at in (columns, rows)] == pytest.approx(SPOT, abs=0.03)


def test_frames_are_seeded_and_noisy():
    assert np.array_equal(render(), render())
    difference = render(screen=BLANK, grab=1) / 65535 - render(screen=BLANK) / 65535
    assert difference.std() / np.sqrt(2) == pytest.approx(0.0006, rel=0.2)


def test_exposure_scales_the_light_until_it_clips():
    assert light_at(render(exposure_s=1 / 240), SPOT) == pytest.approx(FULL / 4, rel=0.03)
    assert render().max() < 65535 == render(exposure_s=0.2).max()
    assert render(exposure_s=500).min() == 65535


def test_a_dlp_is_steady_only_over_whole_periods():
    dlp = SCENE.with_light(dlp=True)
    assert spread(dlp) < 0.01
    assert spread(dlp, exposure_s=0.008) > 0.2


def test_lamps_flicker():
    assert spread(SCENE.with_light(flicker=0.05)) == pytest.approx(0.05, rel=0.4)


def test_black_leaks_and_an_iris_dims_dark_images():
    leaky = SCENE.with_light(black=0.2)
    assert light_at(render(leaky, BLANK), SPOT) == pytest.approx(0.2 * FULL, rel=0.05)
    assert light_at(render(imperfect(leaky, "iris"), BLANK), SPOT) == pytest.approx(0.08 * FULL, rel=0.1)
    assert light_at(render(imperfect(leaky, "iris")), SPOT) == pytest.approx(FULL, rel=0.01)


def test_a_projector_that_misses_the_camera_still_glows():
    aside = replace(SCENE, poses=[Transform(translation=np.array([0, -0.9, 0]))]).with_light(glow=0.1)
    stripes = screen_of(np.broadcast_to(np.arange(3840)[None] % 2 * 255, (2160, 3840)).astype(np.uint8))
    on_white, on_stripes = (light_at(render(aside, screen), spot_px(aside)) for screen in (WHITE, stripes))
    assert 0.03 * FULL < on_white < 0.1 * FULL
    assert on_stripes == pytest.approx(on_white / 2, rel=0.15)


def test_a_ghost_lies_opposite_the_centre():
    ghost = 2 * SCENE.cameras["cam0"].lens.K[:2, 2] - SPOT
    assert light_at(render(), ghost) == pytest.approx(0.04 * FULL, rel=0.2)


def test_hot_pixels_and_the_sun_stay_when_projectors_are_black():
    first, second = (render(SCENE.with_sensor(hot_pixels=7), BLANK, grab=grab) > 3000 for grab in (0, 1))
    assert first.sum() == 7 and np.array_equal(first, second)
    sunny = in_sun(SCENE)
    frame = render(sunny, BLANK)
    assert np.argwhere(frame == 65535).mean(axis=0)[::-1] == pytest.approx(
        sunny.cameras["cam0"].project(1e6 * sunny.sun), abs=0.3
    )
    assert np.median(frame) > np.median(render(screen=BLANK)) + 200


def test_gamma_lifts_the_dim_levels():
    u, v = np.rint(SPOT).astype(int)
    linear, encoded = render(), render(imperfect(SCENE, "gamma"))
    assert encoded.dtype == np.uint8
    assert (encoded[v, u] / 255) ** 2.2 == pytest.approx((linear[v, u] - np.median(linear)) / 65535, rel=0.05)


@pytest.mark.parametrize(
    ("fault", "shares"),
    [
        (InjectedFault("stale"), (0, 0)),
        (InjectedFault("mixed"), (0.5, 0.5)),
        (InjectedFault("covered"), (0, 0)),
        (InjectedFault("mixed", projector="middle"), (1, 0.5)),
    ],
)
def test_faults_change_a_white_frame_after_a_black_one(fault, shares):
    renderer = Renderer(SCENE, "cam0")
    renderer.frame(0, 0, [[(1.0, BLANK)]] * 3, 1 / 60)
    faulty, clean = (renderer.frame(0, 1, [[(1.0, WHITE)]] * 3, 1 / 60, faults) for faults in ([fault], []))
    spots = [spot_px(SCENE, projector=m) for m in (0, 1)]
    assert [light_at(faulty, at) / light_at(clean, at) for at in spots] == pytest.approx(shares, abs=0.02)
