"""Plays a video file onto a topic, in a loop."""

import threading
import time
from array import array
from pathlib import Path

import cv2
from rclpy.node import Node
from sensor_msgs.msg import CompressedImage

from embcal_core.files.playback import timed_frames
from embcal_core.geometry import Array
from embcal_ros.topics import VIDEO, header_now

_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 95)  # raw 1080p at 30 frames a second would not fit a gigabit network
_MOST_BEHIND_S = 0.25  # up to that it skips frames to catch up; beyond that the video slows down


class VideoPlayer:
    def __init__(self, node: Node, path: Path) -> None:
        self._node, self._path, self._publisher = node, path, VIDEO.publisher(node)
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._play, daemon=True)
        self._failure: Exception | None = None

    def keep_playing(self) -> None:
        """Starts it the first time, and later raises whatever has stopped it."""
        if self._failure:
            raise self._failure
        if not self._thread.ident:
            self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        if self._thread.ident:
            self._thread.join()

    def _play(self) -> None:
        due = time.monotonic()
        try:
            while True:
                for seconds, picture in timed_frames(self._path):
                    if time.monotonic() > due + _MOST_BEHIND_S:
                        due = time.monotonic()
                    if time.monotonic() < due + seconds:
                        self._send(picture(), due)
                    if self._stopping.is_set():
                        return
                    due += seconds
        except Exception as error:  # raised again in the main thread
            self._failure = error

    def _send(self, picture: Array, due: float) -> None:
        jpeg = array("B", cv2.imencode(".jpg", picture, _JPEG)[1].tobytes())
        self._stopping.wait(due - time.monotonic())
        self._publisher.publish(CompressedImage(header=header_now(self._node), format="jpeg", data=jpeg))
