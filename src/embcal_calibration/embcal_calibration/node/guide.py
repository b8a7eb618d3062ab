"""Tells the operator what to do now, and what the cameras see."""

import copy
import threading
from collections.abc import Callable

from rclpy.node import Node

from embcal_calibration.session.poses import Session
from embcal_core.decoding.loop.clips import Clip
from embcal_core.decoding.results import DecodedPose
from embcal_core.geometry import Array
from embcal_core.walking.stillness import CoarseSpots
from embcal_msgs.msg import Guidance, View
from embcal_ros.images import image_message
from embcal_ros.topics import GUIDANCE, VIEW

_SCATTERED = ("ghost", "glow")
_IDLE = "Ready to take a pose."


class Guide:
    """Safe to use from any thread."""

    def __init__(self, node: Node, session: Session, run: str) -> None:
        self._session, self._lock, rig = session, threading.RLock(), session.rig
        self._now = Guidance(run=run, can_walk=rig.capture.free_running, text=_IDLE)
        self._sent = Guidance()
        self.echo: Callable[[str], None] = lambda _: None  # is given each text and notice that is new
        self._guidance = GUIDANCE.publisher(node)
        self._views = {name: VIEW.publisher(node, name) for name in rig.camera_names}
        self.update()

    @property
    def state(self) -> int:
        return self._now.state

    @property
    def walking(self) -> bool:
        return self._now.walking

    def update(self, **fields: object) -> None:
        """Publishes if anything differs, in these fields or in the session."""
        with self._lock:
            session = {"poses": self._session.pose_names, "can_undo": self._session.can_undo}
            for name, value in (fields | session).items():
                setattr(self._now, name, value)
            if self._now != self._sent:
                for text in (self._now.text, *self._now.notices):
                    if text not in (self._sent.text, *self._sent.notices):
                        self.echo(text)
                self._sent = copy.copy(self._now)
                self._guidance.publish(self._sent)

    def say(self, state: int, text: str, progress: float = 0.0, **fields: object) -> None:
        self.update(state=state, text=text, progress=float(progress), **fields)

    def took(self, pose: DecodedPose) -> None:
        with self._lock:
            text = f"Got it: {pose.name}, {len(pose.observations)} observations. Move on."
            self.say(Guidance.GOT_IT, text, 1, taken=self._now.taken + 1)

    def refuse(self, reason: str) -> None:
        with self._lock:
            self.say(Guidance.REFUSED, reason, refused=self._now.refused + 1)

    def show_clip(self, camera: str, clip: Clip, seen: CoarseSpots) -> None:
        if self._views[camera].get_subscription_count():
            spots = [(*centre, peak, "") for centre, peak in zip(seen.centres_px, seen.peaks, strict=True)]
            self._show(camera, clip.resolution, clip.preview[1], spots)

    def show_pose(self, pose: DecodedPose) -> None:
        for view in pose.views:
            spots = [(*s.camera_px, s.brightness, s.projector) for s in view.spots if s.status not in _SCATTERED]
            self._show(view.camera, view.resolution, view.preview, spots)

    def _show(self, camera: str, size: tuple[int, int], preview: Array, spots: list[tuple]) -> None:
        view = View(camera=camera, width=size[0], height=size[1], preview=image_message(preview))
        view.spots = [float(place) for spot in spots for place in spot[:2]]
        view.brightness, view.projectors = [min(float(spot[2]), 1e6) for spot in spots], [spot[3] for spot in spots]
        self._views[camera].publish(view)
