import numpy as np
import pytest

from embcal_core.patterns.sequence import make_sequence
from embcal_core.patterns.steps import draw
from embcal_sim.loop.players import Player, movie, stripes_of
from embcal_sim.scenes import make_scene

SEQUENCE = make_sequence(make_scene("trio", poses=1).rig, "loop")
CHECK = next(index for index, step in enumerate(SEQUENCE.steps) if step.period > 200 and not step.axis)


@pytest.mark.parametrize(
    ("player", "frames"),
    [
        (Player(), "0123456012"),
        (Player(50), "0123460123"),
        (Player(59.94, fps=59.94), "0123456012"),
        (Player(slips=((0.04, 1),)), "0124560123"),
        (Player(slips=((0.04, -2), (0.11, 1))), "0122234601"),
        (Player(pause_s=2 / 60), "0001234560"),
        (Player(gap_s=2 / 60), "0123456770"),
        (Player(playing_s=(0.02, 0.09)), "7723457777"),
    ],
)
def test_the_frame_at_each_refresh(player, frames):
    assert "".join(map(str, player.frame_numbers(np.arange(10), 7))) == frames


def edges(player, name="left", resolution=(1280, 800)):
    return np.flatnonzero(np.diff(movie(player, name, SEQUENCE, resolution)[3 * CHECK].pixels[0] > 127)) + 0.5


def test_a_movie_is_scaled_about_the_middle_and_another_is_stretched():
    assert edges(Player(scale=1.02)) - 639.5 == pytest.approx(1.02 * (edges(Player()) - 639.5), abs=0.51)
    own = edges(Player(), "middle", (1920, 1080))
    assert edges(Player(movie_of="middle")) + 0.5 == pytest.approx((own + 0.5) * 1280 / 1920, abs=0.51)


def test_stripes_are_taken_from_whole_images():
    images = [np.ascontiguousarray(draw(step, 0, SEQUENCE.projectors[0])) for step in SEQUENCE.steps]
    for screen, image in zip(stripes_of(images), images, strict=True):
        assert 1 in screen.pixels.shape and (screen.pixels == image).all()
