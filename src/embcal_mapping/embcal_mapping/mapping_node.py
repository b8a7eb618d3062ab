"""Gives each calibrated projector its image or its warp of a surface, and renews it when TF or a lens changes."""

import argparse
import sys
import time
from collections.abc import Callable, Iterable

import numpy as np
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from embcal_core.errors import EmbcalError, name_some
from embcal_core.formats.calibration_yaml import parse_calibration
from embcal_core.geometry import Array, Transform
from embcal_core.lenses import Lens
from embcal_core.mapping.accuracy import describe_errors, screen_errors
from embcal_core.mapping.rendering import Placed, blend, cast
from embcal_core.show import Show
from embcal_mapping.frames import listen_to_tf
from embcal_mapping.lenses import FramedLens, Lenses
from embcal_mapping.markers import rig_markers
from embcal_mapping.options import LiveShow, add_live_show, load_live_show
from embcal_mapping.outlets import Outlets
from embcal_mapping.video import VideoPlayer
from embcal_msgs.msg import Calibration
from embcal_ros.diagnostics import OK, WARN, report, status
from embcal_ros.parameters import WORLD_FRAME
from embcal_ros.process import POLL_S, Ros, run_nodes
from embcal_ros.topics import CALIBRATION, CALIBRATION_TEXT, LATCHED, VIDEO, Topic
from embcal_ros.warps import picture_topic

MARKERS = Topic("markers", MarkerArray, LATCHED)
_PATIENCE_S = 3.0  # for discovery, before saying what is missing
_PROGRESS_S = 5.0


def serve(ros: Ros, live: LiveShow, check: Callable[[], None] = lambda: None) -> None:
    """Runs until the process is stopped, and then blanks the projectors. `check` is called often."""
    node = ros.node("mapping")
    player = VideoPlayer(node, live.video) if live.video else None
    pictures = node.resolve_topic_name(topic) if (topic := VIDEO.name if player else live.topic) else ""
    mapper = _Mapper(node, live.show, live.frame, pictures)
    ros.spin_in_background(node)  # so that TF keeps arriving while this thread renders
    try:
        while ros.running():
            time.sleep(POLL_S)
            check()
            mapper.update(ros.running)
            if player and mapper.is_showing:
                player.keep_playing()
    finally:
        if player:
            player.close()
        mapper.blank_all()


class _Mapper:
    def __init__(self, node: Node, show: Show, frame: str, pictures: str) -> None:
        """With no `frame`, the show is in the calibration's root. With no topic of `pictures`, it shows its own."""
        self._node, self._show, self._frame = node, show, frame
        self._pictures, self._outlets = pictures, Outlets(node, pictures)
        self._lookup, self._lenses = listen_to_tf(node), Lenses(node)
        self._markers = MARKERS.publisher(node)
        self._shown: Placed = {}
        self._optical_frames: dict[str, str] = {}
        self._finished = True
        self._stated, self._outcome = ("", ""), ("", OK)
        self._calibration = Calibration()  # only for its root frame, and the markers of the board's poses
        self._marked: tuple[dict[str, FramedLens], Calibration] | None = None
        self._said, self._level, self._whole_at = "", OK, time.monotonic()
        report(node, lambda: [status(node, "images", self._level, self._said or "Starting")])
        CALIBRATION.subscribe(node, lambda message: setattr(self, "_calibration", message))
        self._text = self._assessed_text = ""  # of calibration.yaml, which alone has the predicted errors
        CALIBRATION_TEXT.subscribe(node, lambda message: setattr(self, "_text", message.data))

    @property
    def is_showing(self) -> bool:
        return self._finished and bool(self._shown)

    def update(self, running: Callable[[], bool]) -> None:
        lenses, calibration = self._lenses.calibrated(), self._calibration
        if self._marked != (lenses, calibration):
            self._marked = lenses, calibration
            self._markers.publish(rig_markers(lenses, calibration))
        holder = self._frame or calibration.header.frame_id or WORLD_FRAME
        placed = {name: (lens, pose) for name, (frame, lens) in lenses.items() if (pose := self._lookup(holder, frame))}
        self._optical_frames |= {name: framed.frame for name, framed in lenses.items()}
        if not (self._finished and _alike(placed, self._shown)):
            # Many projectors take a while, and are not all found at once: start again when another turns up.
            self._render(placed, lambda: running() and self._lenses.calibrated().keys() == lenses.keys())
        if self.is_showing and self._text != self._assessed_text:
            self._state_errors()
        if not (awaited := self._awaited(lenses, placed, holder)):
            self._whole_at = time.monotonic()
            if self.is_showing:
                self._say(*self._outcome)
        elif time.monotonic() > self._whole_at + _PATIENCE_S:
            self._say(awaited, WARN)

    def blank_all(self) -> None:
        self._blank(self._shown)
        self._outlets.await_delivery()

    def _awaited(self, lenses: dict[str, FramedLens], placed: Placed, holder: str) -> str:
        if not lenses:
            return "Waiting for a calibration. Solve one, or run 'embcal publish'."
        if unplaced := name_some(lenses[name].frame for name in lenses if name not in placed):
            return f"Waiting for TF to join '{holder}' to {unplaced}. Publish that link, or check --frame."
        if self._pictures and not picture_topic(self._node, self._pictures):
            return f"Waiting for images on {self._pictures}. Start their publisher, or check --topic."
        return ""

    def _render(self, placed: Placed, still_wanted: Callable[[], bool]) -> None:
        self._blank(self._shown.keys() - placed.keys())
        self._shown, self._finished, self._assessed_text, dark = placed, True, "", []
        told_at = time.monotonic()
        for done, lit in enumerate(blend(cast(self._show, placed)), 1):
            if not still_wanted():
                self._finished = False
                return
            self._outlets.send(lit, self._optical_frames[lit.name])
            dark += [] if lit.gain.any() else [lit.name]
            if done < len(placed) and time.monotonic() > told_at + _PROGRESS_S:
                told_at = time.monotonic()
                self._say(f"Rendered {done} of {len(placed)} projectors.")
        if placed:
            missing = f" The surface gets no light from {name_some(dark)}: check its place and unit." if dark else ""
            self._outcome = f"Mapping with {name_some(placed)}.{missing}", WARN if dark else OK
            self._say(*self._outcome)

    def _state_errors(self) -> None:
        self._assessed_text = self._text
        try:
            calibration = parse_calibration(self._assessed_text, CALIBRATION_TEXT.name)
        except EmbcalError as error:
            self._outcome = f"The error on this surface is unknown: {error}", WARN
            return
        known = calibration.projectors
        poses = {
            name: pose
            for name, (lens, pose) in self._shown.items()
            if name in known and np.allclose(known[name].lens.K, lens.K)
        }
        expected, warning = describe_errors(calibration, screen_errors(calibration, self._show, poses))
        if expected and (expected, warning) != self._stated:
            self._stated = expected, warning
            self._node.get_logger().info(expected)
            if warning:
                self._node.get_logger().warning(warning)

    def _blank(self, names: Iterable[str]) -> None:
        for name in names:
            self._outlets.blank(name, self._optical_frames[name], self._shown[name][0])

    def _say(self, state: str, level: bytes = OK) -> None:
        if state != self._said:
            self._said, self._level = state, level
            self._node.get_logger().info(state)


def _alike(a: Placed, b: Placed) -> bool:
    def numbers(lens: Lens, pose: Transform) -> Array:
        return np.r_[lens.resolution, lens.K.flat, lens.D, pose.rotation.flat, pose.translation]

    return a.keys() == b.keys() and all(np.abs(numbers(*a[name]) - numbers(*b[name])).max() < 1e-7 for name in a)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add_live_show(parser)
    return run_nodes(parser, lambda ros, args: serve(ros, load_live_show(args)))


if __name__ == "__main__":
    sys.exit(main())
