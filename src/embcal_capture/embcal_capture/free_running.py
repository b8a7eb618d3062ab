"""Runs a camera freely, and cuts its frames into clips. With no ROS import."""

import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing

from embcal_capture.camera import Camera
from embcal_core.decoding.loop.clips import Clip, cut_clip
from embcal_core.errors import EmbcalError
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import make_sequence
from embcal_core.rig import Rig

LEASE_S = 5.0  # after the last request, so that a crash leaves no camera filling the network
_MOST_BEATS = 16


class FreeRun:
    """Has the camera to itself while `running`. Clips are cut on a second thread, so that no frame is dropped."""

    def __init__(
        self, rig: Rig, camera: Camera, exposure_s: float, send: Callable[["FreeRun", Clip | EmbcalError], None]
    ) -> None:
        self.asked_s = self.exposure_s = exposure_s
        self.newest: tuple[float, Array] | None = None
        self.beats: deque[tuple[int, float]] = deque(maxlen=_MOST_BEATS)  # each with the time of the frame before it
        self._rig, self._camera, self._send = rig, camera, send
        self._until = time.monotonic() + LEASE_S
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def hear(self, beat: int) -> None:
        self._until = time.monotonic() + LEASE_S
        if self.newest:
            self.beats.append((beat, self.newest[0]))

    def stop(self) -> None:
        self._until = 0.0
        self._thread.join()

    def _run(self) -> None:
        try:
            self.exposure_s = self._camera.set_exposure(self.asked_s)
            self._take_frames()
        except EmbcalError as error:
            self._send(self, error)

    def _take_frames(self) -> None:
        stretch: list[tuple[float, Array]] = []
        cutting: Future[None] | None = None
        ends_s, clip_s = 0.0, make_sequence(self._rig).clip_s
        # Half the time-out, so that the camera's own error arrives before it is called silent.
        with ThreadPoolExecutor(1) as cutter, closing(self._camera.stream(self._rig.capture.timeout_s / 2)) as frames:
            for time_s, frame in frames:
                if time.monotonic() > self._until:
                    return
                if self.newest and time_s <= self.newest[0]:
                    continue
                if stretch and time_s >= ends_s:
                    if cutting:
                        cutting.result()  # a host that cannot keep up drops frames, and does not fill its memory
                    cutting, stretch = cutter.submit(self._cut, stretch), []
                if not stretch:
                    # On a fixed grid, so that cameras that started together keep ending their clips together.
                    on_time = self.newest and time_s < ends_s + clip_s / 10
                    ends_s = (ends_s if on_time else time_s) + clip_s
                self.newest = time_s, frame
                stretch.append(self.newest)

    def _cut(self, stretch: list[tuple[float, Array]]) -> None:
        times_s, frames = map(list, zip(*stretch, strict=True))
        self._send(self, cut_clip(times_s, frames, len(self._rig.projectors)))
