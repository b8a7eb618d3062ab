"""The calibration node's end of a replay."""

import dataclasses

from rclpy.qos import QoSProfile

from embcal_calibration.bags.collecting import PoseCollector
from embcal_calibration.bags.messages import read_journal
from embcal_calibration.node.server import Server
from embcal_core.formats.sequence_yaml import parse_sequence
from embcal_core.patterns.sequence import make_sequence
from embcal_msgs.msg import Frame, Journal, PoseClip
from embcal_ros.images import image_array
from embcal_ros.process import Ros
from embcal_ros.topics import FRAME, JOURNAL, POSE_CLIP

BACKLOG = 400  # frames that may wait to be decoded
FRAMES = dataclasses.replace(FRAME, qos=QoSProfile(depth=BACKLOG))
POSE_CLIPS = dataclasses.replace(POSE_CLIP, qos=FRAMES.qos)
_PATIENCE_S = 3600.0  # for a solve that was asked for meanwhile


class ReplayListener:
    """Decodes the frames that it hears, and solves whenever it has all the poses of the newest journal."""

    def __init__(self, ros: Ros, server: Server) -> None:
        self._server, self._session, rig = server, server.session, server.session.rig
        self._collector = PoseCollector(rig, make_sequence(rig), image_array)
        self._session.decoded = self._collector.decoded
        server.solves.warm, server.solves.is_wanted = False, self._is_whole  # so that it gives the run's own result
        node = ros.node("replay_listener", hidden=True)
        JOURNAL.subscribe(node, self._on_journal)
        for camera in rig.camera_names:
            FRAMES.subscribe(node, self._hear, camera)
            POSE_CLIPS.subscribe(node, self._on_clip, camera)
        ros.spin_in_background(node)

    def _on_journal(self, message: Journal) -> None:
        self._collector.sequence = parse_sequence(message.sequence, "the replayed sequence")
        with self._session.lock:
            self._session.follow(read_journal(message))
        self._server.frames_heard += 1

    def _on_clip(self, clip: PoseClip) -> None:
        with self._server.working(_PATIENCE_S):  # so that the player waits, however long the decoding takes
            self._hear(clip)

    def _hear(self, message: Frame | PoseClip) -> None:
        self._collector.add(message)
        self._server.frames_heard += 1

    def _is_whole(self) -> bool:
        return len(self._session.pose_names) == len(self._session.journal.poses)
