"""Each spot is timed by its own trace."""

import numpy as np
import pytest

from embcal_core.decoding.loop.timing import MARK_STEPS, read_steps, time_spots
from embcal_core.decoding.traces.codebook import Codebook
from embcal_core.patterns.sequence import make_sequence
from embcal_core.patterns.steps import STRIPE_KINDS, is_white, profile
from embcal_core.rig import ProjectorSpec, Rig

SIZE = (1920, 1080)
SEQUENCE = make_sequence(Rig(tuple(ProjectorSpec(f"p{n}", SIZE) for n in range(9))), "loop")
BOOK = Codebook(read_steps(SEQUENCE))


def shown(rng):
    """The level of each step at some pixel of some projector."""
    number, pixel = int(rng.integers(9)), rng.uniform(5, np.subtract(SIZE, 5))
    return np.array(
        [
            np.interp(pixel[step.axis], np.arange(SIZE[step.axis]), profile(step, number, SIZE[step.axis]))
            if step.kind in STRIPE_KINDS
            else (0.36 if step.kind == "mark" else is_white(step, number))
            for step in SEQUENCE.steps
        ]
    )


def filmed(rng, steps, times_s, refresh_hz, slip=0, speed=1):
    """A movie of 60 frames a second, which jumps by `slip` frames at some time, exposed for 1/60 s."""
    instants_s = times_s[:, None] + np.linspace(-0.5, 0.5, 16) / 60 + rng.uniform(0, 3)
    movie_frame = np.floor(np.floor(instants_s * refresh_hz) / refresh_hz * 60 * speed + rng.uniform())
    movie_frame += slip * (instants_s > rng.uniform(instants_s.min(), instants_s.max()))
    light = steps[(movie_frame // 3).astype(int) % len(steps)].mean(axis=1)
    return light * rng.normal(1, 0.03, len(light)) + rng.normal(0, 0.01, len(light))


def wrong_steps(rng, refresh_hz, fps=56, slip=0, camera_slip=0):
    """For each of many spots, or infinity where it was not timed."""
    frames = np.arange(np.ceil(1.15 * SEQUENCE.loop_s * fps))
    truth = np.array([shown(rng) for _ in range(60)])
    # A folder does not tell which frame the camera dropped or saved twice.
    times_s = [(frames + camera_slip * (frames > rng.choice(frames))) / fps for _ in truth]
    levels = np.array([filmed(rng, steps, own, refresh_hz, slip) for steps, own in zip(truth, times_s, strict=True)])
    timing = time_spots(BOOK, frames / fps, levels)
    errors = np.abs(np.take_along_axis(levels, timing.frames, axis=1) - truth[:, MARK_STEPS:-1])
    return np.where(timing.complete, (errors > 0.3).sum(axis=1), np.inf)


@pytest.mark.parametrize("refresh_hz", [50, 59.94, 60])
@pytest.mark.parametrize("fps", [50, 56, 60, 120])
def test_each_step_is_read_from_a_frame_that_shows_it(refresh_hz, fps):
    assert (wrong_steps(np.random.default_rng(0), refresh_hz, fps) == 0).mean() >= 0.95


@pytest.mark.parametrize("refresh_hz", [50, 60])
@pytest.mark.parametrize(("slip", "camera_slip"), [(1, 0), (-1, 0), (0, 1), (0, -1)])
def test_one_dropped_or_repeated_frame_seldom_costs_a_step(refresh_hz, slip, camera_slip):
    wrong = wrong_steps(np.random.default_rng(1), refresh_hz, slip=slip, camera_slip=camera_slip)
    assert (wrong == 0).mean() >= 0.85


@pytest.mark.parametrize("speed", [0.5, 50 / 60])
def test_a_movie_at_another_speed_is_not_on_the_beat(speed):
    rng, times_s = np.random.default_rng(2), np.arange(190) / 56
    levels = np.array([filmed(rng, shown(rng), times_s, 60, speed=speed) for _ in range(30)])
    assert time_spots(BOOK, times_s, levels).on_beat.mean() < 0.2
