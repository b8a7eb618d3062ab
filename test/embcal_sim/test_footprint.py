import numpy as np
import pytest

from embcal_sim.rendering.footprint import Footprint
from embcal_sim.rendering.screens import screen_of

SIZE = (64, 48)
WHITE = screen_of(np.broadcast_to(np.uint8(255), SIZE[::-1]))


def lines(axis):
    """A screen for each one-pixel line."""
    for levels in 255 * np.eye(SIZE[axis], dtype=np.uint8):
        yield screen_of(np.broadcast_to(levels[:, None] if axis else levels, SIZE[::-1]))


@pytest.mark.parametrize(("chip", "least_spread"), [("square", 0.55), ("diamond", 0.65), ("shifted", 0.85)])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_moving_line_is_brightest_around_the_point(chip, least_spread, axis):
    for centre in np.random.default_rng(0).uniform(10, 38, (10, 2)):
        footprint = Footprint(centre, 0.5, SIZE, chip)
        profile = np.array([footprint.sample(screen) for screen in lines(axis)])
        offsets = np.arange(SIZE[axis]) - centre[axis]
        assert profile.sum() == pytest.approx(1)
        assert profile @ offsets == pytest.approx(0, abs=0.02)
        assert least_spread < np.sqrt(profile @ offsets**2) < least_spread + 0.15


@pytest.mark.parametrize(
    ("centre", "share"), [((-0.5, 20), 0.5), ((63.5, 47.5), 0.25), ((90, 20), 0), ((np.nan,) * 2, 0)]
)
def test_the_image_ends_at_its_edge(centre, share):
    assert Footprint(np.array(centre), 0.5, SIZE).sample(WHITE) == pytest.approx(share)


def test_stripes_give_the_same_light_however_they_are_held():
    stripes = np.broadcast_to(np.random.default_rng(0).integers(0, 256, SIZE[0], np.uint8), SIZE[::-1])
    screens = [screen_of(image) for image in (stripes, stripes.copy(), np.dstack([stripes] * 3))]
    footprint = Footprint(np.array([20.3, 30.6]), 0.7, SIZE)
    assert screens[0].pixels.shape == (1, SIZE[0])
    assert [footprint.sample(screen) for screen in screens] == pytest.approx([footprint.sample(screens[0])] * 3)
    assert [screen.mean for screen in screens] == pytest.approx([np.mean((stripes / 255) ** 2.2)] * 3)
