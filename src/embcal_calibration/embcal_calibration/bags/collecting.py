"""Sorts recorded frames or clips into poses by their tags, whatever order they come in."""

from collections.abc import Callable
from typing import Any

from embcal_calibration.bags.messages import Attempt, attempt_of, read_payload
from embcal_core.decoding.decoder import PoseDecoder
from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.loop.decoder import decode_loop
from embcal_core.decoding.results import DecodedPose
from embcal_core.geometry import Array
from embcal_core.patterns.sequence import Sequence
from embcal_core.rig import Rig
from embcal_ros.clips import read_clip
from embcal_ros.steps import read_step

_MOST_OPEN = 32  # attempts that were given up never end, so the oldest are dropped


class PoseCollector:
    """Decodes each attempt as soon as it is whole, and then lets its frames go."""

    def __init__(self, rig: Rig, sequence: Sequence, to_array: Callable[[Any], Array]) -> None:
        self.sequence = sequence
        self.decoded: dict[Attempt, DecodedPose] = {}
        self._rig, self._to_array = rig, to_array
        self._open: dict[Attempt, PoseDecoder] = {}
        self._clips: dict[Attempt, dict[int, tuple[str, Clip]]] = {}  # each with its camera, by its place

    def add(self, frame: Any) -> None:
        attempt = attempt_of(frame.tag)
        if frame.error or not attempt.pose or attempt in self.decoded:
            return
        decoder = self._open.pop(attempt, None) or PoseDecoder(self._rig, self.sequence, attempt.pose)
        decoder.add(frame.camera, frame.tag.step, read_step(frame.step), read_payload(frame, self._to_array))
        if not decoder.missing():
            self.decoded[attempt] = decoder.finish()
            return
        self._open[attempt] = decoder
        if len(self._open) > _MOST_OPEN:
            del self._open[next(iter(self._open))]

    def add_clip(self, message: Any) -> None:
        """A PoseClip, whether rclpy or rosbags made it."""
        if (attempt := attempt_of(message.tag)) in self.decoded:
            return
        own = self._clips.setdefault(attempt, {})
        own[message.tag.step] = message.clip.camera, read_clip(message.clip, self._to_array).shifted(message.offset_s)
        if len(own) >= message.count:
            by_camera: dict[str, list[Clip]] = {}
            for place in sorted(self._clips.pop(attempt)):
                by_camera.setdefault(own[place][0], []).append(own[place][1])
            self.decoded[attempt] = decode_loop(attempt.pose, self._rig, self.sequence, by_camera)
        elif len(self._clips) > _MOST_OPEN:
            del self._clips[next(iter(self._clips))]
