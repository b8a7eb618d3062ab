import itertools
import queue

import numpy as np
import pytest
from support.live import PATIENCE_S, wait_until, walking_scene

from embcal_capture import free_running
from embcal_capture.free_running import FreeRun
from embcal_core.errors import EmbcalError
from embcal_core.patterns.sequence import make_sequence

RIG = walking_scene(poses=1).rig
CLIP_S = make_sequence(RIG).clip_s


class Camera:
    """A spot that blinks, and moves a pixel every ten frames."""

    def __init__(self, numbers):
        self.numbers, self.closed = numbers, False

    def set_exposure(self, seconds):
        return 0.99 * seconds

    def stream(self, timeout_s):
        v, u = np.indices((60, 80))
        try:
            for n in self.numbers:
                spot = 9000 * (n // 6 % 2) * np.exp(-((u - 20 - n // 10 % 40) ** 2 + (v - 30) ** 2) / 3)
                yield 500 + n / 56, (1000 + spot).astype(np.uint16)
            raise EmbcalError("no frame came")
        finally:
            self.closed = True


def test_clips_follow_the_spot_and_keep_their_grid_through_dropped_frames():
    numbers, sent = [n for n in range(200) if n % 17 != 5 and not 60 <= n < 66], queue.SimpleQueue()
    run = FreeRun(RIG, Camera([*numbers[:99], numbers[98], *numbers[99:]]), 0.01, lambda _, clip: sent.put(clip))
    *clips, error = (sent.get(timeout=PATIENCE_S) for _ in range(6))
    assert (str(error), run.exposure_s) == ("no frame came", 0.0099)
    taken = np.rint((np.hstack([clip.times_s for clip in clips]) - 500) * 56)
    assert taken.tolist() == numbers[: len(taken)]
    assert [clip.times_s[0] - 500 for clip in clips] == pytest.approx(CLIP_S * np.arange(5), abs=2.1 / 56)
    for clip in clips:
        wanted = 20 + (clip.times_s.mean() - 500) * 5.6, 30
        assert clip.corners[0] + clip.pixels.shape[-1] // 2 == pytest.approx(wanted, abs=2.5)


def test_a_camera_stops_when_nobody_asks_for_it(monkeypatch):
    monkeypatch.setattr(free_running, "LEASE_S", 0.05)
    run = FreeRun(RIG, camera := Camera(itertools.count()), 0.01, lambda *_: None)
    wait_until(lambda: not run.running, "the lease to end")
    assert camera.closed
